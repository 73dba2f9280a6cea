"""Matrix products and the inverse, on 16 matrices at once."""

from beamcast.solver.kernels.arrays import Single
from beamcast.solver.kernels.jit import inline_kernel, inner_kernel, kernel
from beamcast.solver.kernels.lanes import LANES, Lanes, aligned_zeros, fill, item, load, store
from beamcast.solver.kernels.shipped import HAS_WIDE_REGISTERS

ENTRY = 2 * LANES  # floats
TILE_ROWS, TILE_COLUMNS = 2, 4  # 16 sums, which with their operands fill 22 of AVX-512's 32 registers
Pair = tuple[Lanes, Lanes]


@kernel
def lane_matrix(rows: int, columns: int) -> Single:
    """Zeros, padded to whole tiles."""
    rows, columns = rows + -rows % TILE_COLUMNS, columns + -columns % TILE_COLUMNS
    return aligned_zeros(rows * columns * ENTRY).reshape((rows, columns, 2, LANES))


@inline_kernel
def get(matrix: Single, i: int, j: int) -> Pair:
    return load(matrix, (i, j, 0)), load(matrix, (i, j, 1))


@inline_kernel
def put(matrix: Single, i: int, j: int, real: Lanes, imag: Lanes) -> None:
    store(matrix, (i, j, 0), real)
    store(matrix, (i, j, 1), imag)


@inline_kernel
def _at(matrix: Single, place: int) -> Pair:
    if matrix.ndim == 3:  # rows × columns × 2: one matrix for all lanes
        return item(matrix, (0, place, 0)), item(matrix, (0, place, 1))
    return load(matrix, (0, place, 0)), load(matrix, (0, place, 1))


@inline_kernel
def _plus(total: Pair, a: Pair, b: Pair) -> Pair:
    """total + conj(a) · b"""
    return total[0] + a[0] * b[0] + a[1] * b[1], total[1] + a[0] * b[1] - a[1] * b[0]


@inner_kernel
def tile(
    left: Single, a: int, a_steps: tuple[int, int], right: Single, b: int, b_steps: tuple[int, int], length: int,
    out: Single, i: int, c: int,
) -> None:  # fmt: skip
    """out[i + r, c + s] = Σ_k conj(left at a + (r, k) · a_steps) · (right at b + (s, k) · b_steps), in entries."""
    if not HAS_WIDE_REGISTERS:  # two entries at a time, or the sums would be kept in memory
        for r in range(TILE_ROWS):
            for s in range(0, TILE_COLUMNS, 2):
                one = other = (fill(0), fill(0))
                for k in range(length):
                    factor, at = _at(left, a + r * a_steps[0] + k * a_steps[1]), b + s * b_steps[0] + k * b_steps[1]
                    one, other = _plus(one, factor, _at(right, at)), _plus(other, factor, _at(right, at + b_steps[0]))
                put(out, i + r, c + s, one[0], one[1])
                put(out, i + r, c + s + 1, other[0], other[1])
        return
    s00 = s01 = s02 = s03 = s10 = s11 = s12 = s13 = (fill(0), fill(0))
    for _ in range(length):
        first, second = _at(left, a), _at(left, a + a_steps[0])
        x = _at(right, b)
        s00, s10 = _plus(s00, first, x), _plus(s10, second, x)
        x = _at(right, b + b_steps[0])
        s01, s11 = _plus(s01, first, x), _plus(s11, second, x)
        x = _at(right, b + 2 * b_steps[0])
        s02, s12 = _plus(s02, first, x), _plus(s12, second, x)
        x = _at(right, b + 3 * b_steps[0])
        s03, s13 = _plus(s03, first, x), _plus(s13, second, x)
        a, b = a + a_steps[1], b + b_steps[1]
    put(out, i, c, s00[0], s00[1])
    put(out, i, c + 1, s01[0], s01[1])
    put(out, i, c + 2, s02[0], s02[1])
    put(out, i, c + 3, s03[0], s03[1])
    put(out, i + 1, c, s10[0], s10[1])
    put(out, i + 1, c + 1, s11[0], s11[1])
    put(out, i + 1, c + 2, s12[0], s12[1])
    put(out, i + 1, c + 3, s13[0], s13[1])


@inner_kernel
def multiply(left: Single, is_transposed: bool, right: Single, length: int, columns: int, out: Single) -> None:
    """out = conj(left) · right or leftᴴ · right, over `length` rows and `columns` columns of `right`.

    `left` may be shared by the lanes.
    """
    steps, one = (1, left.shape[1]) if is_transposed else (left.shape[1], 1), min(length, 1)  # a literal compiles anew
    for i in range(0, len(out), TILE_ROWS):
        for c in range(0, columns, TILE_COLUMNS):
            tile(left, i * steps[0], steps, right, c, (one, right.shape[1]), length, out, i, c)


@inner_kernel
def _mirror(matrix: Single, order: int, sign: float) -> None:
    """Multiply the lower triangle by `sign`, and fill the upper from it."""
    for i in range(order):
        for j in range(i + 1):
            real, imag = get(matrix, i, j)
            put(matrix, j, i, real * sign, imag * -sign)
            put(matrix, i, j, real * sign, imag * sign)


@inner_kernel
def conjugate_gram(rows: Single, out: Single) -> None:
    """out = conj(rows · rowsᴴ), the form that `multiply` takes."""
    antennas = rows.shape[1]
    steps = (antennas, min(antennas, 1))
    for c in range(0, len(out), TILE_COLUMNS):
        for i in range(c, len(out), TILE_ROWS):
            tile(rows, i * antennas, steps, rows, c * antennas, steps, antennas, out, i, c)
    _mirror(out, len(out), 1.0)


@inner_kernel
def invert(matrix: Single, order: int, epsilon: Lanes, column: Single, out: Single) -> None:
    """out = (matrix + εI)⁻¹ for a Hermitian matrix, by Gauss-Jordan on the lower triangle. `column` is scratch."""
    for i in range(order):
        for j in range(i + 1):
            real, imag = get(matrix, i, j)
            put(out, i, j, real + epsilon if i == j else real, imag)
    for k in range(order):
        reciprocal = 1 / load(out, (k, k, 0))
        for i in range(order):
            real, imag = get(out, max(i, k), min(i, k))
            put(column, 0, i, real, imag if i >= k else -imag)
        for i in range(order):
            x, y = get(column, 0, i)
            x, y = x * reciprocal, y * reciprocal
            for j in range(i + 1):
                (p, q), (real, imag) = get(column, 0, j), get(out, i, j)
                put(out, i, j, real - x * p - y * q, imag - y * p + x * q)
        for i in range(order):
            x, y = get(column, 0, i)
            put(out, max(i, k), min(i, k), x * reciprocal, (y if i >= k else -y) * reciprocal)
        put(out, k, k, -reciprocal, fill(0))
    _mirror(out, order, -1.0)

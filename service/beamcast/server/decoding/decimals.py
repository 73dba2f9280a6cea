"""Reading one JSON number in a kernel."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.cpython.unsafe.numbers import leading_zeros
from numba.extending import intrinsic
from numpy.typing import NDArray

from beamcast.solver.compute.jit import inlined

Text = NDArray[np.uint8]
MINUS, PLUS, POINT, ZERO, LOWER_E, UPPER_E = b"-+.0eE"
_NOTHING: Any = np.int64(0)  # a literal 0 would have `_read_digits` compiled a second time
_FARTHEST = 350  # of decimal exponents; beyond it every number is 0 or infinite


def _power_of_ten(exponent: int) -> tuple[int, int, int]:
    """Its leading 128 bits as two signed words, and the binary exponent of the number 0.bits."""
    scaled = (10 ** max(exponent, 0) << 1500) // 10 ** max(-exponent, 0)
    words = (scaled >> (scaled.bit_length() - 128)).to_bytes(16)
    return int.from_bytes(words[:8], signed=True), int.from_bytes(words[8:], signed=True), scaled.bit_length() - 1500


_POWERS = np.array([_power_of_ten(exponent) for exponent in range(-_FARTHEST, _FARTHEST + 1)], np.int64)


@intrinsic  # type: ignore[untyped-decorator]
def _leading_product(typing: Any, word: Any, high: Any, low: Any) -> Any:
    """The top 64 bits of word × (high, low), with the last set if any were cut, so that they round correctly."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        wide, narrow = ir.IntType(192), ir.IntType(64)
        word, high, low = (builder.zext(value, wide) for value in args)
        product = builder.mul(word, builder.or_(builder.shl(high, wide(64)), low))
        cut = builder.icmp_unsigned("!=", builder.trunc(product, ir.IntType(128)), ir.IntType(128)(0))
        return builder.or_(builder.trunc(builder.lshr(product, wide(128)), narrow), builder.zext(cut, narrow))

    return types.uint64(types.uint64, types.int64, types.int64), emit


@intrinsic  # type: ignore[untyped-decorator]
def _eight_bytes(typing: Any, text: Any, at: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = builder.gep(context.make_array(text)(context, builder, args[0]).data, [args[1]])
        return builder.load(builder.bitcast(first, ir.IntType(64).as_pointer()), align=1)

    return types.int64(text, types.intp), emit


@intrinsic  # type: ignore[untyped-decorator]
def _times_power_of_two(typing: Any, number: Any, exponent: Any) -> Any:
    """ldexp without the call, for exponents within ±1022."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        word = ir.IntType(64)
        power = builder.bitcast(builder.shl(builder.add(args[1], word(1023)), word(52)), ir.DoubleType())
        return builder.fmul(args[0], power)

    return types.float64(types.float64, types.int64), emit


@inlined
def peek(text: Text, at: int) -> int:
    return int(np.int64(text[np.uint64(at)])) if at < len(text) else 0


@inlined
def _read_digits(text: Text, at: int, mantissa: int) -> tuple[int, int, int]:
    """Append digits to `mantissa` while it has room. Returns where they end, the mantissa, and how many it took."""
    began = at
    while at + 8 <= len(text) and mantissa < 10**10:  # eight at a time
        digits = _eight_bytes(text, at) - 0x3030303030303030
        if (digits | (digits + 0x7676767676767676)) & -0x7F7F7F7F7F7F7F80:
            break
        digits = (digits * 10 + (digits >> 8)) & 0x00FF00FF00FF00FF
        digits = (digits * 100 + (digits >> 16)) & 0x0000FFFF0000FFFF
        mantissa, at = mantissa * 10**8 + ((digits * 10000 + (digits >> 32)) & 0xFFFFFFFF), at + 8
    while 0 <= peek(text, at) - ZERO <= 9 and mantissa < 9 * 10**17:
        mantissa, at = 10 * mantissa + peek(text, at) - ZERO, at + 1
    taken = at - began
    while 0 <= peek(text, at) - ZERO <= 9:
        at += 1
    return at, mantissa, taken


@inlined
def read_number(text: Text, at: int) -> tuple[int, float]:
    """Where the number at `at` ends, or -1 if there is none, and its value.

    A normal double that was printed with enough digits comes back exactly. Any other is within one unit in the
    last place, since digits past the 18th are dropped.
    """
    negative = peek(text, at) == MINUS
    first = at + negative
    at, mantissa, taken = _read_digits(text, first, _NOTHING)
    exponent, whole = at - first - taken, at > first
    if peek(text, at) == POINT:
        first = at + 1
        at, mantissa, taken = _read_digits(text, first, mantissa)
        exponent, whole = exponent - taken, whole and at > first
    if peek(text, at) == LOWER_E or peek(text, at) == UPPER_E:
        sign = peek(text, at + 1)
        first = at + 1 + (sign in (MINUS, PLUS))
        at, written, _ = _read_digits(text, first, _NOTHING)
        exponent, whole = exponent + (-written if sign == MINUS else written), whole and at > first
    size = 0.0
    if mantissa:
        row, shift = min(max(exponent, -_FARTHEST), _FARTHEST) + _FARTHEST, leading_zeros(mantissa)
        bits = _leading_product(np.uint64(mantissa << shift), _POWERS[row, 0], _POWERS[row, 1])
        twos = _POWERS[row, 2] - shift + 64  # in two halves, of which neither overflows
        size = _times_power_of_two(_times_power_of_two(float(bits), (twos >> 1) - 64), twos - (twos >> 1))
    return at if whole else -1, size * (1 - 2 * negative)

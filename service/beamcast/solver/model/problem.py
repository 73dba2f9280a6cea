"""A checked problem, and the checks of its arrays."""

from collections.abc import Iterable, Set
from dataclasses import dataclass
from itertools import chain
from operator import index
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from beamcast.solver.errors import ProblemError
from beamcast.solver.kernels.arrays import Complex, Index, Real
from beamcast.solver.kernels.dense import row_powers
from beamcast.solver.kernels.jit import inner_kernel, kernel
from beamcast.solver.model.settings import DEFAULT_OUTAGE, LEAST_POWER, MOST_POWER, Settings

LARGEST_TARGET_DB = 100.0
UNGROUPED = -1
_EXACT: Real = np.zeros(0)
_LEAST_ERROR_DB = -200.0  # a smaller error is lost in rounding


class UserData(NamedTuple):
    """One value for each row of the channels."""

    gain: Real  # the row's squared norm
    group_of: Index  # or UNGROUPED
    target: Real  # linear
    noise: Real
    error_share: Real  # τ²; empty where channels are exact
    outage_deviate: float  # Φ⁻¹(outage), which is the same for all


@dataclass(slots=True)
class Problem:
    """One slot or subband in the caller's units: U rows, N antennas, G groups."""

    channels: Complex  # U × N
    user_data: UserData
    groups: int
    users: Index  # the grouped rows that are not all zero
    unreachable: list[int]  # the grouped rows that are
    antenna_limits: Real | None  # N
    warm_start: Complex | None  # G × N
    single_precision: bool
    settings: Settings
    fields_in_use: Set[str]  # the optional ones that differ from their defaults

    @property
    def size(self) -> tuple[int, int, int]:
        """U, N and G."""
        return len(self.channels), self.channels.shape[1], self.groups

    @property
    def has_error(self) -> bool:
        return len(self.user_data.error_share) > 0

    @property
    def served_size(self) -> tuple[int, int, int]:
        """At most that of its scaled problem."""
        return len(self.users), self.channels.shape[1], min(self.groups, len(self.users))


def as_numbers(field: str, value: ArrayLike, kinds: str = "iufc") -> NDArray[Any]:
    try:
        array = np.asarray(value)
    except ValueError:
        raise ProblemError(field, "its rows differ in length") from None
    if array.dtype.kind not in kinds:
        wanted, held = "numbers" if "c" in kinds else "real numbers", array.dtype.name
        raise ProblemError(field, f"must hold {wanted}, not {'text' if array.dtype.kind in 'SU' else held}")
    return array


def _each(field: str, value: ArrayLike, count: int, what: str, missing: float = np.nan) -> Real:
    """One value for each of `count` rows or antennas. `missing` stands for None in a list."""
    if type(value) is float:
        values = np.empty(count)
        values.fill(value)
        return values
    if isinstance(value, list | tuple):
        value = [missing if item is None else item for item in value]
    array = as_numbers(field, value, "iuf")
    if array.ndim and (array.size != count or max(array.shape) != count):
        raise ProblemError(field, f"has shape {list(array.shape)}; give one number, or one for each of {count} {what}")
    return np.full(count, array.ravel(), float)


@inner_kernel
def _assign(sizes_and_members: Index, groups: int, group_of: Index) -> tuple[int, int]:
    """Fill `group_of`. Returns the first group that names a row twice or out of range, and that row; or -1."""
    for row in range(len(group_of)):
        group_of[row] = UNGROUPED
    place = groups
    for g in range(groups):
        for row in sizes_and_members[place : place + sizes_and_members[g]]:
            if not 0 <= row < len(group_of) or group_of[row] != UNGROUPED:
                return g, row
            group_of[row] = g
        place += sizes_and_members[g]
    return -1, -1


def _row_number(member: Any) -> int:
    if isinstance(member, bool):
        raise TypeError
    return index(member)


def _group_of_each_row(groups: Iterable[Iterable[int]], rows: int) -> tuple[Index, int]:
    try:
        lists = [group if type(group) is list else list(group) for group in groups]
        numbers = [*map(len, lists), *chain.from_iterable(lists)]
        as_array = np.array(numbers if set(map(type, numbers)) == {int} else [*map(_row_number, numbers)], np.int64)
    except TypeError:
        raise ProblemError("groups", "must be a list of lists of whole row numbers, such as [[0, 1], [2]]") from None
    except OverflowError:
        raise ProblemError("groups", f"names a row far beyond those of channels, 0 to {rows - 1}") from None
    if not lists:
        raise ProblemError("groups", "is empty; give at least one group")
    g, row = _assign(as_array, len(lists), group_of := np.empty(rows, np.int64))
    if g >= 0 and 0 <= row < rows:
        raise ProblemError("groups", f"row {row} is named twice, in groups {group_of[row]} and {g}")
    if g >= 0:
        raise ProblemError("groups", f"group {g} names row {row}, but channels has rows 0 to {rows - 1}")
    return group_of, len(lists)


@kernel
def _screen(channels: Complex, group_of: Index, target: Real, noise: Real) -> tuple[Real, Index, int, int]:
    """Make `target` linear. Returns the gains, the servable rows, how many are all zero, and a faulty row or -1."""
    gains = row_powers(channels)
    users, count, zero_rows = np.empty(len(gains), np.int64), 0, 0
    for u in range(len(gains)):
        if group_of[u] == UNGROUPED:
            continue
        linear = np.exp(target[u] * (np.log(10.0) / 10))
        in_range = gains[u] == 0 or LEAST_POWER <= linear * noise[u] / gains[u] <= MOST_POWER
        if not (in_range and abs(target[u]) <= LARGEST_TARGET_DB and 0 < noise[u] < np.inf):
            return gains, users, 0, u
        target[u], users[count] = linear, u
        count += gains[u] > 0
        zero_rows += gains[u] == 0
    return gains, users[:count], zero_rows, -1


def _not_finite(field: str, matrix: Complex, row: int, axis: str) -> ProblemError:
    antenna = np.flatnonzero(~np.isfinite(matrix[row]))[0]
    kind = "NaN" if np.isnan(matrix[row, antenna]) else "infinite"
    return ProblemError(field, f"{axis} {row}, antenna {antenna} is {kind}; every value must be finite")


def row_fault(row: int, channels: Complex, target_db: float, noise: float) -> ProblemError:
    if not np.isfinite(channels[row]).all():
        return _not_finite("channels", channels, row, "row")
    if not 0 < noise < np.inf:
        return ProblemError(
            "noise_power", f"is {noise:g} for row {row}; it must be finite and above 0 (linear, not dB)"
        )
    if not abs(target_db) <= LARGEST_TARGET_DB:
        return ProblemError("sinr_target_db", f"is {target_db:g} for row {row}; the limit is ±{LARGEST_TARGET_DB:g}")
    return ProblemError(
        "channels",
        f"row {row}, with a largest entry of {abs(channels[row]).max():.3g} and a noise_power of {noise:.3g}, needs a "
        f"power outside {LEAST_POWER:g} to {MOST_POWER:g}; check that both are in the same unit",
    )


def _antenna_limits(value: ArrayLike, antennas: int) -> Real:
    limits = _each("max_antenna_power", value, antennas, "antennas")
    for n in np.flatnonzero(~((limits >= LEAST_POWER) & (limits <= MOST_POWER)))[:1]:
        fault = f"is {limits[n]:g} for antenna {n}, outside {LEAST_POWER:g} to {MOST_POWER:g}"
        raise ProblemError("max_antenna_power", f"{fault}; to switch an antenna off, zero its column of channels")
    return limits


def _error_shares(value: ArrayLike, group_of: Index) -> Real:
    error_db = _each("channel_error_db", value, len(group_of), "rows", -np.inf)
    if not error_db.max() < 0:
        error_db[group_of == UNGROUPED] = -np.inf
        for row in np.flatnonzero(~(error_db < 0))[:1]:
            fault = f"is {error_db[row]:g} for row {row}; it must be below 0, or null for an exact row"
            raise ProblemError("channel_error_db", fault)
    return 10 ** (error_db / 10) * (error_db > _LEAST_ERROR_DB)


def check_warm_start(value: ArrayLike, shape: tuple[int, int]) -> Complex:
    beams = np.array(as_numbers("warm_start", value), np.complex128, order="C", ndmin=2)
    if beams.shape != shape:
        raise ProblemError("warm_start", f"has shape {list(beams.shape)}, not groups × antennas, {list(shape)}")
    if not np.isfinite(beams).all():
        raise _not_finite("warm_start", beams, int(np.isfinite(beams).all(1).argmin()), "group")
    return beams


def make_problem(
    channels: ArrayLike,
    groups: Iterable[Iterable[int]],
    settings: Settings,
    fields_in_use: Set[str],
    *,
    noise_power: ArrayLike,
    sinr_target_db: ArrayLike | None = None,
    max_antenna_power: ArrayLike | None = None,
    warm_start: ArrayLike | None = None,
    channel_error_db: ArrayLike | None = None,
) -> Problem:
    """Check the arrays, or raise ProblemError. Rows in no group are ignored, whatever they hold."""
    given = as_numbers("channels", channels)
    if given.ndim not in (1, 2) or not given.size:
        raise ProblemError("channels", f"has shape {list(given.shape)}; it must be users × antennas, and not empty")
    matrix = np.array(given, np.complex128, order="C", ndmin=2)
    rows, antennas = matrix.shape
    group_of, group_count = _group_of_each_row(groups, rows)

    if sinr_target_db is None and not settings.is_mmf:
        raise ProblemError("sinr_target_db", "is required for problem qos")
    target = _each("sinr_target_db", 0.0 if sinr_target_db is None else sinr_target_db, rows, "rows")
    noise = _each("noise_power", noise_power, rows, "rows")
    gains, users, zero_rows, faulty = _screen(matrix, group_of, target, noise)
    if faulty >= 0:
        raise row_fault(faulty, matrix, target[faulty], noise[faulty])

    error_share, deviate = _EXACT, 0.0
    if channel_error_db is not None:
        error_share, deviate = (
            _error_shares(channel_error_db, group_of),
            NormalDist().inv_cdf(settings.outage or DEFAULT_OUTAGE),
        )
    return Problem(
        matrix,
        UserData(gains, group_of, target, noise, error_share, deviate),
        group_count,
        users,
        np.flatnonzero((gains == 0) & (group_of != UNGROUPED)).tolist() if zero_rows else [],
        None if max_antenna_power is None else _antenna_limits(max_antenna_power, antennas),
        None if warm_start is None else check_warm_start(warm_start, (group_count, antennas)),
        given.dtype.char in "Ffe",
        settings,
        fields_in_use,
    )


# The optional fields that `make_problem` checks. All others are settings.
ARRAY_FIELDS = frozenset(make_problem.__kwdefaults__ or ())

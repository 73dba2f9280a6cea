"""From the caller's units to the scaled problem's, and back."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from beamcast.solver.kernels.arrays import Complex, Index, Real
from beamcast.solver.kernels.dense import padded_zeros
from beamcast.solver.kernels.jit import kernel
from beamcast.solver.kernels.lanes import item
from beamcast.solver.kernels.simd import WIDTH, load, store, totals, zero
from beamcast.solver.model.settings import LEAST_POWER, MOST_POWER

LARGEST_TARGET_DB = 100.0
UNGROUPED = -1


class Scaling(NamedTuple):
    """How a scaled problem stands to the request."""

    users: Index  # the request's row for each scaled user
    groups: Index  # the request's group for each scaled group
    unit: float  # the caller's power for a power of 1: what the weakest user would take alone
    row_count: int  # in the request
    group_count: int


@kernel
def normalise(
    parts: NDArray[Any], group_of: Index, groups: int, target_db: Real, noise: Real
) -> tuple[int, int, float, Index, Index, Real, Complex, Index, Real, Real]:
    """The grouped rows of S × rows × 2N real and imaginary parts.

    Returns the first faulty of the S · rows or -1, how many are all zero, the unit, the users, their groups, each
    subband's sum of what its users would need alone, and the scaled problem's first four arrays.
    """
    users, place, present = np.empty(len(group_of), np.int64), np.zeros(groups, np.int64), np.empty(groups, np.int64)
    count = groups_present = fades = 0
    for u in range(len(group_of)):
        if group_of[u] != UNGROUPED:
            users[count], place[group_of[u]], count = u, 1, count + 1
    for g in range(groups):
        if place[g]:
            place[g], present[groups_present], groups_present = groups_present, g, groups_present + 1
    rows, needs = padded_zeros(len(parts) * count, parts.shape[2] // 2), np.zeros(len(parts))
    scaled_group, target, scaled_noise = np.empty(len(rows), np.int64), np.empty(len(rows)), np.empty(len(rows))
    linear, row_parts, unit, faulty = np.empty(count), rows.view(np.float64), 0.0, -1
    for i in range(count):
        linear[i] = np.exp(target_db[users[i]] * (np.log(10.0) / 10))
    for at in range(len(rows)):
        k, i = divmod(at, count)
        u, squares = users[i], zero()
        for n in range(parts.shape[2]):
            row_parts[at, n] = item(parts, (k, u, n))
        for n in range(0, rows.shape[1], WIDTH):
            squares += load(rows, at, n) * load(rows, at, n)
        gain = totals(squares, squares).real
        scaled_group[at], target[at], scaled_noise[at] = place[group_of[u]], linear[i] * (gain > 0), noise[u] / gain
        in_range = gain == 0 or LEAST_POWER <= target[at] * scaled_noise[at] <= MOST_POWER
        if not (in_range and abs(target_db[u]) <= LARGEST_TARGET_DB and 0 < noise[u] < np.inf):
            faulty = k * len(group_of) + u
            break
        if gain == 0:
            fades += 1
            continue
        scale = 1 / np.sqrt(gain)
        for n in range(0, rows.shape[1], WIDTH):
            store(rows, at, n, load(rows, at, n) * scale)
        unit, needs[k] = max(unit, target[at] * scaled_noise[at]), needs[k] + target[at] * scaled_noise[at]
    unit = unit if unit > 0 else 1.0
    for at in range(len(rows)):
        scaled_noise[at] = scaled_noise[at] / unit if target[at] > 0 else 1.0
    return faulty, fades, unit, users[:count], present[:groups_present], needs, rows, scaled_group, target, scaled_noise


@kernel
def directions(beams: Complex, groups: Index) -> Complex:
    """These groups of the caller's S × G × N beams as scaled ones, each with a largest part of 1."""
    out = padded_zeros(len(beams) * len(groups), beams.shape[2])
    for at in range(len(out)):
        source, row = beams[at // len(groups), groups[at % len(groups)]].view(np.float64), out[at].view(np.float64)
        peak = 1e-300
        for n in range(len(source)):
            peak = max(peak, abs(source[n]))
        for n in range(len(source)):
            row[n] = source[n] / peak
    return out


@kernel
def denormalise(beams: Complex, scaling: Scaling, subbands: int, antennas: int, single: bool) -> Complex:
    """Scaled beams as the caller's, S × G × N, holding only values of the precision in which they will be returned."""
    out, scale = np.zeros((subbands, scaling.group_count, antennas), np.complex128), np.sqrt(scaling.unit)
    for at in range(len(beams)):
        row = out[at // len(scaling.groups), scaling.groups[at % len(scaling.groups)]]
        parts, source = row.view(np.float64), beams[at].view(np.float64)
        for n in range(len(parts)):
            parts[n] = np.float32(scale * source[n]) if single else scale * source[n]
    return out

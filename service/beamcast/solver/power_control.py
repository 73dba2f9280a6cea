"""The best power for each group, once the beams' directions are fixed. Every solver ends with this."""

import numpy as np

from beamcast.solver.compute.arrays import Complex, Index, Real
from beamcast.solver.compute.dense import norm2, receive
from beamcast.solver.compute.jit import kernel, leaf
from beamcast.solver.slot import Slot

_MOST_STEPS = 100


@leaf
def _find_worst(slot: Slot, gains: Real, powers: Real, worst: Index, need: Real) -> bool:
    """need[g]: the power that the worst user of g wants at level 1, given the others. True if a worst user changed."""
    changed = False
    for g in range(slot.groups):
        need[g] = 0.0
    for incumbents in (True, False):  # they go first and keep ties, so that the search cannot cycle
        for i in range(slot.groups if incumbents else len(gains)):
            u = worst[i] if incumbents else i
            if u >= 0:
                g, heard = slot.owner[u], slot.noise[u]
                for j in range(slot.groups):
                    heard += gains[u, j] * powers[j] if j != g else 0.0
                wanted = slot.target[u] * heard / gains[u, g]
                if wanted > need[g] * (1 + 1e-12):
                    changed |= worst[g] != u
                    worst[g], need[g] = u, wanted
    return changed


@leaf
def _fill_system(slot: Slot, gains: Real, worst: Index, level: float, system: Real) -> None:
    """[I/level − F | b], where the worst users need p/level = F p + b."""
    for g in range(slot.groups):
        u = worst[g]
        weight = slot.target[u] / gains[u, g]
        for j in range(slot.groups):
            system[g, j] = -weight * gains[u, j]
        system[g, g], system[g, slot.groups] = 1 / level, weight * slot.noise[u]


@leaf
def _solve_positive(system: Real, solution: Real) -> bool:
    """Gaussian elimination. With no positive entry off the diagonal, the solution is positive iff the pivots are."""
    order = len(system)
    for k in range(order):
        if not system[k, k] > 0:
            return False
        for i in range(k + 1, order):
            factor = system[i, k] / system[k, k]
            for j in range(k + 1, order + 1):
                system[i, j] -= factor * system[k, j]
    for k in range(order - 1, -1, -1):
        total = system[k, order]
        for j in range(k + 1, order):
            total -= system[k, j] * solution[j]
        solution[k] = total / system[k, k]
    return True


@leaf
def _fullest(loads: Real, powers: Real) -> tuple[int, float]:
    """The limit that is used most, and the share of it that is used."""
    limit, share = 0, 0.0
    for k in range(len(loads)):
        used = 0.0
        for g in range(len(powers)):
            used += loads[k, g] * powers[g]
        if used > share:
            limit, share = k, used
    return limit, share


@kernel
def balance(slot: Slot, gains: Real, loads: Real, powers: Real) -> float:
    """Set `powers` for the highest level up to the slot's cap, at least power, and return that level.

    gains[u, g] is what user u hears of group g's beam. Each row of `loads` is a limit: loads · powers ≤ 1.
    """
    groups = slot.groups
    system, need, worst = np.empty((groups, groups + 1)), np.empty(groups), np.empty(groups, np.int64)
    for g in range(groups):
        powers[g], worst[g] = 0.0, -1
    audible = True
    for u in range(len(gains)):
        audible &= 0 < gains[u, slot.owner[u]] < np.inf

    # At the cap: solve for the worst users, look for worse ones, and repeat. The powers only rise.
    if audible and slot.cap < np.inf:
        for _ in range(_MOST_STEPS):
            if not _find_worst(slot, gains, powers, worst, need):
                return slot.cap
            _fill_system(slot, gains, worst, slot.cap, system)
            if not _solve_positive(system, powers) or _fullest(loads, powers)[1] > 1:
                break

    # Under it: 1/level is a Perron root, found by Noda's inverse iteration.
    for g in range(groups):
        powers[g] = 1.0
    level = 0.0
    for step in range(_MOST_STEPS):
        limit, share = _fullest(loads, powers)
        for g in range(groups):
            powers[g] = powers[g] / share if share > 0 else 0.0
        if not audible:
            break
        _find_worst(slot, gains, powers, worst, need)
        level, highest = np.inf, 0.0
        for g in range(groups):
            level, highest = min(level, powers[g] / need[g]), max(highest, powers[g] / need[g])
        if highest < level * (1 + 1e-7) or step == _MOST_STEPS - 1:
            break
        _fill_system(slot, gains, worst, level, system)
        for g in range(groups):
            for j in range(groups):
                system[g, j] -= system[g, groups] * loads[limit, j]
            system[g, groups] = need[g]
        if step % 4 == 3 or not _solve_positive(system, powers):
            for g in range(groups):  # a plain power step, which breaks any cycle among the worst users
                powers[g] = np.sqrt(powers[g] * need[g])
    return min(level, slot.cap)


@kernel
def control(slot: Slot, beams: Complex) -> tuple[float, float]:
    """Rescale each row of `beams` in place, within all of the slot's limits. Returns the level and the power."""
    received = np.empty((len(slot.rows), slot.groups), np.complex128)
    receive(slot.rows, beams, received)
    gains, powers = np.empty(received.shape), np.empty(slot.groups)
    loads = np.zeros((1 + len(slot.antenna_limits), slot.groups))
    for g in range(slot.groups):
        for u in range(len(gains)):
            gains[u, g] = norm2(received[u, g])
        for n in range(beams.shape[1]):
            loads[0, g] += norm2(beams[g, n])
        loads[0, g] /= slot.budget
        for n in range(len(slot.antenna_limits)):
            loads[1 + n, g] = norm2(beams[g, n]) / slot.antenna_limits[n]
    level, power = balance(slot, gains, loads, powers), 0.0
    for g in range(slot.groups):
        power += powers[g] * loads[0, g] * slot.budget
        scale = np.sqrt(powers[g])
        for n in range(beams.shape[1]):
            beams[g, n] = complex(scale * beams[g, n].real, scale * beams[g, n].imag)
    return level, power


@leaf
def is_better(level: float, power: float, best_level: float, best_power: float) -> bool:
    return level > best_level or (level == best_level and power < best_power)

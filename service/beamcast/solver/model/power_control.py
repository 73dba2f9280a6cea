"""The best power for each group, once the beams' directions are fixed. Every method ends with this."""

import numpy as np

from beamcast.solver.kernels.arrays import Complex, Index, Real
from beamcast.solver.kernels.dense import norm2, receive
from beamcast.solver.kernels.jit import inner_kernel, kernel
from beamcast.solver.model.outage import LOOSE, TIGHT, assured_gain, assured_powers, beam_gram, set_user, spread_of
from beamcast.solver.model.scaled import ScaledProblem, serves, useful_scale

_MOST_STEPS = 100
_MOST_ROUNDS, _UNDAMPED_ROUNDS = 40, 6  # under channel error


@inner_kernel
def _find_worst(scaled: ScaledProblem, gains: Real, powers: Real, worst: Index, need: Real) -> bool:
    """need[g]: the power that the worst user of g needs, given the others. True if a worst user changed."""
    changed = False
    for g in range(scaled.groups):
        need[g] = 0.0
    for incumbents in (True, False):  # they go first and keep ties, so that the search cannot cycle
        for i in range(scaled.groups if incumbents else len(gains)):
            u = worst[i] if incumbents else i
            if u >= 0:
                g, disturbance = scaled.group_of[u], scaled.noise[u]
                for j in range(scaled.groups):
                    disturbance += gains[u, j] * powers[j] if j != g else 0.0
                wanted = scaled.target[u] * disturbance / gains[u, g]
                if wanted > need[g] * (1 + 1e-12):
                    changed |= worst[g] != u
                    worst[g], need[g] = u, wanted
    return changed


@inner_kernel
def _fill_system(scaled: ScaledProblem, gains: Real, worst: Index, sinr_scale: float, system: Real) -> None:
    """[I/t − F | b] at SINR scale t, where the worst users need p/t = F p + b."""
    for g in range(scaled.groups):
        u = worst[g]
        weight = scaled.target[u] / gains[u, g]
        for j in range(scaled.groups):
            system[g, j] = -weight * gains[u, j]
        system[g, g], system[g, scaled.groups] = 1 / sinr_scale, weight * scaled.noise[u]


@inner_kernel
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


@inner_kernel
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
def balance(scaled: ScaledProblem, gains: Real, loads: Real, powers: Real) -> float:
    """Set `powers` for the highest useful SINR scale, at the least power, and return that scale.

    gains[u, g] is what user u receives of group g's beam. Each row of `loads` is a limit: loads · powers ≤ 1.
    """
    groups = scaled.groups
    system, need, worst = np.empty((groups, groups + 1)), np.empty(groups), np.empty(groups, np.int64)
    for g in range(groups):
        powers[g], worst[g] = 0.0, -1
    all_reached = True
    for u in range(len(gains)):
        all_reached &= 0 < gains[u, scaled.group_of[u]] < np.inf

    # At the QoS targets: solve for the worst users, look for worse ones, and repeat. The powers only rise.
    if all_reached and not scaled.is_mmf:
        for _ in range(_MOST_STEPS):
            if not _find_worst(scaled, gains, powers, worst, need):
                return 1.0
            _fill_system(scaled, gains, worst, 1.0, system)
            if not _solve_positive(system, powers) or _fullest(loads, powers)[1] > 1:
                break

    # Otherwise 1/t is a Perron root, found by Noda's inverse iteration.
    for g in range(groups):
        powers[g] = 1.0
    sinr_scale = 0.0
    for step in range(_MOST_STEPS):
        limit, share = _fullest(loads, powers)
        for g in range(groups):
            powers[g] = powers[g] / share if share > 0 else 0.0
        if not all_reached:
            break
        _find_worst(scaled, gains, powers, worst, need)
        sinr_scale, highest = np.inf, 0.0
        for g in range(groups):
            sinr_scale, highest = min(sinr_scale, powers[g] / need[g]), max(highest, powers[g] / need[g])
        if highest < sinr_scale * (1 + 1e-7) or step == _MOST_STEPS - 1:
            break
        _fill_system(scaled, gains, worst, sinr_scale, system)
        for g in range(groups):
            for j in range(groups):
                system[g, j] -= system[g, groups] * loads[limit, j]
            system[g, groups] = need[g]
        if step % 4 == 3 or not _solve_positive(system, powers):
            for g in range(groups):  # a plain power step, which breaks any cycle among the worst users
                powers[g] = np.sqrt(powers[g] * need[g])
    return useful_scale(scaled, sinr_scale)


@kernel
def assured_gains(
    scaled: ScaledProblem,
    received: Complex,
    gram: Complex,
    row_gains: Real,
    powers: Real,
    sinr_scale: float,
    tolerance: float,
    theta: Real,
    gains: Real,
) -> float:
    """Fill in the gains at the outage, for beams at these powers. Returns the smallest SINR/target that they give.

    `row_gains` are the rows' squared norms, or empty where those are 1.
    """
    groups, smallest = scaled.groups, np.inf
    scaled_gram, row = np.empty((groups, groups), np.complex128), np.empty((1, groups), np.complex128)
    for g in range(groups):
        for j in range(groups):
            scaled_gram[g, j] = gram[g, j] * np.sqrt(powers[g] * powers[j])
    spread = spread_of(scaled_gram)
    for u in range(len(gains)):
        own, share, disturbance = scaled.group_of[u], scaled.error_share[u], scaled.noise[u]
        for g in range(groups):
            row[0, g], gains[u, g] = received[u, g] * np.sqrt(powers[g]), norm2(received[u, g])
        if share > 0 and gram[own, own].real > 0:
            set_user(spread, row, 0, np.sqrt(1 - share))
            sinr, error = (
                sinr_scale * scaled.target[u],
                share / scaled.antennas * (row_gains[u] if len(row_gains) else 1.0),
            )
            _, _, tilt, weight = assured_powers(
                spread, own, error, sinr, scaled.outage_deviate, theta[u] / powers[own], tolerance
            )
            theta[u] = tilt * powers[own]
            for g in range(groups):
                gains[u, g] = assured_gain(spread, own, g, weight) / powers[g]
        for g in range(groups):
            disturbance += gains[u, g] * powers[g] if g != own else 0.0
        smallest = min(smallest, gains[u, own] * powers[own] / (disturbance * scaled.target[u]))
    return smallest


@kernel
def _balance_at_outage(
    scaled: ScaledProblem, beams: Complex, received: Complex, gains: Real, loads: Real, powers: Real
) -> float:
    """As `balance`, by Newton's method: the gains at the outage depend on the powers and on the SINR scale."""
    gram, theta, before = beam_gram(beams), np.zeros(len(gains)), np.empty(len(powers))
    for u in range(len(gains)):  # the mean gains give a first scale
        for g in range(len(powers)):
            gains[u, g] += scaled.error_share[u] * (gram[g, g].real / scaled.antennas - gains[u, g])
    sinr_scale = balance(scaled, gains, loads, powers)
    for round_ in range(_MOST_ROUNDS):
        if not sinr_scale > 0:
            return 0.0
        reached = assured_gains(
            scaled, received, gram, theta[:0], powers, sinr_scale, TIGHT if round_ else LOOSE, theta, gains
        )
        for g in range(len(powers)):
            before[g] = powers[g]
        following, change = balance(scaled, gains, loads, powers), 0.0
        for g in range(len(powers)):
            change = max(change, abs(powers[g] / before[g] - 1))
        is_settled = (
            reached > sinr_scale * (1 - 3 * TIGHT) and following < sinr_scale * (1 + 10 * TIGHT) and change < LOOSE
        )
        if (round_ and is_settled) or round_ == _MOST_ROUNDS - 1:
            for g in range(len(powers)):
                powers[g] = before[g]
            break
        damping = 1.0 if round_ < _UNDAMPED_ROUNDS else 0.5
        for g in range(len(powers)):
            powers[g] = before[g] * (powers[g] / before[g]) ** damping
        sinr_scale = following if serves(scaled, following) else sinr_scale * (following / sinr_scale) ** damping
    return sinr_scale if is_settled else min(sinr_scale, reached)


def effective_powers(scaled: ScaledProblem, beams: Complex) -> tuple[Real, Real]:
    """Each user's signal and interference as its target counts them: under channel error, those at the outage."""
    if not len(scaled.error_share):
        return scaled.received_powers(beams)
    received, users = np.ascontiguousarray(scaled.rows[:, : beams.shape[1]] @ beams.T), np.arange(len(scaled.rows))
    gains = np.empty(received.shape)
    assured_gains(
        scaled, received, beam_gram(beams), np.zeros(0), np.ones(len(beams)), 1.0, TIGHT, np.zeros(len(users)), gains
    )
    signal, gains[users, scaled.group_of] = gains[users, scaled.group_of], 0
    return signal, gains.sum(1)


@kernel
def control(scaled: ScaledProblem, beams: Complex) -> tuple[float, float]:
    """Rescale each row of `beams` in place, within all limits. Returns the SINR scale and the power."""
    received = np.empty((len(scaled.rows), scaled.groups), np.complex128)
    receive(scaled.rows, beams, received)
    gains, powers = np.empty(received.shape), np.empty(scaled.groups)
    loads = np.zeros((1 + len(scaled.antenna_limits), scaled.groups))
    for g in range(scaled.groups):
        for u in range(len(gains)):
            gains[u, g] = norm2(received[u, g])
        for n in range(beams.shape[1]):
            loads[0, g] += norm2(beams[g, n])
        loads[0, g] /= scaled.max_power
        for n in range(len(scaled.antenna_limits)):
            loads[1 + n, g] = norm2(beams[g, n]) / scaled.antenna_limits[n]
    if len(scaled.error_share):
        sinr_scale = _balance_at_outage(scaled, beams, received, gains, loads, powers)
    else:
        sinr_scale = balance(scaled, gains, loads, powers)
    power = 0.0
    for g in range(scaled.groups):
        power += powers[g] * loads[0, g] * scaled.max_power
        scale = np.sqrt(powers[g])
        for n in range(beams.shape[1]):
            beams[g, n] = complex(scale * beams[g, n].real, scale * beams[g, n].imag)
    return sinr_scale, power


@inner_kernel
def is_better(sinr_scale: float, power: float, best_scale: float, best_power: float) -> bool:
    return sinr_scale > best_scale or (sinr_scale == best_scale and power < best_power)

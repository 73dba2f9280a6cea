"""Per-antenna limits, by ADMM between two sets: beams W that meet the SINR targets, and beams V within the limits.

The nearest W to a centre W₀ is W₀ + Hᴴ C, which sweeps find as usual once H W₀ is taken off their offset. The nearest
V is each antenna's weights, clipped. The level is steered so that the sets press on each other with a steady force;
at the cap, a price on power takes up that force instead.
"""

import numpy as np

from beamcast.solver.compute.arrays import Complex, Real
from beamcast.solver.compute.clock import kernel_now
from beamcast.solver.compute.dense import combine, copy, multiply, norm2, padded_zeros, receive
from beamcast.solver.compute.jit import kernel, leaf
from beamcast.solver.history import BEAMS, History, note
from beamcast.solver.power_control import control, is_better
from beamcast.solver.slot import Slot
from beamcast.solver.sweep.start import Metric, make_metric, set_epsilon
from beamcast.solver.sweep.steps import own_columns, sweep

_SWEEPS_A_ROUND, _CHECK_EVERY, _ADAPT_EVERY = 2, 4, 16
_MOST_ROUNDS = 1200
# The force, as a share of the power. At 0.3 the iteration circles; at 0.03 it takes twice as long.
_FORCE, _STEERING = 0.08, 0.3
_PATIENCE, _WORTH_WAITING = 48, 1.0015
# At the cap the aim is this far inside the limits, so that the beams come to obey them exactly.
_INSIDE = 0.998


@leaf
def clip_factors(loads: Real, limits: Real, budget: float, price: float, factors: Real) -> float:
    """Factors on antennas with these loads, for the least distance² + price · power within the limits and the budget.

    Returns the price with the budget's multiplier added.
    """
    for _ in range(50):
        free = held = 0.0
        for n in range(len(limits)):
            hot = loads[n] > limits[n] * (1 + price) ** 2
            factors[n] = np.sqrt(limits[n] / loads[n]) if hot else 1 / (1 + price)
            free, held = free + (0.0 if hot else loads[n]), held + (limits[n] if hot else 0.0)
        if free / (1 + price) ** 2 + held <= budget * (1 + 1e-6):
            break
        price = min(np.sqrt(free / (budget - held)) - 1, 2 * price + 0.05) if held < budget else 2 * price + 0.05
    return price


@leaf
def _follow_centre(
    slot: Slot, metric: Metric, x: Complex, y: Complex, offset: Complex, weights: Complex, heard: Complex, mu: Real,
    level: float,
) -> tuple[float, float, float]:  # fmt: skip
    """Set y = εC − H W₀, leaving Z as it is. Returns the force, its slope in log level, and how far H W is from Z."""
    force = slope = mismatch = 0.0
    for u in range(len(x)):
        signal, moved = norm2(x[u, slot.owner[u]] - y[u, slot.owner[u]]), 0.0
        for g in range(slot.groups):
            moved += norm2(metric.epsilon[0] * weights[u, g] - offset[u, g])
            offset[u, g] = metric.epsilon[0] * weights[u, g]
            x[u, g], y[u, g] = x[u, g] - y[u, g] + offset[u, g] - heard[u, g], offset[u, g] - heard[u, g]
        multiplier, target = mu[u] * metric.inverse[u, u].real, level * slot.target[u]
        force, slope = force + multiplier * target * slot.noise[u], slope + multiplier * signal
        mismatch = max(mismatch, moved * max(1.0, target) / signal)
    return force, slope, mismatch


@kernel
def split(
    slot: Slot, start: Complex, level: float, deadline: float, history: History
) -> tuple[Complex, Real, float, Real, int, bool]:
    """From beams that reach `level` within the limits.

    Returns the best beams, the antennas' prices, that of plain power, the users' multipliers, the number of sweeps, and
    whether the deadline ended it.
    """
    (users, width), groups, antennas = slot.rows.shape, slot.groups, len(slot.antenna_limits)
    metric, own = make_metric(slot.rows), own_columns(groups, 1)
    x, y, offset = padded_zeros(users, groups), padded_zeros(users, groups), padded_zeros(users, groups)
    weights, heard = padded_zeros(users, groups), padded_zeros(users, groups)
    centre, dual, beams = padded_zeros(groups, width), padded_zeros(groups, width), padded_zeros(groups, width)
    best, mu, loads, factors = padded_zeros(groups, width), np.zeros(users), np.empty(antennas), np.empty(antennas)
    copy(start, centre)
    copy(start, best)
    receive(slot.rows, centre, heard)
    for u in range(users):
        for g in range(groups):
            y[u, g] = -heard[u, g]
    best_level, best_power = marked_level, marked_power = control(slot, best)
    price, last_gain, began = 0.0, 0, kernel_now()

    for step in range(1, _MOST_ROUNDS + 1):
        # W: the nearest beams to the centre that reach the level
        for _ in range(_SWEEPS_A_ROUND):
            sweep(slot, level, metric.inverse, own, x, y, mu)
        multiply(metric.inverse, x, weights)
        combine(slot.rows, weights, beams)
        power, aim = 0.0, _INSIDE if level == slot.cap else 1.0
        for n in range(antennas):
            loads[n] = 0.0
            for g in range(groups):
                beams[g, n] += centre[g, n]
                loads[n] += norm2(beams[g, n] + dual[g, n]) / aim
                power += norm2(beams[g, n])

        # V: the nearest to W + dual within the limits; then the dual, and the next centre V − dual
        full_price = clip_factors(loads, slot.antenna_limits, slot.budget, price, factors)
        for g in range(groups):
            for n in range(antennas):
                pushed = beams[g, n] + dual[g, n]
                dual[g, n], centre[g, n] = pushed * (1 - factors[n]), pushed * (2 * factors[n] - 1)
        receive(slot.rows, centre, heard)
        force, slope, mismatch = _follow_centre(slot, metric, x, y, offset, weights, heard, mu, level)

        # Steer towards the steady force
        push = _STEERING * (_FORCE - force / power)
        if level == slot.cap and price + push > 0:
            price += 0.5 * push
        else:
            price, level = 0.0, min(slot.cap, level * np.exp(max(push * force / slope if slope > 0 else push, -0.2)))

        time = kernel_now()
        pace = (time - began) / step
        late = time + 2 * pace > deadline
        if late or step % _CHECK_EVERY == 0:
            reached, spent = control(slot, beams)
            note(history, BEAMS, reached, spent)
            if is_better(reached, spent, best_level, best_power):
                best_level, best_power = reached, spent
                copy(beams, best)
            gained = best_level > marked_level * _WORTH_WAITING or best_power * _WORTH_WAITING < marked_power
            if gained or level > 1.03 * best_level:
                marked_level, marked_power, last_gain = best_level, best_power, step
            if late or step > last_gain + _PATIENCE:
                break
        can_invert = metric.epsilon[0] > 1e-5 and time + pace * users / groups < deadline
        if step % _ADAPT_EVERY == 0 and mismatch > 1e-3 and can_invert:
            set_epsilon(metric, metric.epsilon[0] / 4)

    for n in range(antennas):
        factors[n] = 1 / factors[n] - 1
    for u in range(users):
        mu[u] *= metric.inverse[u, u].real
    return best, factors, full_price, mu, step * _SWEEPS_A_ROUND, late

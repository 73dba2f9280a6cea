"""Per-antenna limits, by ADMM between two sets: beams W that meet the SINR targets, and beams V within the limits.

The nearest W to a centre W₀ is W₀ + Hᴴ C, which sweeps find as usual once H W₀ is taken off their offset. The nearest
V is each antenna's weights, clipped. With λ the first projection's multipliers, the SINR scale t is steered to hold

    Σ λ_u t γ_u noise_u = _DUAL_SHARE · |W|²,

which keeps the two sets a small, steady distance apart. Once QoS reaches t = 1, a price on power is steered instead.
"""

import numpy as np

from beamcast.solver.kernels.arrays import Complex, Real
from beamcast.solver.kernels.dense import combine, copy, multiply, norm2, padded_zeros, receive
from beamcast.solver.kernels.jit import inner_kernel, kernel
from beamcast.solver.methods.sweep.start import RegularizedGram, regularized_gram, set_epsilon
from beamcast.solver.methods.sweep.steps import own_columns, sweep
from beamcast.solver.model.attempt import DEADLINE, ITERATION_LIMIT, TOLERANCE
from beamcast.solver.model.deadline import Deadline, remaining
from beamcast.solver.model.effective_noise import effective_problem, renew_noise_for_beams
from beamcast.solver.model.power_control import control, is_better
from beamcast.solver.model.scaled import ScaledProblem, serves, useful_scale
from beamcast.solver.model.trace_log import BEAMS, TraceLog, note

_SWEEPS_A_ROUND, _CHECK_EVERY, _ADAPT_EVERY = 2, 4, 16
_MOST_ROUNDS = 1200
# At a share of 0.3 the iteration circles; at 0.03 it takes twice as long.
_DUAL_SHARE, _STEERING = 0.08, 0.3
_PATIENCE, _WORTH_WAITING = 48, 1.0015
# At the QoS targets the aim is this far inside the limits, so that the beams come to obey them exactly.
_INSIDE = 0.998


@inner_kernel
def clip_factors(loads: Real, limits: Real, max_power: float, price: float, factors: Real) -> float:
    """Factors on antennas with these loads, for the least distance² + price · power within the limits and max_power.

    Returns the price with that limit's multiplier added.
    """
    for _ in range(50):
        free = held = 0.0
        for n in range(len(limits)):
            hot = loads[n] > limits[n] * (1 + price) ** 2
            factors[n] = np.sqrt(limits[n] / loads[n]) if hot else 1 / (1 + price)
            free, held = free + (0.0 if hot else loads[n]), held + (limits[n] if hot else 0.0)
        if free / (1 + price) ** 2 + held <= max_power * (1 + 1e-6):
            break
        price = min(np.sqrt(free / (max_power - held)) - 1, 2 * price + 0.05) if held < max_power else 2 * price + 0.05
    return price


@inner_kernel
def _follow_centre(
    scaled: ScaledProblem, regularized: RegularizedGram, x: Complex, y: Complex, offset: Complex, weights: Complex,
    received: Complex, mu: Real, sinr_scale: float,
) -> tuple[float, float, float]:  # fmt: skip
    """Set y = εC − H W₀, leaving Z as it is. Returns Σ λ t γ noise, its slope in log t, and how far H W is from Z."""
    dual_value = slope = mismatch = 0.0
    for u in range(len(x)):
        signal, moved = norm2(x[u, scaled.group_of[u]] - y[u, scaled.group_of[u]]), 0.0
        for g in range(scaled.groups):
            moved += norm2(regularized.epsilon[0] * weights[u, g] - offset[u, g])
            offset[u, g] = regularized.epsilon[0] * weights[u, g]
            x[u, g], y[u, g] = x[u, g] - y[u, g] + offset[u, g] - received[u, g], offset[u, g] - received[u, g]
        multiplier, target = mu[u] * regularized.inverse[u, u].real, sinr_scale * scaled.target[u]
        dual_value, slope = dual_value + multiplier * target * scaled.noise[u], slope + multiplier * signal
        mismatch = max(mismatch, moved * max(1.0, target) / signal)
    return dual_value, slope, mismatch


@kernel
def split(
    scaled: ScaledProblem, start: Complex, sinr_scale: float, deadline: Deadline, trace: TraceLog
) -> tuple[Complex, Real, float, Real, int, int]:
    """From beams that reach `sinr_scale` within the limits.

    Returns the best beams, the antennas' prices, that of plain power, the users' multipliers, the number of sweeps, and
    why it stopped.
    """
    (users, width), groups, antennas = scaled.rows.shape, scaled.groups, len(scaled.antenna_limits)
    regularized, own = regularized_gram(scaled.rows), own_columns(groups, 1)
    x, y, offset = padded_zeros(users, groups), padded_zeros(users, groups), padded_zeros(users, groups)
    weights, received = padded_zeros(users, groups), padded_zeros(users, groups)
    centre, dual, beams = padded_zeros(groups, width), padded_zeros(groups, width), padded_zeros(groups, width)
    best, mu, loads, factors = padded_zeros(groups, width), np.zeros(users), np.empty(antennas), np.empty(antennas)
    free_row, effective = padded_zeros(1, groups), effective_problem(scaled)
    for _ in range(2 if len(scaled.error_share) else 0):
        renew_noise_for_beams(scaled, effective, start, sinr_scale)
    copy(start, centre)
    copy(start, best)
    receive(scaled.rows, centre, received)
    for u in range(users):
        for g in range(groups):
            y[u, g] = -received[u, g]
    best_scale, best_power = marked_scale, marked_power = control(scaled, best)
    price, last_gain, stop, time_at_start = 0.0, 0, ITERATION_LIMIT, remaining(deadline)

    for step in range(1, _MOST_ROUNDS + 1):
        # W: the nearest beams to the centre that reach the SINR scale
        for _ in range(_SWEEPS_A_ROUND):
            sweep(effective.exact, sinr_scale, regularized.inverse, own, x, y, mu, free_row)
        multiply(regularized.inverse, x, weights)
        combine(scaled.rows, weights, beams)
        power, aim = 0.0, _INSIDE if serves(scaled, sinr_scale) else 1.0
        for n in range(antennas):
            loads[n] = 0.0
            for g in range(groups):
                beams[g, n] += centre[g, n]
                loads[n] += norm2(beams[g, n] + dual[g, n]) / aim
                power += norm2(beams[g, n])

        # V: the nearest to W + dual within the limits; then the dual, and the next centre V − dual
        full_price = clip_factors(loads, scaled.antenna_limits, scaled.max_power, price, factors)
        for g in range(groups):
            for n in range(antennas):
                pushed = beams[g, n] + dual[g, n]
                dual[g, n], centre[g, n] = pushed * (1 - factors[n]), pushed * (2 * factors[n] - 1)
        receive(scaled.rows, centre, received)
        dual_value, slope, mismatch = _follow_centre(
            effective.exact, regularized, x, y, offset, weights, received, mu, sinr_scale
        )

        # Steer towards the wanted share
        push = _STEERING * (_DUAL_SHARE - dual_value / power)
        if serves(scaled, sinr_scale) and price + push > 0:
            price += 0.5 * push
        else:
            price, sinr_scale = (
                0.0,
                useful_scale(scaled, sinr_scale * np.exp(max(push * dual_value / slope if slope > 0 else push, -0.2))),
            )

        time_left = remaining(deadline)
        pace = (time_at_start - time_left) / step
        late = not time_left > 2 * pace
        if late or step % _CHECK_EVERY == 0:
            if len(scaled.error_share):
                renew_noise_for_beams(scaled, effective, beams, sinr_scale)
            reached, spent = control(scaled, beams)
            note(trace, BEAMS, reached, spent)
            if is_better(reached, spent, best_scale, best_power):
                best_scale, best_power = reached, spent
                copy(beams, best)
            gained = best_scale > marked_scale * _WORTH_WAITING or best_power * _WORTH_WAITING < marked_power
            if gained or sinr_scale > 1.03 * best_scale:
                marked_scale, marked_power, last_gain = best_scale, best_power, step
            if late or step > last_gain + _PATIENCE:
                stop = DEADLINE if late else TOLERANCE
                break
        can_invert = regularized.epsilon[0] > 1e-5 and time_left > pace * users / groups
        if step % _ADAPT_EVERY == 0 and mismatch > 1e-3 and can_invert:
            set_epsilon(regularized, regularized.epsilon[0] / 4)

    for n in range(antennas):
        factors[n] = 1 / factors[n] - 1
    for u in range(users):
        mu[u] *= regularized.inverse[u, u].real
    return best, factors, full_price, mu, step * _SWEEPS_A_ROUND, stop

"""One descent: sweep to convergence, take a column from each group, and again, down to one column."""

from typing import NamedTuple

import numpy as np

from beamcast.solver.compute.arrays import Complex, Real
from beamcast.solver.compute.clock import kernel_now
from beamcast.solver.compute.dense import combine, copy, multiply, padded_zeros, receive
from beamcast.solver.compute.jit import kernel, leaf
from beamcast.solver.compute.noise import Stream
from beamcast.solver.compute.packs import WIDTH
from beamcast.solver.history import BEAMS, LIFTED, History, note
from beamcast.solver.power_control import balance, is_better
from beamcast.solver.slot import Slot
from beamcast.solver.sweep.rank import drop_last_column, order_columns
from beamcast.solver.sweep.start import EPSILON_CLOSE, Metric, guess_level, make_metric, random_point, set_epsilon
from beamcast.solver.sweep.steps import extrapolate, measure, move_offset, own_columns, sweep


class Stop(NamedTuple):
    """When to leave a rank. Both tolerances are on the logarithm of the objective."""

    change: float  # between two estimates of the optimum
    gap: float  # between that estimate and the power-controlled beams
    sweeps: int


MOST_SWEEPS = 600
_ON_THE_WAY = Stop(3e-3, 0.05, 100)
_ON_A_HARD_WAY = Stop(1e-3, 0.02, 150)  # where users are close, rounding too early picks a worse basin
_AT_THE_END = Stop(2e-4, 7e-4, MOST_SWEEPS)

_CHECK_EVERY = 4  # sweeps to a multiplier step
_ADAPT_EVERY = 12  # sweeps to a look at ε
_MOMENTUM = 0.75
_LEAST_EPSILON = 1e-9
_LARGEST_LEVEL_STEP = 0.7
_AMPLE_BUDGET = 3e4  # times what the neediest user takes alone


@leaf
def is_doubtful(slot: Slot, sweeps: int) -> bool:
    """Whether an MMF descent may have lost its way: a budget is no guide where interference alone limits the level."""
    is_crowded = len(slot.rows) > slot.rows.shape[1] - WIDTH  # the rows are padded
    return slot.groups > 1 and (sweeps >= MOST_SWEEPS or (is_crowded and slot.budget > _AMPLE_BUDGET))


@kernel
def _converge(
    slot: Slot,
    metric: Metric,
    x: Complex,
    y: Complex,
    rank: int,
    level: float,
    stop: Stop,
    deadline: float,
    mu: Real,
    best: Complex,
    history: History,
) -> tuple[float, int, bool]:
    """Sweep at one rank, keeping in `best` the weights C of the best beams. Returns level, sweeps and lateness."""
    users, groups, columns = len(x), slot.groups, slot.groups * rank
    own, before, weights = own_columns(groups, rank), padded_zeros(users, columns), padded_zeros(users, columns)
    copy(x, before)
    gains, loads, powers = np.empty((users, groups)), np.empty((1, groups)), np.empty(groups)
    best_level, best_power, last_estimate, last_gap = -1.0, np.inf, np.inf, 1.0
    began = kernel_now()

    for step in range(1, stop.sweeps + 1):
        sweep(slot, level, metric.inverse, own, x, y, mu)
        time = kernel_now()
        pace = (time - began) / step
        late = time + (2 + 2 * rank) * pace > deadline  # leaves time to round, and to sweep once at each rank
        check = late or step % _CHECK_EVERY == 0
        if check or len(history) > 1:
            # The beams of this point, and what power control makes of them
            multiply(metric.inverse, x, weights)
            least_power = measure(slot, rank, x, y, weights, metric.epsilon[0], gains, loads)
            reached, power = balance(slot, gains, loads, powers), 0.0
            for g in range(groups):
                power += powers[g] * loads[0, g] * slot.budget
            note(history, BEAMS if rank == 1 else LIFTED, reached, power)
        if check:
            if is_better(reached, power, best_level, best_power):
                best_level, best_power = reached, power
                copy(weights, best)
            if late:
                return level, step, True

            # Newton's step on log level towards the budget, with d power / d log level = Σ λ_u |Z[u, g(u)]|²
            slope = 0.0
            for u in range(users):
                slope += mu[u] * metric.inverse[u, u].real * gains[u, slot.owner[u]]
            rise = np.log(slot.budget / least_power) / max(slope / least_power, 1.0)

            # Stop once the estimate of the optimum stands still and the beams have caught up with it
            if level == slot.cap and rise >= 0:
                estimate = np.log(least_power)
                gap = abs(np.log(power) - estimate) if reached == slot.cap else np.inf
            else:
                estimate = np.log(level) + rise
                gap = abs(np.log(reached) - estimate)
            change, last_estimate = abs(estimate - last_estimate), estimate
            if change < stop.change and gap < stop.gap:
                break

            # Where the beams lag and are not catching up, tie H W closer to Z, if there is time to invert again
            if step % _ADAPT_EVERY == 0:
                lagging = gap > change and not gap < 0.3 * last_gap
                if lagging and metric.epsilon[0] > _LEAST_EPSILON and time + pace * users / columns < deadline:
                    set_epsilon(metric, metric.epsilon[0] / 4)
                    last_estimate = np.inf
                last_gap = gap

            next_level = min(slot.cap, level * np.exp(min(max(rise, -_LARGEST_LEVEL_STEP), _LARGEST_LEVEL_STEP)))
            move_offset(x, y, before, weights, metric.epsilon[0], np.sqrt(next_level / level))
            level = next_level
        extrapolate(x, before, min(_MOMENTUM, (step - 1) / (step + 2)))
    return level, step, False


@kernel
def descend(
    slot: Slot, start: Complex, level: float, rank: int, last_rank: int, stream: Stream, deadline: float,
    history: History,
) -> tuple[Complex, Real, float, int, bool]:  # fmt: skip
    """Go from `rank` columns a group to `last_rank`: from the beams `start` at `level`, or at random if it is empty.

    Returns the beams' directions (a row for each column), the multipliers λ, the last level, the number of sweeps, and
    whether the deadline ended it.
    """
    users, groups = len(slot.rows), slot.groups
    metric = make_metric(slot.rows)
    y, mu = padded_zeros(users, groups * rank), np.zeros(users)
    if len(start):
        x = padded_zeros(users, groups * rank)
        receive(slot.rows, start, x)
    else:
        level = guess_level(slot, metric)
        x = random_point(slot, metric, rank, level, stream)

    sweeps, timed_out = 0, False
    on_the_way = _ON_A_HARD_WAY if metric.epsilon[0] == EPSILON_CLOSE else _ON_THE_WAY
    while True:
        weights = padded_zeros(users, groups * rank)
        stop = _AT_THE_END if rank == last_rank else on_the_way
        level, taken, timed_out = _converge(slot, metric, x, y, rank, level, stop, deadline, mu, weights, history)
        sweeps += taken
        if timed_out:
            deadline = 0.0
        if rank == last_rank:
            break
        multiply(metric.inverse, x, weights)
        order_columns(x, y, weights, metric.epsilon[0], groups, rank)
        x, y = drop_last_column(x, groups, rank), drop_last_column(y, groups, rank)
        rank -= 1

    beams = padded_zeros(groups * rank, slot.rows.shape[1])
    combine(slot.rows, weights, beams)
    for u in range(users):
        mu[u] *= metric.inverse[u, u].real
    return beams, mu, level, sweeps, timed_out

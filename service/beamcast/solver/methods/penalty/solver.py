"""Solver `penalty`: a method of multipliers on the beams themselves, in single precision.

With Π the projection of each user's row of E = H W + Y on its SINR constraint, it minimises

    −log t + ρ |E − Π(E)|²   over the beams W, at a given power, and the SINR scale t (objective.py)

by L-BFGS, while ρ rises from stage to stage (descent.py). QoS steers the power until t = 1. While ρ is small, users can
cross the beams' nulls, so crowds end in better optima than SCA or sweeps find.

Use it from about two users for each antenna, or where the deadline does not allow an inversion. It has no set-up, a
step costs U · N · G, and it fits its stages to the time that is left.
"""

from functools import partial

import numpy as np

from beamcast.solver.kernels.arrays import Complex, Index
from beamcast.solver.methods.descents import DESCENT_FIELDS, descents
from beamcast.solver.methods.method import Descent, Method
from beamcast.solver.methods.penalty.descent import Schedule, run_descent
from beamcast.solver.model import cost
from beamcast.solver.model.attempt import DEADLINE, NO_BEAMS, SKIPPED, Attempt, better, not_begun, relative_prices
from beamcast.solver.model.context import Context
from beamcast.solver.model.deadline import Deadline
from beamcast.solver.model.problem import Problem
from beamcast.solver.model.scaled import ScaledProblem
from beamcast.solver.model.trace_log import NO_TRACE

_COLD, _WARM = Schedule(0.25, 26, 7, False), Schedule(10.0, 6, 7, False)
LEAST_STEPS = 8  # fewer give no better beams than the matched filter
_USUAL_SETTLING = 2
_MOST_ANTENNAS_TO_PRECONDITION = 256
_HURRIED_AIM = 1.7  # at most; a hurried descent ends short of its targets, so it aims higher


def usual_steps() -> int:
    return (_COLD.stages + _USUAL_SETTLING) * _COLD.steps


def affordable_steps(size: tuple[int, int, int], deadline: Deadline) -> float:
    return (deadline.remaining() - cost.penalty_ends(*size).seconds) / cost.penalty_step(*size).seconds


def _schedule(scaled: ScaledProblem, is_warm: bool, affordable: float) -> Schedule:
    (users, antennas, groups), plan = scaled.size, _WARM if is_warm else _COLD
    steps = int(np.clip(affordable**0.5 * 0.8, 3, plan.steps))
    # Dense crowds gain most from a slower rise, and get it where steps are cheap
    stages = int(plan.stages * np.clip(min(users / antennas / 16, 64_000 / (users * antennas * groups)), 1, 2))
    # One group gains little from the preconditioner. Others get it unless it takes as long as the steps.
    is_cheap = antennas <= min(_MOST_ANTENNAS_TO_PRECONDITION, 4 * users) and antennas * (
        users / 2 + antennas
    ) < 0.25 * users * groups * min(affordable, usual_steps())
    return plan._replace(stages=stages, steps=steps, is_preconditioned=groups > 1 and is_cheap)


def descend(
    scaled: ScaledProblem, deadline: Deadline, context: Context, start: Complex | None, restart: int = 0
) -> Attempt:
    ends, affordable = cost.penalty_ends(*scaled.size), affordable_steps(scaled.size, deadline)
    if affordable < LEAST_STEPS or ends.bytes > context.memory_limit:
        return not_begun(ends.seconds + LEAST_STEPS * cost.penalty_step(*scaled.size).seconds, deadline)
    given = SKIPPED if start is None else Attempt.of("penalty", scaled, start.copy())
    if start is not None and not given.has_beams:
        return SKIPPED
    schedule = _schedule(scaled, start is not None, affordable)
    beams, sinr_scale, power, multipliers, prices, _, stages, steps, stop = run_descent(
        scaled,
        given.beams,
        given.sinr_scale,
        schedule,
        context.stream,
        deadline.earlier(ends.seconds / 3),
        context.trace,
    )
    context.counters.iterations += stages
    context.counters.inner_iterations += steps
    is_served, stop = sinr_scale == 1 and not scaled.is_mmf, stop if schedule.steps == _COLD.steps else DEADLINE
    found = Attempt("penalty", beams if sinr_scale else NO_BEAMS, sinr_scale, power, is_served, stop, multipliers)
    return better(found._replace(prices=relative_prices(prices[1:], prices[0])), given)


def best_margin(
    scaled: ScaledProblem, deadline: Deadline, context: Context, start: Complex | None, restart: int = 0
) -> Attempt:
    return descend(scaled._replace(is_mmf=True), deadline, context, start)


def users_to_drop(scaled: ScaledProblem, deadline: Deadline, context: Context) -> tuple[Index, Complex, bool] | None:
    """One descent that drops the most blamed users whenever the targets are out of reach.

    Returns them in that order, beams for the others, and whether the deadline mattered. None if it allows no descent.
    """
    if (affordable := affordable_steps(scaled.size, deadline)) < 3 * LEAST_STEPS:
        return None
    schedule = _schedule(scaled, False, affordable / 2)._replace(may_drop=True)
    haste = max(0.0, 1 - affordable / (4 * usual_steps()))
    scaled = scaled._replace(target=scaled.target * _HURRIED_AIM**haste)
    beams, *_, dropped, stages, steps, stop = run_descent(
        scaled, NO_BEAMS, 0.0, schedule, context.stream, deadline, NO_TRACE
    )
    context.counters.iterations += stages
    context.counters.inner_iterations += steps
    return dropped, beams, stop == DEADLINE or haste > 0


def least_cost(problem: Problem) -> cost.Cost:
    return cost.penalty_ends(*problem.served_size)


_WARM_UP = [{"solver": "penalty"}]
PENALTY = Method(
    "penalty", partial(descents, descend), least_cost, DESCENT_FIELDS, _WARM_UP, Descent(descend, best_margin)
)

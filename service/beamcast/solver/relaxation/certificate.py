"""The tightest proven bound on a slot's optimum that the budget allows."""

import numpy as np
from scipy.optimize import brentq

from beamcast.solver.compute.arrays import Real
from beamcast.solver.cost import Cost
from beamcast.solver.relaxation.bounds import SAFETY, Span
from beamcast.solver.relaxation.relax import relax
from beamcast.solver.run import Candidate, Relaxed, Run
from beamcast.solver.slot import Slot

_MOST_ROUNDS = 8
_TIGHT = 2e-4  # of the bound: 0.001 dB
_ROOT_EVALUATIONS = 20


def _relaxation_multipliers(span: Span, run: Run, level: float, reserve: float) -> Real | None:
    least = span.relaxation_cost()
    if not run.has_room(Cost(least.seconds + reserve, least.bytes)):
        return None
    slot = span.slot._replace(target=level * span.slot.target)
    with run.ending_early(reserve):
        return relax(slot, span.rows[None], run, 100 * slot.budget).multipliers


def power_bound(slot: Slot, run: Run, answer: Candidate, level: float = 1.0) -> float:
    """No beams reach `level` with less power."""
    relaxed, surcharge = run.relaxed or Relaxed(slot, 0.0)
    span, bounds = Span(relaxed), [level * slot.lone_power() * (1 - SAFETY)]
    for multipliers in (
        run.proof,
        _relaxation_multipliers(span, run, level, 2 * span.cost.seconds),
        answer.multipliers,
    ):
        if multipliers is not None and run.has_room(span.cost):
            bounds.append(span.least_power(multipliers, level) - surcharge * (1 + SAFETY))
    return max(bounds)


def _first_unreachable(span: Span, multipliers: Real, low: float, high: float) -> float:
    """The lowest level that these multipliers prove to need more than the budget, or else `high`."""
    proven = [high]

    def excess(log_level: float) -> float:
        power = span.least_power(multipliers, np.exp(log_level))
        if power > span.slot.budget:
            proven.append(float(np.exp(log_level)))
        return 1 - span.slot.budget / max(power, 1e-3 * span.slot.budget)

    if excess(np.log(low)) < 0 < excess(np.log(high)):
        root = brentq(excess, np.log(low), np.log(high), xtol=1e-6, maxiter=_ROOT_EVALUATIONS, disp=False)
        excess(root + 1e-5)
    return min(proven)


def level_bound(slot: Slot, run: Run, answer: Candidate) -> float:
    """No beams within the budget reach a higher level.

    The relaxation's multipliers at one level rule out all levels above some other, which is the next to try. This
    converges like Newton's method.
    """
    span = Span(run.relaxed.slot if run.relaxed else slot)
    bound = slot.budget / slot.lone_power() * (1 + SAFETY)
    low, search = max(answer.level, 1e-12 * bound), Cost(_ROOT_EVALUATIONS * span.cost.seconds / 2, span.cost.bytes)
    if answer.multipliers is not None and run.has_room(search):
        bound = _first_unreachable(span, answer.multipliers, low, bound)
    level = low
    for _ in range(_MOST_ROUNDS):
        if (
            bound < low * (1 + _TIGHT)
            or (multipliers := _relaxation_multipliers(span, run, level, search.seconds)) is None
        ):
            break
        bound = _first_unreachable(span, multipliers, low, bound)
        if abs(bound / level - 1) < _TIGHT and level < bound:
            break
        if level < bound:
            low = level
        level = max(bound / (1 + _TIGHT / 2), low) if bound < 2 * low else np.sqrt(low * bound)
    return float(bound)

"""Keeping the targets through rounding: solve again with its error counted in."""

from functools import partial

import numpy as np

from beamcast.solver.kernels.arrays import Real
from beamcast.solver.model import cost
from beamcast.solver.model.attempt import DEADLINE
from beamcast.solver.model.context import Context
from beamcast.solver.model.deadline import Deadline
from beamcast.solver.model.problem import Problem
from beamcast.solver.model.scaled import ScaledProblem
from beamcast.solver.model.selection import Selection
from beamcast.solver.results.figures import TOLERANCE_DB
from beamcast.solver.results.rounding import RoundedBeams, round_beams, rounding_errors
from beamcast.solver.strategies.search import search

# The errors to allow for, in standard deviations, as tries go by.
GUARDS = (1.0, 2.0, 3.0, 5.0)
TOLERABLE_LOSS_DB = 0.1


def guarded(selection: Selection, errors: Real, guard: float) -> ScaledProblem:
    """A problem whose beams still serve the selection after each group's is off by `guard` standard deviations.

    An error of amplitude a takes an amplitude x to at most x + a, and (x + a)² ≤ (1 + t)·x² + (1 + 1/t)·a² for any t.
    Only half of an error's power lies along x.
    """
    scaled, _, attempt = selection
    own, others = guard**2 * errors[scaled.group_of], guard**2 * (errors.sum() - errors[scaled.group_of]).clip(0)
    disturbance = scaled.received_powers(attempt.beams)[1] + scaled.noise + others
    t, sinr = np.sqrt(others / disturbance / 2) + 1e-12, attempt.sinr_scale * scaled.target
    swing = (1 + np.sqrt(own / 2 / (sinr * disturbance + own))) ** 2
    noise = (scaled.noise + own / (sinr + 1) + others * (1 + 0.5 / t)) / (1 + t)
    return scaled._replace(target=scaled.target * swing * (1 + t), noise=noise)


def _loss_db(selection: Selection, rounded: RoundedBeams) -> tuple[float, float]:
    """What rounding costs beyond what can be tolerated: in margin, and in power."""
    attempt, figures = selection.attempt, rounded.figures
    if attempt.is_served:
        growth_db = 10 * np.log10(figures.power / (attempt.power * selection.scaling.unit) + 1e-300)
        excess_db = max(0.0, growth_db - TOLERABLE_LOSS_DB) if rounded.quantized else 0.0
        return max(0.0, -figures.margin_db - TOLERANCE_DB), excess_db
    if not (rounded.quantized and attempt.has_beams):
        return 0.0, 0.0
    return max(0.0, 10 * np.log10(attempt.sinr_scale) - figures.margin_db - TOLERABLE_LOSS_DB), 0.0


def round_with_guards(
    problem: Problem, selection: Selection, deadline: Deadline, context: Context
) -> tuple[Selection, RoundedBeams]:
    """Round the beams. While that costs a target or much else, solve again with ever larger guards."""
    best, is_late = round_beams(problem, selection), False
    for guard in GUARDS:
        if not any(_loss_db(selection, best)) or (is_late := is_late or not deadline.allows(cost.PYTHON_STEP_SECONDS)):
            break
        again = search(
            guarded(selection, rounding_errors(problem, selection.attempt.beams), guard),
            deadline,
            context,
            selection.attempt.beams,
        )
        rounded, is_late = round_beams(problem, selection._replace(attempt=again)), again.is_late
        best = min(best, rounded, key=partial(_loss_db, selection))
    return selection._replace(attempt=selection.attempt._replace(stop=DEADLINE)) if is_late else selection, best

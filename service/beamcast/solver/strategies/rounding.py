"""Keeping the targets through rounding: solve again with its error counted in, or with admission drop a user."""

from itertools import chain, repeat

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
from beamcast.solver.results.rounding import RoundedBeams, round_beams
from beamcast.solver.strategies.admission import without
from beamcast.solver.strategies.search import search

# The errors to allow for, in standard deviations, as tries go by.
_GUARDS = (1.0, 2.0, 3.0, 5.0)
_TOLERABLE_LOSS_DB = 0.1


def _guarded(selection: Selection, errors: Real, guard: float) -> ScaledProblem:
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
        excess_db = max(0.0, growth_db - _TOLERABLE_LOSS_DB) if rounded.quantized else 0.0
        return max(0.0, -figures.margin_db - TOLERANCE_DB), excess_db
    if not (rounded.quantized and attempt.has_beams):
        return 0.0, 0.0
    return max(0.0, 10 * np.log10(attempt.sinr_scale) - figures.margin_db - _TOLERABLE_LOSS_DB), 0.0


def round_with_guards(
    problem: Problem, selection: Selection, deadline: Deadline, context: Context
) -> tuple[Selection, RoundedBeams]:
    """One loop tries ever larger guards. With admission it then goes on, with one user fewer each time."""
    best, errors = round_beams(problem, selection)
    for guard, drops in chain(zip(_GUARDS, repeat(False)), repeat((_GUARDS[-2], True))):
        may_drop = problem.settings.admission and not best.figures.meets_targets and len(selection.scaling.users) > 1
        if not (may_drop if drops else any(_loss_db(selection, best))):
            break
        if not deadline.allows(cost.finish(*selection.scaled.size).seconds):
            return selection._replace(attempt=selection.attempt._replace(stop=DEADLINE)), best
        if drops:
            margins = best.figures.sinr_db[selection.scaling.users] - 10 * np.log10(selection.scaled.target)
            selection = without(problem, selection, [int(margins.argmin())])
            best, errors = round_beams(problem, selection)
        again = search(_guarded(selection, errors, guard), deadline, context, selection.attempt.beams)
        rounded, _ = round_beams(problem, selection._replace(attempt=again))
        best = rounded if _loss_db(selection, rounded) < _loss_db(selection, best) else best
        if again.is_late:
            selection = selection._replace(attempt=selection.attempt._replace(stop=DEADLINE))
    return selection, best

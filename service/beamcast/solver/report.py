"""The optional parts of a solution, in the caller's units."""

import math

import numpy as np

from beamcast.solver.figures import TOLERANCE_DB, Figures
from beamcast.solver.history import PHASES
from beamcast.solver.relaxation.certificate import level_bound, power_bound
from beamcast.solver.run import Candidate, Run
from beamcast.solver.slot import Frame, Slot
from beamcast.solver.solution import Certificate, ScalingBounds, TraceEntry

_MOST_BLAMED, _LEAST_BLAME = 8, 0.1
_ROUNDING_DB = 1e-4


def _db(ratio: float) -> float:
    return 10 * math.log10(ratio)


def certificate(slot: Slot, frame: Frame, run: Run, answer: Candidate, figures: Figures) -> Certificate:
    if slot.cap == np.inf:
        bound = _db(level_bound(slot, run, answer))
        return Certificate(bound, bound - figures.margin_db if math.isfinite(figures.margin_db) else None)
    if not figures.margin_db >= -TOLERANCE_DB:
        return Certificate(power_bound(slot, run, answer) * frame.unit, None)
    # On the edge of what can be served, beams within the tolerance may take far less power than exact ones
    bound = power_bound(slot, run, answer, 10 ** (min(figures.margin_db, 0) / 10)) * frame.unit
    return Certificate(bound, _db(figures.power / bound))


def blocking_users(slot: Slot, frame: Frame, run: Run) -> list[int] | None:
    """The rows that weigh most in the proof of infeasibility, heaviest first."""
    if run.proof is None:
        return None
    weights = run.proof * slot.target
    heaviest = np.argsort(-weights, kind="stable")[:_MOST_BLAMED]
    return [int(frame.users[u]) for u in heaviest if weights[u] >= _LEAST_BLAME * weights.max()]


def scaling_bounds(answer: Candidate, figures: Figures) -> ScalingBounds | None:
    """They speak of the beams before rounding, so there are none where that has moved the margin."""
    if answer.level_bounds is None or not abs(figures.margin_db - _db(answer.level)) < _ROUNDING_DB / 2:
        return None
    return ScalingBounds(_db(answer.level_bounds[0]) - _ROUNDING_DB, _db(answer.level_bounds[1]) + _ROUNDING_DB)


def trace(run: Run, unit: float, began: float) -> list[TraceEntry]:
    """The objective is the power for QoS, null while targets are unmet, and `margin_db` for direct MMF."""

    def objective(level: float, power: float) -> float | None:
        if run.settings.mmf_method == "direct":
            return _db(level) if 0 < level < math.inf else None
        return power * unit if level >= 1 and math.isfinite(power) else None

    return [
        TraceEntry(PHASES[int(phase)], objective(level, power), 1e3 * (time - began))
        for time, phase, level, power in run.history[1 : int(run.history[0, 0]) + 1].tolist()
    ]

"""The one place where a solution is put together."""

import math

import numpy as np

from beamcast.solver.kernels.arrays import Index, Real
from beamcast.solver.kernels.clock import now
from beamcast.solver.model.attempt import STOP_REASONS, Attempt
from beamcast.solver.model.context import Context
from beamcast.solver.model.problem import Problem
from beamcast.solver.model.scaled import Scaling
from beamcast.solver.results.figures import Figures
from beamcast.solver.results.rounding import RoundedBeams
from beamcast.solver.results.trace import trace_entries
from beamcast.solver.solution import Certificate, ScalingBounds, Solution, Status, Telemetry

_MOST_BLAMED, _LEAST_BLAME = 8, 0.1
_ROUNDING_DB = 1e-4


def _status(attempt: Attempt, meets_targets: bool, is_mmf: bool) -> Status:
    if attempt.proof is not None and not meets_targets:
        return Status.INFEASIBLE
    if attempt.is_late:
        return Status.DEADLINE
    return Status.CONVERGED if meets_targets or is_mmf else Status.STALLED


def _blocking_users(problem: Problem, users: Index, proof: Real | None) -> list[int] | None:
    """The rows that weigh most in the proof of infeasibility, heaviest first."""
    if proof is None:
        return None
    weights = problem.user_data.target[users] * proof
    heaviest = np.argsort(-weights, kind="stable")[:_MOST_BLAMED]
    return [int(users[u]) for u in heaviest if weights[u] >= _LEAST_BLAME * weights.max()]


def _scaling_bounds(attempt: Attempt, figures: Figures) -> ScalingBounds | None:
    """They speak of the beams before rounding, so there are none where that has moved the margin."""
    if attempt.scale_bounds is None:
        return None
    reached, lower, upper = (10 * math.log10(scale) for scale in (attempt.sinr_scale, *attempt.scale_bounds))
    is_unmoved = abs(figures.margin_db - reached) < _ROUNDING_DB / 2
    return ScalingBounds(lower - _ROUNDING_DB, upper + _ROUNDING_DB) if is_unmoved else None


def assemble(
    problem: Problem,
    scaling: Scaling,
    attempt: Attempt,
    rounded: RoundedBeams,
    certificate: Certificate | None,
    context: Context,
    began: float,
) -> Solution:
    """`scaling` names the users who are kept."""
    (beamformers, figures, quantized), counters, dropped = rounded, context.counters, problem.unreachable
    if len(scaling.users) < len(problem.users):
        dropped = sorted(dropped + np.setdiff1d(problem.users, scaling.users).tolist())
    status = _status(attempt, meets_targets := figures.meets_targets, problem.settings.is_mmf)
    trace = trace_entries(context, scaling.unit, began) if problem.settings.trace else None
    telemetry = Telemetry(
        solver=attempt.method or "matched_filter",
        iterations=counters.iterations,
        inner_iterations=counters.inner_iterations,
        init_iterations=counters.init_iterations,
        init_failed=counters.starts_tried > 0 and not counters.starts_feasible,
        queue_ms=0.0,
        solve_ms=1e3 * (now() - began),
        stop_reason=STOP_REASONS[attempt.stop],
    )
    return Solution(
        status=status,
        targets_met=meets_targets and not dropped,
        beamformers=beamformers,
        sinr_db=figures.sinr_db,
        group_sinr_db=figures.group_sinr_db,
        margin_db=figures.margin_db if math.isfinite(figures.margin_db) else None,
        power=figures.power,
        group_power=figures.group_power,
        peak_antenna_power=figures.peak_antenna_power,
        dropped_users=dropped,
        telemetry=telemetry,
        blocking_users=_blocking_users(problem, scaling.users, None if meets_targets else attempt.proof),
        certificate=certificate,
        scaling_bounds=_scaling_bounds(attempt, figures),
        quantized=quantized,
        trace=trace,
        assured_sinr_db=figures.assured_sinr_db if len(figures.assured_sinr_db) else None,
    )

"""The one place where a solution is put together."""

import math
from dataclasses import replace

import numpy as np

from beamcast.solver.kernels.arrays import Index, Real
from beamcast.solver.kernels.clock import now
from beamcast.solver.model.attempt import STOP_REASONS, Attempt
from beamcast.solver.model.context import Context
from beamcast.solver.model.problem import Problem
from beamcast.solver.model.scaled import Scaling
from beamcast.solver.results.certificate import with_gap
from beamcast.solver.results.figures import Figures
from beamcast.solver.results.rounding import RoundedBeams
from beamcast.solver.results.trace import trace_entries
from beamcast.solver.solution import Certificate, ScalingBounds, Solution, Status, Telemetry, TraceEntry

_MOST_BLAMED, _LEAST_BLAME = 8, 0.1
_ROUNDING_DB = 1e-4


def blocking_users(problem: Problem, users: Index, proof: Real) -> list[int]:
    """The rows that weigh most in the proof of infeasibility, heaviest first."""
    weights = problem.user_data.target[users] * proof
    heaviest = np.argsort(-weights, kind="stable")[:_MOST_BLAMED]
    return [int(users[u]) for u in heaviest if weights[u] >= _LEAST_BLAME * weights.max()]


def assemble(
    rounded: RoundedBeams,
    dropped: list[int],
    is_mmf: bool,
    telemetry: Telemetry,
    blocking: list[int] | None = None,
    certificate: Certificate | None = None,
    scaling_bounds: ScalingBounds | None = None,
    trace: list[TraceEntry] | None = None,
) -> Solution:
    """`blocking` stands for a proof that the targets cannot be met."""
    beamformers, (sinr_db, group_sinr_db, margin_db, group_power, power, peak, assured_sinr_db), quantized = rounded
    if meets_targets := rounded.figures.meets_targets:
        blocking = None
    if blocking is not None:
        status = Status.INFEASIBLE
    elif telemetry.stop_reason == "deadline":
        status = Status.DEADLINE
    else:
        status = Status.CONVERGED if meets_targets or is_mmf else Status.STALLED
    return Solution(
        status, meets_targets and not dropped, beamformers, sinr_db, group_sinr_db,
        margin_db if math.isfinite(margin_db) else None, power, group_power, peak, dropped, telemetry, blocking,
        certificate, scaling_bounds, quantized, trace,
        assured_sinr_db=assured_sinr_db if len(assured_sinr_db) else None,
    )  # fmt: skip


def _scaling_bounds(attempt: Attempt, figures: Figures) -> ScalingBounds | None:
    """They speak of the beams before rounding, so there are none where that has moved the margin."""
    if attempt.scale_bounds is None:
        return None
    reached, lower, upper = (10 * math.log10(scale) for scale in (attempt.sinr_scale, *attempt.scale_bounds))
    is_unmoved = abs(figures.margin_db - reached) < _ROUNDING_DB / 2
    return ScalingBounds(lower - _ROUNDING_DB, upper + _ROUNDING_DB) if is_unmoved else None


def solution_of(
    problem: Problem, scaling: Scaling, attempt: Attempt, rounded: RoundedBeams, certificate: Certificate | None,
    context: Context, began: float,
) -> Solution:  # fmt: skip
    """Of one slot. `scaling` names the users who are kept."""
    counters, dropped, settings = context.counters, problem.unreachable, problem.settings
    if len(scaling.users) < len(problem.users):
        dropped = sorted(dropped + np.setdiff1d(problem.users, scaling.users).tolist())
    blocking = None if attempt.proof is None else blocking_users(problem, scaling.users, attempt.proof)
    trace = trace_entries(context, scaling.unit, began) if settings.trace else None
    telemetry = Telemetry(
        attempt.method or "matched_filter", counters.iterations, counters.inner_iterations, counters.init_iterations,
        counters.starts_tried > 0 and not counters.starts_feasible, 0.0, 1e3 * (now() - began),
        STOP_REASONS[attempt.stop],
    )  # fmt: skip
    return assemble(
        rounded,
        dropped,
        settings.is_mmf,
        telemetry,
        blocking,
        certificate,
        _scaling_bounds(attempt, rounded.figures),
        trace,
    )


def reassemble(solution: Solution, rounded: RoundedBeams, dropped: list[int], is_mmf: bool, is_late: bool) -> Solution:
    """With other beams. A bound still holds, unless it was for more users."""
    certificate, figures = solution.certificate, rounded.figures
    if certificate and certificate.bound is not None:
        is_same = dropped == solution.dropped_users
        certificate = with_gap(certificate.bound, figures, is_mmf) if is_same else Certificate(None, None)
    telemetry = replace(solution.telemetry, stop_reason="deadline") if is_late else solution.telemetry
    return assemble(rounded, dropped, is_mmf, telemetry, solution.blocking_users, certificate, None, solution.trace)

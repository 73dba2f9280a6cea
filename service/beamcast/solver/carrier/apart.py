"""`power_scope: subband`: each subband is a problem of its own, and only the time is shared."""

from dataclasses import replace

import numpy as np

from beamcast.solver import fast_path
from beamcast.solver.carrier.progress import Progress, first_start, solve_in_lanes
from beamcast.solver.carrier.solutions import solutions_of
from beamcast.solver.carrier.workers import Workers, share_time
from beamcast.solver.estimates import least_worthwhile_seconds, usual_seconds
from beamcast.solver.methods.registry import METHODS
from beamcast.solver.model.carrier import Carrier
from beamcast.solver.model.cost import PYTHON_STEP_SECONDS
from beamcast.solver.model.deadline import Deadline
from beamcast.solver.pipeline import solve_problem
from beamcast.solver.results.figures import TOLERANCE_DB
from beamcast.solver.solution import Solution


def _merit(solution: Solution, is_mmf: bool) -> tuple[bool, int, float]:
    margin_db = -np.inf if solution.margin_db is None else solution.margin_db
    is_served = not is_mmf and margin_db >= -TOLERANCE_DB
    return is_served, -len(solution.dropped_users), -solution.power if is_served else margin_db


def _taken_up(earlier: Solution, later: Solution, is_mmf: bool) -> Solution:
    """The later solve began from the earlier's beams, so it is as good unless it was cut off too."""
    is_earlier_better = later.telemetry.stop_reason == "deadline" and _merit(earlier, is_mmf) > _merit(later, is_mmf)
    best, first, second = earlier if is_earlier_better else later, earlier.telemetry, later.telemetry
    best.telemetry = replace(
        best.telemetry, iterations=first.iterations + second.iterations, solve_ms=first.solve_ms + second.solve_ms
    )
    return best


def solve_apart(carrier: Carrier, deadline: Deadline, workers: Workers) -> list[Solution]:
    """In floating point, whatever the weight format."""
    settings, progress, everyone = carrier.shared.settings, Progress.of(carrier), np.arange(len(carrier.channels))
    max_powers, start = (
        np.full(len(everyone), settings.max_power or 0.0),
        first_start(carrier),
    )
    in_lanes = deadline.share(0.6) if settings.admission else deadline
    is_solved = solve_in_lanes(carrier, everyone, settings.is_mmf, max_powers, start, progress, in_lanes, workers)
    quick = np.flatnonzero(is_solved)
    solutions = dict(zip(quick.tolist(), solutions_of(carrier, progress, quick), strict=True))
    if settings.admission:
        solutions = {k: one for k, one in solutions.items() if one.targets_met}
    rest = [k for k in range(len(everyone)) if k not in solutions]
    unfinished = [k for k, one in solutions.items() if one.status != "converged"]
    if not (rest or unfinished):
        return list(solutions.values())

    in_float = {
        "settings": replace(settings, weight_format="float"),
        "fields_in_use": carrier.shared.fields_in_use - {"weight_format", "power_scope"},
    }
    first = carrier.subband(0, **in_float)
    usual = usual_seconds(first) + PYTHON_STEP_SECONDS

    def solve(k: int, share: Deadline) -> bool:
        problem, earlier = carrier.subband(k, **in_float), solutions.get(k)
        if earlier and not share.allows(PYTHON_STEP_SECONDS):
            return False
        if (
            earlier
            and "warm_start" in METHODS[settings.solver].supports
            and earlier.telemetry.solver != "matched_filter"
        ):
            problem.warm_start = earlier.beamformers.astype(complex)
        solution = solve_problem(problem, share, workers.memory_limit)
        solutions[k] = _taken_up(earlier, solution, settings.is_mmf) if earlier else solution
        return solution.telemetry.stop_reason == "deadline"

    share_time(
        solve, rest + unfinished, usual, fast_path.is_allowed(first), deadline, workers, least_worthwhile_seconds(first)
    )
    return [solutions[k] for k in range(len(everyone))]

"""One descent for each subband of a carrier that shares its power: in the vector lanes, or else one by one."""

from dataclasses import replace

from beamcast.solver.carrier.progress import Progress, Start, solve_in_lanes
from beamcast.solver.carrier.workers import Workers, share_time
from beamcast.solver.estimates import least_worthwhile_seconds, usual_seconds
from beamcast.solver.kernels.arrays import Index, Real
from beamcast.solver.kernels.clock import now
from beamcast.solver.methods.registry import METHODS
from beamcast.solver.model import cost
from beamcast.solver.model.attempt import DEADLINE, SKIPPED, Attempt, better
from beamcast.solver.model.carrier import Carrier
from beamcast.solver.model.context import Context
from beamcast.solver.model.deadline import Deadline
from beamcast.solver.model.problem import Problem
from beamcast.solver.model.scaled import normalise_beams, scale_problem
from beamcast.solver.results.rounding import denormalise
from beamcast.solver.strategies.search import search


def _solve_one(
    problem: Problem, k: int, start: Start, progress: Progress, deadline: Deadline, context: Context
) -> bool:
    """From the carrier's own beams a descent is enough; other starts get the fallbacks. Returns lateness."""
    began, (scaled, scaling), descent = (
        now(),
        scale_problem(problem, problem.users),
        METHODS[problem.settings.solver].descent,
    )
    beams = None if start is Start.COLD else normalise_beams(progress.beams[k], scaled, scaling)
    deadline = deadline.earlier(cost.finish_seconds(scaled.size, problem.has_error, deadline.remaining()))
    attempt = SKIPPED
    if descent and beams is not None and start is Start.OWN:
        attempt = better(
            Attempt.of(progress.methods[k], scaled, beams.copy()), descent.descend(scaled, deadline, context, beams)
        )
    if not attempt.has_beams:
        attempt = search(scaled, deadline, context, beams, problem.settings.restarts)

    progress.beams[k] = denormalise(attempt.beams, scaling, problem.groups, scaled.antennas, False)
    progress.sinr_scales[k], progress.stop[k], progress.methods[k] = (
        attempt.sinr_scale,
        attempt.stop,
        attempt.method or "matched_filter",
    )
    if attempt.multipliers is not None and attempt.has_beams:
        progress.multipliers[k, scaling.users] = attempt.multipliers / problem.user_data.gain[scaling.users]
        progress.kappas[k] = attempt.multipliers @ scaled.received_powers(attempt.beams)[0] / attempt.power
    progress.iterations[k] += context.counters.iterations
    progress.inner_iterations[k] += context.counters.inner_iterations
    progress.seconds[k] += now() - began
    return attempt.is_late


def solve_each(
    carrier: Carrier, subbands: Index, is_mmf: bool, max_powers: Real, start: Start, progress: Progress,
    deadline: Deadline, workers: Workers, antenna_limits: Real | None = None,
) -> None:  # fmt: skip
    """Each at its own limits, from and into the beams of `progress`."""
    shared, solved = carrier.shared, set[int]()
    if antenna_limits is None:
        subbands = subbands[
            ~solve_in_lanes(carrier, subbands, is_mmf, max_powers, start, progress, deadline, workers)[subbands]
        ]
    restarts = 0 if start is Start.OWN else shared.settings.restarts

    def solve(k: int, share: Deadline) -> bool:
        if k in solved and not share.allows(cost.PYTHON_STEP_SECONDS):
            progress.stop[k] = DEADLINE
            return False
        settings = replace(
            shared.settings, problem="mmf" if is_mmf else "qos", max_power=max_powers[k], restarts=restarts
        )
        problem = carrier.subband(
            k, settings=settings, antenna_limits=None if antenna_limits is None else antenna_limits[k]
        )
        is_late = _solve_one(
            problem, k, Start.WARM if k in solved else start, progress, share, Context(settings, workers.memory_limit)
        )
        solved.add(k)
        return is_late and not restarts

    if len(subbands):
        usual = usual_seconds(shared) + cost.PYTHON_STEP_SECONDS
        least = 0.0 if start is Start.OWN else least_worthwhile_seconds(shared)
        share_time(solve, subbands.tolist(), usual, not restarts, deadline, workers, least)

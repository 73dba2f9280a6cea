"""From a checked problem to its solution."""

import math
from dataclasses import replace
from functools import partial, reduce
from itertools import islice

import numpy as np

from beamcast.solver import antenna_limits, cost, escalation, report, rounding, shortcut
from beamcast.solver.admission import Selection, admit, shedding_seconds
from beamcast.solver.compute.arrays import Complex
from beamcast.solver.compute.clock import now
from beamcast.solver.figures import TOLERANCE_DB
from beamcast.solver.history import NO_HISTORY
from beamcast.solver.matched import matched_filter
from beamcast.solver.paper import mmf, sca
from beamcast.solver.problem import Problem
from beamcast.solver.relaxation import solver as sdr
from beamcast.solver.relaxation.bounds import Span
from beamcast.solver.run import Candidate, Run, Solver, better
from beamcast.solver.slot import NO_LIMITS, Frame, Slot, make_slot, normalise_beams
from beamcast.solver.solution import Certificate, Solution, Status, Telemetry
from beamcast.solver.sweep import solver as sweep

SOLVERS: dict[str, Solver] = {
    "auto": escalation.solve,
    "sweep": escalation.solve,
    "asca": sca.solve,
    "esca": sca.solve,
    "sdr": sdr.solve,
}
_MMF_SCHEMES = {"scaling": mmf.scaling, "bisection": mmf.bisection}
_DESCENTS_A_SOLVE = 3  # a usual solve, in multiples of the least that can be begun


def _solver_for(problem: Problem) -> Solver:
    if problem.antenna_limits is not None:
        return antenna_limits.solve
    solver = SOLVERS[problem.settings.solver]
    if scheme := _MMF_SCHEMES.get(problem.settings.mmf_method or ""):
        # A scheme probes levels that cannot be served, so there is nothing to escalate or to prove
        return partial(scheme, sweep.solve if solver is escalation.solve else solver)
    return solver


def _search(slot: Slot, run: Run, solver: Solver, warm_start: Complex | None, restarts: int) -> Candidate:
    """The best of the first start and the restarts."""
    best = None
    for candidate in islice(solver(slot, run, warm_start), 1 + restarts):
        if math.isfinite(candidate.power) and candidate.level > 0:
            best = candidate if best is None else better(best, candidate)
    if best is None:
        run.solver, best = "matched_filter", matched_filter(slot)
        if warm_start is not None:
            best = better(best, Candidate.of(slot, warm_start))
    if best.level < slot.cap < np.inf and run.proof is None and run.solver != "sweep":
        Span(slot).disproves(best.multipliers, run)
    return best


def _admit(
    problem: Problem, run: Run, solver: Solver, slot: Slot, frame: Frame, warm_start: Complex | None
) -> Selection | None:
    """The first descent may take all the time, in case it serves everyone. What follows it takes only half."""
    with run.ending_early(shedding_seconds(slot)):
        run.first_descent = sweep.first_descent(slot._replace(antenna_limits=NO_LIMITS), run, warm_start)
    with run.ending_early(run.half_the_time()):
        chosen: Selection | None = Selection(slot, frame, _search(slot, run, solver, warm_start, 0))
    was_cut_short, run.timed_out = run.timed_out, False
    if chosen and not chosen.served:
        run.proof, run.history, history = None, NO_HISTORY, run.history
        chosen, was_cut_short = admit(problem, run, chosen), False
        run.relaxed, run.history = None, history
    if chosen and (was_cut_short or run.settings.restarts):
        starts = solver(chosen.slot, run, chosen.answer.beams)
        chosen.answer = reduce(better, islice(starts, 1 + run.settings.restarts), chosen.answer)
    return chosen


def _choose(problem: Problem, run: Run, solver: Solver) -> Selection | None:
    """The users to serve and their beams, or None if there are none."""
    if not len(problem.users):
        return None
    (slot, frame), settings = make_slot(problem, problem.users), problem.settings
    warm_start = None if problem.warm_start is None else normalise_beams(problem.warm_start, slot, frame)
    may_take_it_all = settings.restarts or settings.admission
    more_follows = settings.certify or settings.weight_format != "float"
    with run.ending_early(run.half_the_time() / 2 if may_take_it_all and more_follows else 0.0):
        if settings.admission:
            return _admit(problem, run, solver, slot, frame, warm_start)
        return Selection(slot, frame, _search(slot, run, solver, warm_start, settings.restarts))


def _choose_and_round(problem: Problem, run: Run, solver: Solver) -> tuple[Selection, rounding.Delivery] | None:
    """With admission, a user whose target does not survive the rounding is dropped too."""
    while chosen := _choose(problem, run, solver):
        proof, relaxed = run.proof, run.relaxed  # solving again for the rounding's sake proves nothing of this slot
        delivery = rounding.deliver(problem, chosen.slot, chosen.frame, chosen.answer, run, solver)
        run.proof, run.relaxed = proof, relaxed
        is_lost = problem.settings.admission and delivery.figures.margin_db < -TOLERANCE_DB
        if not (is_lost and run.may_begin(cost.finish(*chosen.slot.size))):
            return chosen, delivery
        margins = delivery.figures.sinr_db[chosen.frame.users] - 10 * np.log10(chosen.slot.target)
        problem = replace(problem, users=chosen.without([int(margins.argmin())]))
    return None


def _status(run: Run, met: bool) -> Status:
    if run.proof is not None and not met:
        return Status.INFEASIBLE
    if run.timed_out:
        return Status.DEADLINE
    return Status.CONVERGED if met or run.settings.problem == "mmf" else Status.STALLED


def _solution(run: Run, delivery: rounding.Delivery, dropped: list[int]) -> Solution:
    beamformers, figures, quantized = delivery
    met = not figures.margin_db < -TOLERANCE_DB
    return Solution(
        _status(run, met),
        met and not dropped,
        beamformers,
        figures.sinr_db,
        figures.group_sinr_db,
        figures.margin_db if math.isfinite(figures.margin_db) else None,
        figures.power,
        figures.group_power,
        figures.peak_antenna_power,
        dropped,
        Telemetry(run.solver, run.iterations, run.inner_iterations, run.init_iterations, run.init_failed, 0.0, 0.0),
        quantized=quantized,
    )


def _serve_nobody(problem: Problem, run: Run) -> Solution:
    solution = _solution(run, rounding.silence(problem), sorted(problem.unreachable + problem.users.tolist()))
    solution.trace = [] if problem.settings.trace else None
    solution.certificate = Certificate(None, None) if problem.settings.certify else None
    return solution


@np.errstate(all="ignore")  # a start that overflows is found out and passed over
def _solve_in_steps(problem: Problem, run: Run, began: float) -> Solution:
    settings = problem.settings
    if (rounded := _choose_and_round(problem, run, _solver_for(problem))) is None:
        return _serve_nobody(problem, run)
    chosen, delivery = rounded
    slot, frame, answer = chosen.slot, chosen.frame, chosen.answer
    left_out = np.setdiff1d(problem.users, frame.users).tolist() if settings.admission else []
    solution = _solution(run, delivery, sorted(problem.unreachable + left_out))
    if settings.trace:
        solution.trace = report.trace(run, frame.unit, began)
    if settings.certify:
        solution.certificate = report.certificate(slot, frame, run, answer, delivery.figures)
    if solution.status is Status.INFEASIBLE:
        solution.blocking_users = report.blocking_users(slot, frame, run)
    solution.scaling_bounds = report.scaling_bounds(answer, delivery.figures)
    return solution


def solve_problem(problem: Problem, deadline: float, memory_limit: float = math.inf) -> Solution:
    """Solve by `deadline`, on the solver's clock. Optional work that needs more than `memory_limit` is skipped."""
    began, (rows, antennas) = now(), problem.channels.shape
    run = Run(problem.settings, deadline - cost.finish(rows, antennas, problem.groups).seconds, memory_limit)
    delivery = shortcut.attempt(problem, run)
    solution = _solution(run, delivery, problem.unreachable) if delivery else _solve_in_steps(problem, run, began)
    solution.telemetry.solve_ms = 1e3 * (now() - began)
    return solution


def memory_needed(problem: Problem) -> float:
    """Bytes, for the work that the problem's solver cannot do without."""
    users, antennas, settings = len(problem.users), problem.channels.shape[1], problem.settings
    groups = min(problem.groups, users)
    needs = [cost.finish(len(problem.channels), antennas, problem.groups), cost.descent(users, antennas, groups)]
    if settings.solver == "sdr":
        needs += [cost.bound(users, antennas, groups), cost.relaxation_step(users, groups, min(users, antennas))]
    elif settings.init and users:
        size = int(np.bincount(problem.owner[problem.users]).max()) + 1
        needs.append(cost.structure(users, antennas, groups, size))
        if settings.init == "sdr":
            needs.append(cost.relaxation_step(users, groups, min(size, antennas)))
    return sum(need.bytes for need in needs)


def usual_seconds(problem: Problem) -> float:
    """What the sweep solver takes on an easy slot of this size."""
    size = len(problem.users), problem.channels.shape[1], problem.groups
    return _DESCENTS_A_SOLVE * cost.descent(*size).seconds + cost.finish(*size).seconds

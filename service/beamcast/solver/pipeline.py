"""From a checked problem to its solution: normalise, search, admit, round, certify, assemble."""

import math
from typing import NamedTuple

import numpy as np

from beamcast.solver import fast_path
from beamcast.solver.kernels.clock import now
from beamcast.solver.model import cost
from beamcast.solver.model.attempt import SKIPPED, Attempt
from beamcast.solver.model.context import Context
from beamcast.solver.model.deadline import Deadline
from beamcast.solver.model.problem import Problem
from beamcast.solver.model.scaled import Scaling, normalise_beams, scale_problem
from beamcast.solver.model.selection import Selection
from beamcast.solver.model.trace_log import NO_TRACE, SECONDS_AN_ENTRY, new_trace_log
from beamcast.solver.results.assembly import solution_of
from beamcast.solver.results.certificate import certify
from beamcast.solver.results.rounding import RoundedBeams, silence
from beamcast.solver.solution import Certificate, Solution
from beamcast.solver.strategies.admission import admit
from beamcast.solver.strategies.rounding import round_with_guards
from beamcast.solver.strategies.search import search


class Begun(NamedTuple):
    """A solve whose first descent was not the answer."""

    context: Context
    first: Attempt
    seconds: float


def solve_quickly(problem: Problem, deadline: Deadline, most_seconds: float) -> Solution | Begun | None:
    """Only the fast path, for at most so long. None if it does not apply, or was cut short."""
    began, context, bound = now(), Context(problem.settings), Deadline.after(most_seconds)
    deadline = deadline.earlier(cost.finish_seconds(problem.size, problem.has_error, deadline.at - began))
    first = fast_path.first_descent(problem, deadline, context, bound)
    if first is None or (bound.at < deadline.at and (first.attempt.is_late or not bound.allows(most_seconds / 8))):
        return None
    if first.rounded:
        return solution_of(problem, first.scaling, first.attempt, first.rounded, None, context, began)
    return Begun(context, first.attempt, now() - began)


def solve_problem(
    problem: Problem, deadline: Deadline, memory_limit: float = math.inf, begun: Begun | None = None
) -> Solution:
    """Optional work that needs more than `memory_limit` bytes is skipped."""
    began, settings = now() - (begun.seconds if begun else 0.0), problem.settings
    context = Context(settings, memory_limit, new_trace_log(deadline.remaining()) if settings.trace else NO_TRACE)
    finish = cost.finish_seconds(problem.size, problem.has_error, deadline.at - began)
    deadline = deadline.earlier(finish + SECONDS_AN_ENTRY * (len(context.trace) - 1))
    first = None
    if begun:
        context.stream, context.counters, first = begun.context.stream, begun.context.counters, begun.first
    elif descent := fast_path.first_descent(problem, deadline, context, deadline):
        if descent.rounded:
            return solution_of(problem, descent.scaling, descent.attempt, descent.rounded, None, context, began)
        first = descent.attempt

    with np.errstate(all="ignore"):  # a start that overflows is found out and passed over
        chosen = _choose_beams(problem, deadline, context, first)
        if isinstance(chosen, Attempt):
            nobody, unbounded = Scaling(problem.users[:0], problem.users[:0], 1.0), Certificate(None, None)
            return solution_of(
                problem, nobody, chosen, silence(problem), unbounded if settings.certify else None, context, began
            )
        selection, rounded = chosen
        certificate = certify(selection, rounded.figures, deadline, context) if settings.certify else None
        return solution_of(problem, selection.scaling, selection.attempt, rounded, certificate, context, began)


def _choose_beams(
    problem: Problem, deadline: Deadline, context: Context, first: Attempt | None
) -> tuple[Selection, RoundedBeams] | Attempt:
    """The users to serve and their beams. If there are none, an attempt without beams says whether time ran out."""
    if not len(problem.users):
        return SKIPPED
    (scaled, scaling), settings = scale_problem(problem, problem.users), problem.settings
    warm_start = None if problem.warm_start is None else normalise_beams(problem.warm_start, scaled, scaling)
    if settings.certify and (settings.restarts or settings.admission):
        deadline = deadline.share(0.75)  # they could use all the time
    if settings.admission:
        return admit(problem, scaled, scaling, deadline, context, warm_start)
    searching = deadline if settings.weight_format == "float" else deadline.share(0.75)
    attempt = search(scaled, searching, context, warm_start, settings.restarts, first)
    return round_with_guards(problem, Selection(scaled, scaling, attempt), deadline, context)

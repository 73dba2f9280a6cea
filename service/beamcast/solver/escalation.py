"""What solvers `sweep` and `auto` do when one descent is not enough."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from beamcast.solver.compute.arrays import Complex, Real
from beamcast.solver.relaxation.bounds import Span
from beamcast.solver.relaxation.relax import Randomiser, Relaxation, relax
from beamcast.solver.run import Candidate, Run, better
from beamcast.solver.slot import Slot
from beamcast.solver.sweep import solver as sweep
from beamcast.solver.sweep.descent import MOST_SWEEPS, is_doubtful

_STARTS_BEFORE_RELAXING, _STARTS_FROM_RELAXATION = 2, 24
# Budgets, in multiples of the lone power, at which the best margin is sought.
_RUNGS = (1e2, 1e4, 1e5, 1e6, 1e7, 1e9, 1e11)
_WORTH_A_RUNG = 1.005
# Levels are tried on the relaxation only where one takes a few milliseconds.
_MOST_USERS_TO_CLIMB, _MOST_LEVELS, _FIRST_STEP, _LAST_STEP = 48, 14, 1.05, 1.01


def best_margin(slot: Slot, run: Run, start: Complex | None = None) -> Candidate | None:
    """Solve a slot as MMF. If that passes its cap, go on to the least power.

    Sweeps cannot steer by a budget so high that interference alone limits the level, so it is raised in rungs, for as
    long as that helps.
    """
    best, reached, lone_power = None, 0.0, slot.lone_power()
    for rung in _RUNGS:
        fair = slot._replace(budget=min(slot.budget, rung * lone_power), cap=np.inf)
        found = sweep.from_random(fair, run) if start is None else sweep.from_beams(fair, run, start)
        if found is None:
            break
        start, helped, reached = found.beams, found.level > _WORTH_A_RUNG * reached, found.level
        best = better(Candidate.of(slot, found.beams.copy(), found.multipliers), best)
        if best.level == slot.cap:
            return better(best, sweep.from_beams(slot, run, best.beams))
        if not helped or fair.budget == slot.budget:
            break
    return best


def _relax(span: Span, run: Run) -> Relaxation | None:
    """Solve the relaxation if it fits, and keep any proof that it gives."""
    if not run.may_begin(span.relaxation_cost()):
        return None
    with run.ending_early(2 * span.cost.seconds):
        relaxation = relax(span.slot, span.rows[None], run, 2 * span.slot.budget, run.history)
    run.inner_iterations += relaxation.steps
    run.timed_out |= not relaxation.finished
    span.disproves(relaxation.multipliers, run)
    return relaxation


def _climb(slot: Slot, run: Run, best: Candidate) -> Candidate:
    """MMF where sweeps do not settle: seek the highest level that the relaxation reaches, and draw beams from it."""
    span, reached, missed, step = Span(slot), best.level, np.inf, _FIRST_STEP
    for _ in range(_MOST_LEVELS):
        if missed < reached * _LAST_STEP or not run.may_begin(span.relaxation_cost()):
            break
        level = min(reached * step, (reached * missed) ** 0.5)
        relaxation = relax(slot._replace(target=level * slot.target), span.rows[None], run, slot.budget)
        run.inner_iterations += relaxation.steps
        run.timed_out |= not relaxation.finished
        if level * relaxation.multipliers @ (slot.target * slot.noise) > slot.budget:
            missed = level
            continue
        beams = span.beams(Randomiser(slot, span.rows[None], relaxation.covariances).draw(run))
        best = better(best, sweep.from_beams(slot, run, beams))
        reached, step = max(level, best.level), min(step**2, 100)
    return best


def try_to_disprove(span: Span, run: Run, multipliers: Real | None) -> None:
    if not span.disproves(multipliers, run) and run.settings.solver == "auto":
        _relax(span, run)


def _attempts(slot: Slot, run: Run, starts: Iterator[Candidate], span: Span) -> Iterator[Candidate | None]:
    """Ever dearer tries at meeting the targets or disproving them."""
    yield from islice(starts, _STARTS_BEFORE_RELAXING)
    relaxation = _relax(span, run)
    if run.proof is not None or run.timed_out:
        return
    if relaxation is None:  # too large for the memory
        yield from islice(starts, _STARTS_FROM_RELAXATION)
        return
    randomiser = Randomiser(slot, span.rows[None], relaxation.covariances)
    for attempt in range(_STARTS_FROM_RELAXATION):
        beams = span.beams(randomiser.draw(run, 20 if attempt < 4 else 1))
        yield sweep.from_beams(slot, run, beams) if attempt % 2 == 0 else best_margin(slot, run, beams)


def solve(slot: Slot, run: Run, warm_start: Complex | None) -> Iterator[Candidate]:
    starts = sweep.solve(slot, run, warm_start)
    if (best := next(starts, None)) is None:
        return
    if slot.cap == np.inf and not run.timed_out and is_doubtful(slot, run.iterations):
        best = better(best, best_margin(slot, run))
        is_small = len(slot.rows) <= _MOST_USERS_TO_CLIMB
        if run.settings.solver == "auto" and is_small and run.iterations >= MOST_SWEEPS and best.level > 0:
            best = _climb(slot, run, best)
    if best.level < slot.cap < np.inf and not run.timed_out:
        span, first = Span(slot), best
        best = better(best, fair := best_margin(slot, run))
        settled = best.level == slot.cap or any(span.disproves(one.multipliers, run) for one in (fair, first) if one)
        if not settled and run.settings.solver == "auto":
            for attempt in _attempts(slot, run, starts, span):
                best = better(best, attempt)
                if best.level == slot.cap or run.timed_out:
                    break
    yield best
    for candidate in starts:
        yield candidate if run.proof is None else better(candidate, best_margin(slot, run))

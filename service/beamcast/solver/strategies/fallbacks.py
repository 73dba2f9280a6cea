"""What follows a descent that misses its QoS targets, or that may have failed at MMF."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from beamcast.solver.kernels.arrays import Complex
from beamcast.solver.methods.descents import descents
from beamcast.solver.methods.method import Descend
from beamcast.solver.methods.relaxation.bounds import ChannelSubspace
from beamcast.solver.methods.relaxation.relax import Randomiser, Relaxation, relax
from beamcast.solver.methods.sweep.descent import is_doubtful
from beamcast.solver.model.attempt import ITERATION_LIMIT, SKIPPED, Attempt, better, not_begun
from beamcast.solver.model.context import Context
from beamcast.solver.model.deadline import Deadline
from beamcast.solver.model.scaled import ScaledProblem

_STARTS_BEFORE_RELAXING, _STARTS_FROM_RELAXATION = 2, 24
# Power limits, in multiples of the single-user power, at which the best margin is sought.
_POWER_STEPS = (1e2, 1e4, 1e5, 1e6, 1e7, 1e9, 1e11)
_WORTH_A_STEP = 1.005
# SINR scales are tried on the relaxation only where one takes a few milliseconds.
_MOST_USERS_TO_CLIMB, _MOST_SCALES, _FIRST_STEP, _LAST_STEP = 48, 14, 1.05, 1.01


def best_margin(
    descend: Descend, scaled: ScaledProblem, deadline: Deadline, context: Context, start: Complex | None = None
) -> Attempt:
    """Solve as MMF. If that serves a QoS problem, go on to the least power.

    A descent cannot steer by a power so high that interference alone limits the SINR, so the power is raised in steps,
    for as long as that helps.
    """
    best, reached, single_user_power = SKIPPED, 0.0, scaled.single_user_power()
    for multiple in _POWER_STEPS:
        fair = scaled._replace(max_power=min(scaled.max_power, multiple * single_user_power), is_mmf=True)
        found = descend(fair, deadline, context, start)
        best = better(found.applied_to(scaled), best)
        if best.is_served:
            return better(best, descend(scaled, deadline, context, best.beams))
        if best.is_late or not found.sinr_scale > _WORTH_A_STEP * reached or fair.max_power == scaled.max_power:
            break
        start, reached = found.beams, found.sinr_scale
    return best


def _relax(
    subspace: ChannelSubspace, scaled: ScaledProblem, deadline: Deadline, context: Context, enough: float
) -> tuple[Relaxation | None, Attempt]:
    """The relaxation if it can be afforded, and an attempt without beams that says how it ended."""
    if not context.affords(needs := subspace.relaxation_cost(), deadline):
        return None, not_begun(needs.seconds, deadline)
    relaxation = relax(scaled, subspace.rows[None], deadline.earlier(2 * subspace.cost.seconds), enough, context.trace)
    context.counters.inner_iterations += relaxation.steps
    return relaxation, SKIPPED._replace(stop=relaxation.stop)


def relax_for_proof(
    subspace: ChannelSubspace, best: Attempt, deadline: Deadline, context: Context
) -> tuple[Relaxation | None, Attempt]:
    """Solve the relaxation if it can be afforded, and add to `best` any proof that it gives."""
    relaxation, outcome = _relax(subspace, subspace.scaled, deadline, context, 2 * subspace.scaled.max_power)
    multipliers = relaxation.multipliers if relaxation else None
    return relaxation, subspace.with_proof(better(best, outcome), multipliers, deadline, context)


def _climb(descend: Descend, scaled: ScaledProblem, deadline: Deadline, context: Context, best: Attempt) -> Attempt:
    """MMF where descents do not settle: seek the highest scale that the relaxation reaches, and draw beams from it."""
    subspace, reached, missed, step = ChannelSubspace(scaled), best.sinr_scale, np.inf, _FIRST_STEP
    for _ in range(_MOST_SCALES):
        if missed < reached * _LAST_STEP:
            break
        trial = min(reached * step, (reached * missed) ** 0.5)
        raised = scaled._replace(target=trial * scaled.target)
        relaxation, outcome = _relax(subspace, raised, deadline, context, scaled.max_power)
        best = better(best, outcome)
        if relaxation is None:
            break
        if relaxation.multipliers @ (raised.target * scaled.noise) > scaled.max_power:
            missed = trial
            continue
        drawn = Randomiser(scaled, subspace.rows[None], relaxation.covariances).draw(deadline, context.generator)
        best = better(best, descend(scaled, deadline, context, subspace.beams(drawn)))
        reached, step = max(trial, best.sinr_scale), min(step**2, 100)
    return best


def _is_settled(attempt: Attempt) -> bool:
    return attempt.is_served or attempt.is_late or attempt.proof is not None


def _best_until_settled(best: Attempt, attempts: Iterator[Attempt]) -> Attempt:
    while not _is_settled(best) and (attempt := next(attempts, None)):
        best = better(best, attempt)
    return best


def _serve_or_disprove(
    descend: Descend, scaled: ScaledProblem, deadline: Deadline, context: Context, first: Attempt,
    restarts: Iterator[Attempt],
) -> Attempt:  # fmt: skip
    """Ever costlier tries at meeting the targets, or at proving that they cannot be met."""
    subspace, fair = ChannelSubspace(scaled), best_margin(descend, scaled, deadline, context)
    best = better(first, fair)
    for multipliers in (fair.multipliers, first.multipliers):
        best = subspace.with_proof(best, multipliers, deadline, context)
    if context.settings.solver != "auto":
        return best
    if _is_settled(best := _best_until_settled(best, islice(restarts, _STARTS_BEFORE_RELAXING))):
        return best
    relaxation, best = relax_for_proof(subspace, best, deadline, context)
    if relaxation is None:  # too large for the memory
        return _best_until_settled(best, islice(restarts, _STARTS_FROM_RELAXATION))

    def from_draws() -> Iterator[Attempt]:
        randomiser = Randomiser(scaled, subspace.rows[None], relaxation.covariances)
        for k in range(_STARTS_FROM_RELAXATION):
            beams = subspace.beams(randomiser.draw(deadline, context.generator, 20 if k < 4 else 1))
            yield (
                best_margin(descend, scaled, deadline, context, beams)
                if k % 2
                else descend(scaled, deadline, context, beams)
            )

    return _best_until_settled(best, from_draws())


def with_fallbacks(
    descend: Descend, scaled: ScaledProblem, deadline: Deadline, context: Context, warm_start: Complex | None,
    first: Attempt | None = None,
) -> Iterator[Attempt]:  # fmt: skip
    """As `descents`, with the fallbacks counted into the first start."""
    starts = descents(descend, scaled, deadline, context, warm_start, first)
    best = next(starts)
    if scaled.is_mmf and not best.is_late and is_doubtful(scaled, stop := best.stop):
        best = better(best, best_margin(descend, scaled, deadline, context))
        is_small = len(scaled.rows) <= _MOST_USERS_TO_CLIMB
        if context.settings.solver == "auto" and is_small and stop == ITERATION_LIMIT and best.has_beams:
            best = _climb(descend, scaled, deadline, context, best)
    elif not (scaled.is_mmf or _is_settled(best)):
        best = _serve_or_disprove(descend, scaled, deadline, context, best, starts)
    yield best
    for attempt in starts:
        yield attempt if best.proof is None else better(attempt, best_margin(descend, scaled, deadline, context))

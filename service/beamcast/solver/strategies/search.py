"""The search for one scaled problem's beams: which strategies wrap the method, and the best of its starts."""

from collections.abc import Iterator
from itertools import islice

from beamcast.solver.kernels.arrays import Complex
from beamcast.solver.methods.matched_filter import matched_filter
from beamcast.solver.methods.registry import METHODS
from beamcast.solver.methods.relaxation.bounds import ChannelSubspace
from beamcast.solver.model.attempt import SKIPPED, Attempt, better
from beamcast.solver.model.context import Context
from beamcast.solver.model.deadline import Deadline
from beamcast.solver.model.scaled import ScaledProblem
from beamcast.solver.strategies.fallbacks import with_fallbacks
from beamcast.solver.strategies.mmf_schemes import MMF_SCHEMES


def _starts(
    scaled: ScaledProblem, deadline: Deadline, context: Context, warm_start: Complex | None, first: Attempt | None
) -> Iterator[Attempt]:
    method = METHODS[context.settings.solver]
    if scheme := MMF_SCHEMES.get(context.settings.mmf_method or ""):
        # A scheme probes scales that cannot be served, so there is nothing to fall back on or to prove
        return scheme(method.starts, scaled, deadline, context, warm_start)
    if method.descent is None:
        return method.starts(scaled, deadline, context, warm_start)
    return with_fallbacks(method.descent, scaled, deadline, context, warm_start, first)


def search(
    scaled: ScaledProblem,
    deadline: Deadline,
    context: Context,
    warm_start: Complex | None,
    restarts: int = 0,
    first: Attempt | None = None,
) -> Attempt:
    """The best of the first start and the restarts, with beams in any case. `first` is as for `descents`."""
    best = SKIPPED
    for attempt in islice(_starts(scaled, deadline, context, warm_start, first), 1 + restarts):
        best = better(best, attempt)
        if best.is_late or not attempt.has_beams:
            break
    if not best.has_beams:
        best = better(matched_filter(scaled), best)
        if warm_start is not None:
            best = better(best, Attempt.of(best.method, scaled, warm_start.copy()))
    if scaled.is_mmf or best.is_served:
        return best
    has_tried = METHODS[context.settings.solver].descent is not None  # the fallbacks have, with the same multipliers
    return ChannelSubspace(scaled).with_proof(best, None if has_tried else best.multipliers, deadline, context)

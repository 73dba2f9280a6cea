"""What the local methods share: the order of their starts, and when a warm start is accepted."""

from collections.abc import Iterator
from itertools import count

from beamcast.solver.kernels.arrays import Complex
from beamcast.solver.kernels.dense import norm2
from beamcast.solver.kernels.jit import inner_kernel
from beamcast.solver.methods.method import Descend
from beamcast.solver.model.attempt import Attempt, better
from beamcast.solver.model.context import Context
from beamcast.solver.model.deadline import Deadline
from beamcast.solver.model.scaled import ScaledProblem

# What the strategies can add to any descent.
DESCENT_FIELDS = frozenset({"warm_start", "admission", "max_antenna_power", "channel_error_db", "power_scope"})
# A warm start is accepted if every beam ends with this correlation to where it began.
_LEAST_CORRELATION = 0.9
# On fewer antennas, a crowd has a poor local optimum that close to any start.
_FEWEST_TELLING_ANTENNAS = 16


@inner_kernel
def stayed_close(start: Complex, end: Complex) -> bool:
    is_close = len(start) == len(end)
    for g in range(len(end)):
        overlap, start_power, end_power = 0j, 0.0, 0.0
        for n in range(start.shape[1]):
            overlap += start[g, n].conjugate() * end[g, n]
            start_power, end_power = start_power + norm2(start[g, n]), end_power + norm2(end[g, n])
        is_close &= norm2(overlap) > _LEAST_CORRELATION**2 * start_power * end_power
    return is_close


def _is_accepted(scaled: ScaledProblem, warm_start: Complex, attempt: Attempt) -> bool:
    is_telling = scaled.antennas >= min(_FEWEST_TELLING_ANTENNAS, len(scaled.rows) / 2)
    return is_telling and (attempt.is_served or scaled.is_mmf) and stayed_close(warm_start, attempt.beams)


def descents(
    descend: Descend,
    scaled: ScaledProblem,
    deadline: Deadline,
    context: Context,
    warm_start: Complex | None,
    first: Attempt | None = None,
) -> Iterator[Attempt]:
    """`Starts` for a descent. `first` is the first descent, where the caller has made it already."""
    if first is None:
        first = descend(scaled, deadline, context, warm_start)
    if warm_start is not None and not _is_accepted(scaled, warm_start, first):
        first = better(first, descend(scaled, deadline, context, None))
    yield first
    for restart in count(1):
        yield descend(scaled, deadline, context, None, restart)

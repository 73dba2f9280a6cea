"""Per-antenna power limits: solve without them, then bring the beams within them."""

from collections.abc import Iterator

import numpy as np

from beamcast.solver.kernels.arrays import Complex, Real
from beamcast.solver.kernels.dense import row_powers
from beamcast.solver.methods.method import Descend
from beamcast.solver.methods.relaxation.bounds import ChannelSubspace
from beamcast.solver.methods.sweep.splitting import split
from beamcast.solver.model import cost
from beamcast.solver.model.attempt import Attempt, PricedProblem, better, not_begun
from beamcast.solver.model.context import Context
from beamcast.solver.model.deadline import Deadline
from beamcast.solver.model.scaled import NO_LIMITS, ScaledProblem
from beamcast.solver.strategies.fallbacks import relax_for_proof, with_fallbacks

# A price of zero would make the priced channels infinite.
_LEAST_PRICE = 1e-3


def _priced(scaled: ScaledProblem, prices: Real, floor: float) -> tuple[PricedProblem, Real]:
    """Weighing the limits and max_power by prices merges them into one limit, on channels H · diag(price)^(−1/2).

    Returns that problem, and the factors that take the users' multipliers into it.
    """
    relative = np.maximum(prices / max(floor, _LEAST_PRICE * prices.mean(), 1e-300), 1)
    rows = scaled.rows.copy()
    rows[:, : len(prices)] /= np.sqrt(relative)
    gains = row_powers(rows)
    rows /= np.sqrt(gains)[:, None]
    surcharge = float((relative - 1) @ scaled.antenna_limits)
    priced = scaled._replace(
        rows=rows, noise=scaled.noise / gains, max_power=scaled.max_power + surcharge, antenna_limits=NO_LIMITS
    )
    return PricedProblem(priced, surcharge), gains


def obey_limits(scaled: ScaledProblem, deadline: Deadline, context: Context, free: Attempt) -> Attempt:
    """From an attempt that ignores the limits to the best found that obeys them."""
    shrunk = free.applied_to(scaled)._replace(proof=free.proof)
    if not 0 < shrunk.sinr_scale < free.sinr_scale * (1 - 1e-6):
        return shrunk
    if not context.affords(needs := cost.sweep_descent(*scaled.size), deadline):
        return better(shrunk, not_begun(needs.seconds, deadline))
    beams, prices, floor, multipliers, sweeps, stop = split(
        scaled, shrunk.beams, shrunk.sinr_scale, deadline, context.trace
    )
    context.counters.iterations += sweeps
    priced, gains = _priced(scaled, prices, floor) if np.isfinite(prices).all() else (None, 1.0)
    return better(
        Attempt.of(free.method, scaled, beams, stop=stop, multipliers=multipliers * gains, priced=priced), shrunk
    )


def within_limits(
    descend: Descend, scaled: ScaledProblem, deadline: Deadline, context: Context, warm_start: Complex | None,
    first: Attempt | None = None,
) -> Iterator[Attempt]:  # fmt: skip
    """As `with_fallbacks`. `first` ignores the limits."""
    for free in with_fallbacks(
        descend, scaled._replace(antenna_limits=NO_LIMITS), deadline, context, warm_start, first
    ):
        best = obey_limits(scaled, deadline, context, free)
        if best.priced and not (scaled.is_mmf or best.is_served):
            subspace = ChannelSubspace(best.priced.scaled)
            best = subspace.with_proof(best, best.multipliers, deadline, context)
            if best.proof is None and context.settings.solver == "auto":
                _, best = relax_for_proof(subspace, best, deadline, context)
        yield best

"""Per-antenna power limits: solve without them, then press the beams into them."""

from collections.abc import Iterator

import numpy as np

from beamcast.solver import cost, escalation
from beamcast.solver.compute.arrays import Complex, Real
from beamcast.solver.compute.dense import row_powers
from beamcast.solver.relaxation.bounds import Span
from beamcast.solver.run import Candidate, Relaxed, Run, better
from beamcast.solver.slot import NO_LIMITS, Slot
from beamcast.solver.sweep.splitting import split

# A price of zero would make the relaxation's channels infinite.
_LEAST_PRICE = 1e-3


def _priced(slot: Slot, prices: Real, floor: float) -> tuple[Relaxed, Real]:
    """Weighing the limits and the budget by prices merges them into one budget, on channels H · diag(price)^(−1/2).

    Returns that relaxation, and the factors that take the users' multipliers into it.
    """
    relative = np.maximum(prices / max(floor, _LEAST_PRICE * prices.mean(), 1e-300), 1)
    rows = slot.rows.copy()
    rows[:, : len(prices)] /= np.sqrt(relative)
    gains = row_powers(rows)
    rows /= np.sqrt(gains)[:, None]
    surcharge = float((relative - 1) @ slot.antenna_limits)
    priced = slot._replace(
        rows=rows, noise=slot.noise / gains, budget=slot.budget + surcharge, antenna_limits=NO_LIMITS
    )
    return Relaxed(priced, surcharge), gains


def obey(slot: Slot, run: Run, free: Candidate) -> Candidate:
    """From an answer that ignores the limits to the best found that obeys them."""
    scaled = Candidate.of(slot, free.beams.copy(), free.multipliers)
    binding = scaled.level < free.level * (1 - 1e-6)
    if not (binding and scaled.level > 0 and run.may_begin(cost.descent(*slot.size))):
        return scaled
    beams, prices, floor, multipliers, sweeps, late = split(slot, scaled.beams, scaled.level, run.deadline, run.history)
    run.iterations += sweeps
    run.timed_out |= late
    if np.isfinite(prices).all():
        run.relaxed, gains = _priced(slot, prices, floor)
        multipliers *= gains
    return better(Candidate.of(slot, beams, multipliers), scaled)


def solve(slot: Slot, run: Run, warm_start: Complex | None) -> Iterator[Candidate]:
    for free in escalation.solve(slot._replace(antenna_limits=NO_LIMITS), run, warm_start):
        best = obey(slot, run, free)
        if best.level < slot.cap < np.inf and run.relaxed and run.proof is None:
            escalation.try_to_disprove(Span(run.relaxed.slot), run, best.multipliers)
        yield best

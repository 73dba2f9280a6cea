"""Per-antenna power limits, by pricing.

Weighing the limits and the budget by prices merges them into one budget on the channels H · diag(price)^(−1/2), which
the sweep solver can handle. Any prices give a relaxation. They are raised on hot antennas until its beams obey the
limits themselves.
"""

from collections.abc import Iterator

import numpy as np

from beamcast.solver import escalation
from beamcast.solver.compute.arrays import Complex, Real
from beamcast.solver.compute.dense import row_powers
from beamcast.solver.relaxation.bounds import Span
from beamcast.solver.run import Candidate, Relaxed, Run, better
from beamcast.solver.slot import NO_LIMITS, Slot
from beamcast.solver.sweep import solver as sweep

_MOST_ROUNDS = 80
_FIRST_STEP, _MOMENTUM = 0.1, 0.6
_CLOSE_ENOUGH = 1.003
_WIDEST_PRICES = 1e8


def _priced(slot: Slot, prices: Real) -> tuple[Relaxed, Real]:
    """The relaxation at prices ≥ 1, where 1 is that of plain power, and the factor that takes its beams back."""
    unprice = np.ones(slot.rows.shape[1])
    unprice[: len(prices)] = prices**-0.5
    rows = slot.rows * unprice
    gains = row_powers(rows)
    rows /= np.sqrt(gains)[:, None]
    surcharge = float((prices - 1) @ slot.antenna_limits)
    priced = slot._replace(rows=rows, noise=slot.noise / gains, budget=slot.budget + surcharge, antenna_limits=NO_LIMITS)
    return Relaxed(priced, surcharge), unprice


def obey(slot: Slot, run: Run, free: Candidate) -> Candidate:
    """From an answer that ignores the limits to the best found that obeys them."""
    antennas = len(slot.antenna_limits)
    best = Candidate.of(slot, free.beams.copy(), free.multipliers)
    prices, drift, step = np.ones(antennas), np.zeros(antennas), _FIRST_STEP
    answer, beams, tightest, last_pull = free, free.beams, free.merit(), np.zeros(antennas)
    for _ in range(_MOST_ROUNDS):
        if best.level * _CLOSE_ENOUGH > tightest[0] and (
            best.power < -tightest[1] * _CLOSE_ENOUGH if best.level == slot.cap else tightest[0] < slot.cap
        ):
            break
        loads = (abs(beams[:, :antennas]) ** 2).sum(0)
        # At the cap, plain power is the objective and keeps its price. Under it, it is one more limit. The aim is a
        # little under each limit, so that beams at the cap come to lie inside.
        plain = _CLOSE_ENOUGH**-0.5 if answer.level == slot.cap else loads.sum() / slot.budget
        pull = np.log((loads / slot.antenna_limits / plain).clip(0.05, 20))
        pull[(prices == 1) & (pull < 0)] = 0
        step *= 1.05 if pull @ last_pull >= 0 else 0.7
        drift, last_pull = _MOMENTUM * drift + min(step, 0.3) * pull, pull
        prices = (prices * np.exp(drift)).clip(1, _WIDEST_PRICES)

        relaxed, unprice = _priced(slot, prices)
        if (found := sweep.from_beams(relaxed.slot, run, beams / unprice)) is None:
            break
        answer, beams = found, found.beams * unprice
        best = better(best, Candidate.of(slot, beams.copy(), answer.multipliers))
        if (merit := (answer.level, relaxed.surcharge - answer.power)) < tightest:
            tightest, run.relaxed = merit, relaxed
    return best


def solve(slot: Slot, run: Run, warm_start: Complex | None) -> Iterator[Candidate]:
    for free in escalation.solve(slot._replace(antenna_limits=NO_LIMITS), run, warm_start):
        best = obey(slot, run, free)
        if best.level < slot.cap < np.inf and run.relaxed and run.proof is None:
            escalation.try_to_disprove(Span(run.relaxed.slot), run, best.multipliers)
        yield best

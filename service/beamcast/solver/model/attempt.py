"""What a method returns, and how two such outcomes are combined."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from beamcast.solver.kernels.arrays import Complex, Real
from beamcast.solver.model.context import Context
from beamcast.solver.model.deadline import Deadline
from beamcast.solver.model.power_control import control
from beamcast.solver.model.scaled import ScaledProblem

# Why a method stopped. Kernels return these too.
TOLERANCE, ITERATION_LIMIT, DEADLINE = range(3)
STOP_REASONS = ("tolerance", "iteration_limit", "deadline")
_LEAST_PRICE = 1e-3  # of the mean; a price of zero would make the priced channels infinite
NO_BEAMS: Complex = np.zeros((0, 0), np.complex128)


class Attempt(NamedTuple):
    """Power-controlled beams for a scaled problem, and what was learnt on the way."""

    method: str
    beams: Complex  # G × N, padded; or NO_BEAMS
    sinr_scale: float  # the smallest SINR/target; for QoS at most 1
    power: float
    is_served: bool  # QoS, with all targets met
    stop: int = TOLERANCE
    multipliers: Real | None = None  # λ, from which bounds and proofs are tried
    proof: Real | None = None  # multipliers that show the problem to be unservable
    prices: Real | None = None  # of the antennas, which go with the multipliers: 1 where a limit does not bind
    is_doubtful: bool = False  # MMF that may be far from a local optimum
    scale_bounds: tuple[float, float] | None = None  # the scaling scheme's

    @classmethod
    def of(cls, method: str, scaled: ScaledProblem, directions: Complex, **learnt: Any) -> "Attempt":
        """Takes over `directions`, and rescales them."""
        sinr_scale, power = control(scaled, directions)
        if not (sinr_scale > 0 and power < math.inf):
            return cls(method, NO_BEAMS, 0.0, math.inf, False, **learnt)
        return cls(method, directions, sinr_scale, power, sinr_scale == 1 and not scaled.is_mmf, **learnt)

    @property
    def has_beams(self) -> bool:
        return self.sinr_scale > 0

    @property
    def is_late(self) -> bool:
        return self.stop == DEADLINE

    def applied_to(self, scaled: ScaledProblem) -> "Attempt":
        """The same directions for other targets or limits, of which a proof says nothing."""
        if not self.has_beams:
            return self._replace(proof=None)
        learnt = {"stop": self.stop, "multipliers": self.multipliers, "prices": self.prices}
        return Attempt.of(self.method, scaled, self.beams.copy(), **learnt)


# Work that was not begun: for lack of time, or for another reason.
TOO_LATE = Attempt("", NO_BEAMS, 0.0, math.inf, False, DEADLINE)
SKIPPED = TOO_LATE._replace(stop=TOLERANCE)


def relative_prices(prices: Real, plain: float) -> Real | None:
    """The antennas' prices over that of plain power, if there are any."""
    if not (len(prices) and np.isfinite(prices).all()):
        return None
    return np.maximum(prices / max(plain, _LEAST_PRICE * prices.mean(), 1e-300), 1)


def not_begun(seconds: float, deadline: Deadline) -> Attempt:
    """For work of this length that could not be afforded: it lacked time, or else memory."""
    return SKIPPED if deadline.allows(seconds) else TOO_LATE


def better(first: Attempt, second: Attempt) -> Attempt:
    """The better beams of two attempts at one problem, with any proof. It is late if either was."""
    second_wins = (second.sinr_scale, -second.power) > (first.sinr_scale, -first.power)
    winner, loser = (second, first) if second_wins else (first, second)
    if loser.proof is None and loser.multipliers is None and not loser.is_late:
        return winner
    duals = loser if winner.multipliers is None else winner
    return winner._replace(
        stop=DEADLINE if loser.is_late else winner.stop,
        proof=loser.proof if winner.proof is None else winner.proof,
        multipliers=duals.multipliers,
        prices=duals.prices,
    )


# The outcomes of one start after another, the first from the given beams if there are any. There is at least one.
# The caller stops asking after one that is late.
Starts = Callable[[ScaledProblem, Deadline, Context, Complex | None], Iterator[Attempt]]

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
NO_BEAMS: Complex = np.zeros((0, 0), np.complex128)


class PricedProblem(NamedTuple):
    """A problem without antenna limits that admits all beams of the real one, at up to `surcharge` more power."""

    scaled: ScaledProblem
    surcharge: float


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
    priced: PricedProblem | None = None  # under antenna limits, what `multipliers` belong to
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
        return Attempt.of(self.method, scaled, self.beams.copy(), stop=self.stop, multipliers=self.multipliers)


# Work that was not begun: for lack of time, or for another reason.
TOO_LATE = Attempt("", NO_BEAMS, 0.0, math.inf, False, DEADLINE)
SKIPPED = TOO_LATE._replace(stop=TOLERANCE)


def not_begun(seconds: float, deadline: Deadline) -> Attempt:
    """For work of this length that could not be afforded: it lacked time, or else memory."""
    return SKIPPED if deadline.allows(seconds) else TOO_LATE


def better(first: Attempt, second: Attempt) -> Attempt:
    """The better beams of two attempts at one problem, with any proof. It is late if either was."""
    second_wins = (second.sinr_scale, -second.power) > (first.sinr_scale, -first.power)
    winner, loser = (second, first) if second_wins else (first, second)
    if loser.proof is None and loser.priced is None and not loser.is_late:
        return winner
    return winner._replace(
        stop=DEADLINE if loser.is_late else winner.stop,
        proof=loser.proof if winner.proof is None else winner.proof,
        priced=winner.priced or loser.priced,
    )


# The outcomes of one start after another, the first from the given beams if there are any. There is at least one.
# The caller stops asking after one that is late.
Starts = Callable[[ScaledProblem, Deadline, Context, Complex | None], Iterator[Attempt]]

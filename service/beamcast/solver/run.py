"""What solvers share while they work on one request, and what they hand back."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from beamcast.solver.compute.arrays import Complex, Real
from beamcast.solver.compute.clock import now
from beamcast.solver.compute.noise import new_stream
from beamcast.solver.cost import Cost
from beamcast.solver.history import NO_HISTORY, SECONDS_AN_ENTRY, new_history
from beamcast.solver.power_control import control
from beamcast.solver.settings import Settings
from beamcast.solver.slot import Slot


@dataclass(slots=True)
class Candidate:
    """Power-controlled beams for a slot."""

    beams: Complex  # G × N, padded
    level: float
    power: float
    multipliers: Real | None = None  # λ, from which bounds and proofs are tried
    level_bounds: tuple[float, float] | None = None  # the scaling scheme's

    @classmethod
    def of(cls, slot: Slot, directions: Complex, multipliers: Real | None = None) -> "Candidate":
        """Takes over `directions`, and rescales them."""
        return cls(directions, *control(slot, directions), multipliers)

    def merit(self) -> tuple[float, float]:
        return self.level, -self.power


class Relaxed(NamedTuple):
    """A slot without antenna limits that admits all beams that the real one does, at up to `surcharge` more power."""

    slot: Slot
    surcharge: float


@dataclass
class Run:
    settings: Settings
    deadline: float
    memory_limit: float = np.inf
    timed_out: bool = False
    iterations: int = 0
    inner_iterations: int = 0
    init_iterations: int = 0
    init_failed: bool = False
    proof: Real | None = None  # multipliers that show the slot to be unservable
    relaxed: Relaxed | None = None
    first_descent: Candidate | None = None  # made ahead of the search, and not to be made again
    solver: str = field(init=False)

    def __post_init__(self) -> None:
        self.solver = "sweep" if self.settings.solver == "auto" else self.settings.solver
        self.stream = new_stream(self.settings.seed)
        self.history = NO_HISTORY
        if self.settings.trace:
            self.history = new_history(self.deadline - now())
            self.deadline -= SECONDS_AN_ENTRY * len(self.history)

    @cached_property
    def random(self) -> np.random.Generator:
        return np.random.default_rng(self.settings.seed)

    @contextmanager
    def ending_early(self, seconds: float) -> Iterator[None]:
        """Keep some time back for what follows."""
        deadline, self.deadline = self.deadline, self.deadline - seconds
        try:
            yield
        finally:
            self.deadline = deadline

    def half_the_time(self) -> float:
        return max(0.0, min(self.deadline - now(), 1e9) / 2)

    def has_room(self, cost: Cost) -> bool:
        """Whether optional work fits in the time and the memory."""
        return cost.bytes <= self.memory_limit and now() + cost.seconds < self.deadline

    def may_begin(self, cost: Cost) -> bool:
        """Like `has_room`, for work that the answer depends on: a lack of time makes the status `deadline`."""
        if cost.bytes > self.memory_limit:
            return False
        late = now() + cost.seconds >= self.deadline
        self.timed_out |= late
        return not late


# A solver yields the outcome of one start after another, for as long as it is asked. It stops if time does not allow
# another, perhaps before the first. Its last argument is a warm start.
Solver = Callable[[Slot, Run, Complex | None], Iterator[Candidate]]


def better(best: Candidate, other: Candidate | None) -> Candidate:
    return other if other is not None and other.merit() > best.merit() else best

"""What all the work on one problem shares, beside its deadline."""

import math
from dataclasses import dataclass

import numpy as np

from beamcast.solver.kernels.rng import new_stream
from beamcast.solver.model.cost import Cost
from beamcast.solver.model.deadline import Deadline
from beamcast.solver.model.settings import Settings
from beamcast.solver.model.trace_log import NO_TRACE, TraceLog


@dataclass(slots=True)
class Counters:
    """For telemetry alone: no decision reads them."""

    iterations: int = 0
    inner_iterations: int = 0
    init_iterations: int = 0
    starts_tried: int = 0  # of the paper's methods
    starts_feasible: int = 0


class Context:
    """The settings, a source of random numbers, and places to report to. It holds no result."""

    __slots__ = ("_generator", "counters", "memory_limit", "settings", "stream", "trace")

    def __init__(self, settings: Settings, memory_limit: float = math.inf, trace: TraceLog = NO_TRACE) -> None:
        self.settings, self.memory_limit, self.trace = settings, memory_limit, trace
        self.stream, self.counters = new_stream(settings.seed), Counters()
        self._generator: np.random.Generator | None = None

    @property
    def generator(self) -> np.random.Generator:
        """Made on first use, as that takes a fifth of an ordinary solve."""
        self._generator = self._generator or np.random.default_rng(self.settings.seed)
        return self._generator

    def affords(self, cost: Cost, deadline: Deadline) -> bool:
        return cost.bytes <= self.memory_limit and deadline.allows(cost.seconds)

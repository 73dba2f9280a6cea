"""Many subbands under one budget."""

import math
import threading
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from beamcast.solver.compute.clock import now
from beamcast.solver.errors import ProblemError
from beamcast.solver.pipeline import solve_problem, usual_seconds
from beamcast.solver.problem import Problem, as_numbers, make_problem
from beamcast.solver.solution import Solution

# A neighbour's beams are a useful start if the users' channels are on average this alike. Below it they cost more
# sweeps than they save.
_NEIGHBOURLY = 0.98
_OVERHEAD_SECONDS = 200e-6  # of a subband, outside the kernels


def make_subbands(
    channels: ArrayLike, groups: Iterable[Iterable[int]], *, warm_start: ArrayLike | None = None, **fields: Any
) -> list[Problem]:
    """Check each subband, or raise ProblemError."""
    stack = as_numbers("channels", channels)
    if stack.ndim != 3 or not stack.size:
        fault = f"has shape {list(stack.shape)}; it must be subbands × users × antennas, and not empty"
        raise ProblemError("channels", fault)
    starts = None if warm_start is None else as_numbers("warm_start", warm_start)
    if starts is not None and (starts.ndim != 3 or len(starts) != len(stack)):
        raise ProblemError(
            "warm_start", f"has shape {list(starts.shape)}, not {len(stack)} subbands × groups × antennas"
        )
    problems = []
    for k, matrix in enumerate(stack):
        try:
            problems.append(make_problem(matrix, groups, warm_start=None if starts is None else starts[k], **fields))
        except ProblemError as error:
            if error.field not in ("channels", "warm_start"):
                raise
            raise ProblemError(error.field, f"subband {k}: {error.fault}") from None
    return problems


def _alike(first: Problem, second: Problem) -> bool:
    overlap = abs(np.vecdot(first.channels, second.channels))[second.users]
    return bool(
        overlap.size and (overlap / np.sqrt(first.gains * second.gains + 1e-300)[second.users]).mean() > _NEIGHBOURLY
    )


class Band:
    """Subbands cut into stretches of neighbours, which any number of threads may work through.

    The cuts do not depend on the threads, so neither do the beams.
    """

    STRETCH = 9

    def __init__(self, problems: list[Problem], deadline: float, threads: int, memory_limit: float = math.inf) -> None:
        self._problems, self._deadline, self._memory_limit = problems, deadline, memory_limit
        self._solutions: dict[int, Solution] = {}
        self._lock, self._unstarted = threading.Lock(), len(problems)
        self.firsts = range(0, len(problems), self.STRETCH)
        self._threads = min(threads, len(self.firsts))
        self._usual = [usual_seconds(problem) + _OVERHEAD_SECONDS for problem in problems]
        self._usual_left = sum(self._usual)

    def solve(self, k: int) -> tuple[Solution, int | None]:
        """Solve subband k in its share of the time that is left. Also returns the next of its stretch, if any."""
        problem = self._problems[k]
        borrows = k % self.STRETCH and problem.warm_start is None and problem.settings.solver != "sdr"
        if borrows and _alike(self._problems[k - 1], problem):
            problem = replace(problem, warm_start=self._solutions[k - 1].beamformers.astype(complex))
        with self._lock:
            in_stretch = min(self.STRETCH - k % self.STRETCH, len(self._problems) - k)
            turns, self._unstarted = max(self._unstarted / self._threads, in_stretch), self._unstarted - 1
            self._usual_left -= self._usual[k]
        began = now()
        share = (self._deadline - began) / turns
        if problem.is_plain_descent:
            # A hard subband may also have half of what the others will hardly need
            share = max(share, (self._deadline - began - self._usual_left) / 2)
        self._solutions[k] = solve_problem(problem, began + share, self._memory_limit)
        return self._solutions[k], k + 1 if in_stretch > 1 else None

    def solutions(self) -> list[Solution]:
        return [self._solutions[k] for k in range(len(self._problems))]

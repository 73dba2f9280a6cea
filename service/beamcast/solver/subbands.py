"""Many subbands under one budget."""

import math
import threading
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from beamcast.solver import fast_path
from beamcast.solver.checks import check_problem
from beamcast.solver.errors import ProblemError
from beamcast.solver.estimates import usual_seconds
from beamcast.solver.methods.registry import METHODS
from beamcast.solver.model.deadline import Deadline
from beamcast.solver.model.problem import Problem, as_numbers
from beamcast.solver.pipeline import solve_problem
from beamcast.solver.solution import Solution

# A neighbour's beams are a useful start if the users' channels are on average this alike. Below it they cost more
# sweeps than they save.
_LEAST_CORRELATION = 0.98
_OVERHEAD_SECONDS = 200e-6  # of a subband, outside the kernels


def check_subbands(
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
            problems.append(check_problem(matrix, groups, warm_start=None if starts is None else starts[k], **fields))
        except ProblemError as error:
            if error.field not in ("channels", "warm_start"):
                raise
            raise ProblemError(error.field, f"subband {k}: {error.fault}") from None
    return problems


def _alike(first: Problem, second: Problem) -> bool:
    overlap = abs(np.vecdot(first.channels, second.channels))[second.users]
    return bool(
        overlap.size
        and (overlap / np.sqrt(first.user_data.gain * second.user_data.gain + 1e-300)[second.users]).mean()
        > _LEAST_CORRELATION
    )


class Band:
    """Subbands cut into chunks of neighbours, which any number of threads may work through.

    The cuts do not depend on the threads, so neither do the beams.
    """

    CHUNK = 9

    def __init__(
        self, problems: list[Problem], deadline: Deadline, threads: int, memory_limit: float = math.inf
    ) -> None:
        self._problems, self._deadline, self._memory_limit = problems, deadline, memory_limit
        self._solutions: dict[int, Solution] = {}
        self._lock, self._unstarted = threading.Lock(), len(problems)
        self.firsts = range(0, len(problems), self.CHUNK)
        self._threads = min(threads, len(self.firsts))
        self._usual = [usual_seconds(problem) + _OVERHEAD_SECONDS for problem in problems]
        self._usual_left = sum(self._usual)

    def solve(self, k: int) -> tuple[Solution, int | None]:
        """Solve subband k in its share of the time that is left. Also returns the next of its chunk, if any."""
        problem = self._problems[k]
        borrows = (
            k % self.CHUNK and problem.warm_start is None and "warm_start" in METHODS[problem.settings.solver].supports
        )
        if borrows and _alike(self._problems[k - 1], problem):
            problem = replace(problem, warm_start=self._solutions[k - 1].beamformers.astype(complex))
        with self._lock:
            in_chunk = min(self.CHUNK - k % self.CHUNK, len(self._problems) - k)
            turns, self._unstarted = max(self._unstarted / self._threads, in_chunk), self._unstarted - 1
            self._usual_left -= self._usual[k]
        remaining = self._deadline.remaining()
        share = remaining / turns
        if fast_path.is_allowed(problem):
            # A hard subband may also have half of what the others will hardly need
            share = max(share, (remaining - self._usual_left) / 2)
        self._solutions[k] = solve_problem(problem, self._deadline.earlier(remaining - share), self._memory_limit)
        return self._solutions[k], k + 1 if in_chunk > 1 else None

    def solutions(self) -> list[Solution]:
        return [self._solutions[k] for k in range(len(self._problems))]

"""One job's way through the pool."""

import asyncio
import threading
from collections.abc import Awaitable, Callable
from functools import partial
from typing import NamedTuple

from beamcast.server.engine.errors import Abandoned, Expired
from beamcast.server.engine.intake import SolveJob
from beamcast.server.engine.pool import Pool, Ticket
from beamcast.solver.estimates import usual_seconds
from beamcast.solver.kernels.clock import now
from beamcast.solver.model.deadline import Deadline
from beamcast.solver.pipeline import solve_problem
from beamcast.solver.solution import Solution, SubbandSolution
from beamcast.solver.subbands import Band

# For the solver to wind up and the event loop to wake. A very short budget spares less, or nothing would be left.
_HAND_BACK_SECONDS = 150e-6
_JOINING_SHARE = 0.25  # joining the subbands' replies, against making them


class Answer(NamedTuple):
    job: SolveJob
    body: bytes
    solutions: list[Solution]


class _Encoded(NamedTuple):
    parts: dict[int, bytes]  # by subband
    lock: threading.Lock


class Execution:
    """Made and awaited on the event loop. Its steps run on the workers, which also encode the reply."""

    def __init__(self, job: SolveJob, arrival: float, pool: Pool) -> None:
        first = job.problems[0]
        self._job, self._arrival, self._pool = job, arrival, pool
        self.deadline = arrival + first.settings.time_budget_ms / 1e3
        self._reply_seconds = job.style.cost(first.groups, *first.channels.shape[::-1]).seconds
        self._hand_back_seconds = min(_HAND_BACK_SECONDS, (self.deadline - arrival) / 8)
        self._loop = asyncio.get_running_loop()
        self._outcome: asyncio.Future[Answer] = self._loop.create_future()

    async def answer(self, caller_gone: Callable[[], Awaitable[object]]) -> Answer:
        """Raises Overloaded, Expired, Abandoned, or whatever the solver did."""
        ticket = self._pool.submit(self.deadline, partial(self._guarded, self._start))
        if ticket is None and not self._job.has_subbands:
            return await self._outcome
        watcher = asyncio.ensure_future(caller_gone())
        watcher.add_done_callback(lambda _: self._settle(Abandoned()))
        timer = self._loop.call_later(self.deadline - now(), self._expire, ticket)
        try:
            return await self._outcome
        finally:
            timer.cancel()
            watcher.cancel()
            if ticket is not None:
                self._pool.withdraw(ticket)

    def _expired(self) -> Expired:
        budget, spent = 1e3 * (self.deadline - self._arrival), 1e3 * (now() - self._arrival)
        return Expired(f"time_budget_ms: {budget:g} ran out; decoding and waiting for a worker took {spent:.3g}")

    def _expire(self, ticket: Ticket | None) -> None:
        if ticket is None or self._outcome.done():
            return
        if now() < self.deadline:  # the loop's timers count whole milliseconds
            self._loop.call_later(max(self.deadline - now(), 1e-3), self._expire, ticket)
        elif self._pool.withdraw(ticket):
            self._settle(self._expired())

    def _settle(self, outcome: Answer | Exception) -> None:
        if self._outcome.done():
            return
        if isinstance(outcome, Exception):
            self._outcome.set_exception(outcome)
        else:
            self._outcome.set_result(outcome)

    def _guarded(self, step: Callable[[], Answer | None]) -> None:
        """On a worker. A step that fails, fails this job alone."""
        outcome: Answer | Exception | None
        try:
            outcome = None if self._outcome.done() else step()
        except Exception as error:
            outcome = error
        if outcome is not None and not self._loop.is_closed():
            self._loop.call_soon_threadsafe(self._settle, outcome)

    def _encode(self, solution: Solution, began: float) -> bytes:
        solution.telemetry.queue_ms = 1e3 * (began - self._arrival)
        return self._job.style.encode(self._job.labels.attach(solution))

    def _is_hopeless(self, began: float) -> bool:
        """Whether waiting has left too little time for a real answer.

        Under overload, a queue in order of deadline would otherwise start every request with nearly none.
        """
        left = self.deadline - began
        needed = usual_seconds(self._job.problems[0]) + self._hand_back_seconds + self._reply_seconds
        return left < min(needed, began - self._arrival)

    def _start(self) -> Answer | None:
        job, began = self._job, now()
        if began >= self.deadline or (self._pool.depth and self._is_hopeless(began)):
            raise self._expired()
        deadline = Deadline(self.deadline - self._hand_back_seconds - self._reply_seconds)
        if not job.has_subbands:
            solution = solve_problem(job.problems[0], deadline, job.spare_memory)
            return Answer(job, self._encode(solution, began), [solution])

        joining = _JOINING_SHARE * self._reply_seconds * len(job.problems)
        band = Band(job.problems, deadline.earlier(joining), self._pool.workers, job.spare_memory)
        encoded = _Encoded({}, threading.Lock())
        for first in band.firsts[1:]:
            self._follow_up(band, encoded, first)
        return self._solve_chunk(band, encoded, 0)

    def _follow_up(self, band: Band, encoded: _Encoded, k: int) -> None:
        self._pool.follow_up(partial(self._guarded, partial(self._solve_chunk, band, encoded, k)))

    def _solve_chunk(self, band: Band, encoded: _Encoded, k: int | None) -> Answer | None:
        """Whichever worker ends the last subband returns the answer."""
        while k is not None and not self._outcome.done():
            began, (solution, following) = now(), band.solve(k)
            part = self._encode(solution, began)
            with encoded.lock:
                encoded.parts[k] = part
                is_last = len(encoded.parts) == len(self._job.problems)
            if is_last:
                solutions, parts = band.solutions(), [part for _, part in sorted(encoded.parts.items())]
                return Answer(self._job, self._job.style.join(SubbandSolution.of(solutions), parts), solutions)
            if following is not None and self._pool.is_wanted():
                self._follow_up(band, encoded, following)
                break
            k = following
        return None

"""Small requests that reached the event loop together, and wait for it in order of deadline.

Answered as they are read, they would wait in their sockets instead: unseen, in no order, and ahead of health checks.
"""

import asyncio
import heapq
import itertools

from beamcast.server.engine.pool import Task, Ticket
from beamcast.solver.kernels.clock import now

_USUAL_TURN_SECONDS, _LONGEST_TURN_SECONDS = 1.5e-3, 25e-3  # after a turn, the loop reads its sockets again
_TURN_OVER_READING = 8


class Backlog:
    """For use on the event loop alone."""

    def __init__(self) -> None:
        self._waiting: list[Ticket] = []
        self._arrivals, self._is_scheduled, self._may_be_long = itertools.count(), False, True

    def __len__(self) -> int:
        return len(self._waiting)

    def add(self, deadline: float, task: Task) -> Ticket:
        heapq.heappush(self._waiting, ticket := Ticket(deadline, next(self._arrivals), task, False))
        self._schedule()
        return ticket

    def withdraw(self, ticket: Ticket) -> None:
        self._waiting.remove(ticket)
        heapq.heapify(self._waiting)

    def run_expired(self) -> None:
        while self._waiting and self._waiting[0].deadline < now():
            heapq.heappop(self._waiting).task()

    def keep_next_turn_short(self) -> None:
        self._may_be_long = False

    def _schedule(self) -> None:
        if self._waiting and not self._is_scheduled:
            self._is_scheduled = True
            asyncio.get_running_loop().call_soon(self._take_turn, now())

    def _take_turn(self, scheduled: float) -> None:
        """Refusing a flood takes time too. Where budgets allow it, a longer turn slows the senders down instead."""
        began = now()
        spare = self._waiting[0].deadline - began if self._waiting and self._may_be_long else 0.0
        self._is_scheduled, self._may_be_long = False, True
        longer = min(_TURN_OVER_READING * (began - scheduled), spare / 2, _LONGEST_TURN_SECONDS)
        end = began + max(_USUAL_TURN_SECONDS, longer)
        try:
            while self._waiting and now() < end:
                heapq.heappop(self._waiting).task()
        finally:
            self._schedule()

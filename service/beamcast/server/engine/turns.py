"""The event loop's turns at the queue. Small requests that are read together wait there, in order of deadline."""

import asyncio

from beamcast.server.engine.pool import Kind, Pool
from beamcast.solver.kernels.clock import now

_USUAL_TURN_SECONDS, _LONGEST_TURN_SECONDS = 1.5e-3, 25e-3  # after a turn, the loop reads its sockets again
_TURN_OVER_READING = 8


class Turns:
    """For use on the event loop alone."""

    def __init__(self, pool: Pool) -> None:
        self._pool, self._is_scheduled, self._may_be_long = pool, False, True
        self._request_seconds, self._worked_seconds = _USUAL_TURN_SECONDS, 0.0

    def wait(self, deadline: float) -> asyncio.Future[None]:
        turn: asyncio.Future[None] = asyncio.get_running_loop().create_future()

        def wake() -> None:
            if not turn.cancelled():
                turn.set_result(None)

        self._pool.wait_for_the_loop(deadline, wake)
        self._schedule()
        return turn

    def note_work(self, seconds: float) -> None:
        """What a request took once its turn had come."""
        self._worked_seconds += seconds
        self._request_seconds += (seconds - self._request_seconds) / 8

    def wake_expired(self) -> None:
        while (ticket := self._pool.first(Kind.ON_THE_LOOP)) and ticket.deadline < now():
            self._pool.run(ticket)

    def keep_next_short(self) -> None:
        self._may_be_long = False

    def _schedule(self) -> None:
        if not self._is_scheduled:
            self._is_scheduled, self._worked_seconds = True, 0.0
            asyncio.get_running_loop().call_soon(self._take, now())

    def _take(self, scheduled: float) -> None:
        """Refusing a flood takes time too. Where budgets allow it, a longer turn slows the senders down instead."""
        began, ticket = now(), self._pool.first(Kind.ON_THE_LOOP)
        spare = ticket.deadline - began if ticket and self._may_be_long else 0.0
        reading = began - scheduled - self._worked_seconds
        self._is_scheduled, self._may_be_long = False, True
        seconds = max(_USUAL_TURN_SECONDS, min(_TURN_OVER_READING * reading, spare / 2, _LONGEST_TURN_SECONDS))
        while ticket and seconds > 0:
            self._pool.run(ticket)
            seconds, ticket = seconds - self._request_seconds, self._pool.first(Kind.ON_THE_LOOP)
        if ticket:
            self._schedule()

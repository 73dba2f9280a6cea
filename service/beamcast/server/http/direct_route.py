"""POST /v1/solve for a small body that is already whole, on the event loop and without ASGI."""

import asyncio
import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple, Protocol

from beamcast.server.engine.engine import Engine, Phase
from beamcast.server.engine.execution import Answer, Execution
from beamcast.server.engine.intake import stated_budget_ms
from beamcast.server.engine.pool import Ticket
from beamcast.server.http.exchange import CLIENT_GONE, SINGLE, Decoded, decode, record, refusal_for
from beamcast.server.http.uploads import SMALL_BYTES
from beamcast.solver.kernels.clock import now
from beamcast_api.errors import ServiceError

# Another caller's request that is read this soon after a reply was waiting for it, and more may be.
_BACK_TO_BACK_SECONDS = 200e-6


class Wait(NamedTuple):
    """The ways to end a request's wait, in the backlog or for the pool."""

    hurry: Callable[[], None]  # more has come on its connection: answer it now, or hand it over
    abandon: Callable[[], None]  # its caller has gone


class Caller(Protocol):
    """Exactly one of the methods is called for each request, unless it is abandoned. Each clears `wait`."""

    wait: Wait | None

    def send_answer(self, kind: str, body: bytes, seconds: float) -> None: ...

    def send_refusal(self, refusal: ServiceError) -> None: ...

    def hand_over(self, begun: Execution | None) -> None: ...


class DirectRoute:
    def __init__(self, engine: Engine) -> None:
        self._engine, self._last_caller, self._last_ended = engine, 0, -math.inf

    def take(self, caller: Caller, headers: dict[bytes, bytes], body: bytes) -> None:
        engine, arrival = self._engine, now()
        if engine.phase is not Phase.READY:
            caller.hand_over(None)
            return
        try:
            engine.check_room()
            decoded = decode(body, headers)
        except Exception as error:
            self._refuse(caller, error)
            return
        if engine.backlog or (arrival - self._last_ended < _BACK_TO_BACK_SECONDS and id(caller) != self._last_caller):
            due = arrival + stated_budget_ms(decoded.fields, engine.settings) / 1e3
            ticket = engine.backlog.add(due, partial(self._begin, caller, decoded, arrival, due))
            caller.wait = Wait(partial(self._take_out_of_turn, ticket), partial(self._drop, ticket))
        else:
            self._begin(caller, decoded, arrival, math.inf)

    def note_connection(self) -> None:
        """The loop accepts only one between two turns of the backlog, and more may wait."""
        self._engine.backlog.keep_next_turn_short()

    def _take_out_of_turn(self, ticket: Ticket) -> None:
        self._engine.backlog.withdraw(ticket)
        ticket.task()

    def _drop(self, ticket: Ticket) -> None:
        self._engine.backlog.withdraw(ticket)
        self._engine.metrics.count_request(SINGLE, CLIENT_GONE)

    def _begin(self, caller: Caller, decoded: Decoded, arrival: float, due: float) -> None:
        engine = self._engine
        try:
            engine.check_time_left(arrival, due)
            begun = engine.begin(decoded.job(SINGLE, engine.settings), arrival)
        except Exception as error:
            self._refuse(caller, error)
            return
        if isinstance(begun, Answer):
            self._send(caller, begun)
        else:
            self._wait_for_pool(caller, begun)
        self._last_caller, self._last_ended = id(caller), now()

    def _wait_for_pool(self, caller: Caller, execution: Execution) -> None:
        """Setting up an ASGI call now would keep the GIL from the worker, just as it wakes."""
        engine = self._engine

        def hand_over() -> None:
            engine.open_requests -= 1
            caller.hand_over(execution)

        def close() -> None:
            engine.open_requests -= 1
            execution.close()

        def abandon() -> None:
            close()
            engine.metrics.count_request(SINGLE, CLIENT_GONE)

        def finish(outcome: asyncio.Future[Answer]) -> None:
            error = None if outcome.cancelled() else outcome.exception()
            if caller.wait is not wait:
                return
            if engine.phase is not Phase.READY or not (error or len(outcome.result().body) <= SMALL_BYTES):
                hand_over()  # which knows how to close the connection, and how to wait for a slow reader
                return
            close()
            if isinstance(error, Exception):
                self._refuse(caller, error)
            else:
                self._send(caller, outcome.result())

        engine.open_requests += 1
        caller.wait = wait = Wait(hand_over, abandon)
        execution.outcome.add_done_callback(finish)

    def _send(self, caller: Caller, answer: Answer) -> None:
        caller.send_answer(answer.job.style.encoding, answer.body, seconds := now() - answer.arrival)
        record(self._engine.metrics, SINGLE, answer, seconds)
        self._engine.metrics.count_request(SINGLE, 200)

    def _refuse(self, caller: Caller, error: Exception) -> None:
        caller.send_refusal(refusal := refusal_for(SINGLE, error))
        self._engine.metrics.count_request(SINGLE, refusal.status)

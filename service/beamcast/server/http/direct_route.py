"""POST /v1/solve for a small body that is already whole, on the event loop and without ASGI."""

import math
from functools import partial
from typing import Protocol

from beamcast.server.engine.engine import Engine, Phase
from beamcast.server.engine.execution import Answer, Execution
from beamcast.server.engine.intake import stated_budget_ms
from beamcast.server.engine.pool import Ticket
from beamcast.server.http.exchange import CLIENT_GONE, SINGLE, Decoded, decode, record, refusal_for
from beamcast.solver.kernels.clock import now
from beamcast_api.errors import ServiceError

# Another caller's request that is read this soon after a reply was waiting for it, and more may be.
_BACK_TO_BACK_SECONDS = 200e-6


class Caller(Protocol):
    """Exactly one of these is called for each request, unless it is abandoned."""

    def send_answer(self, kind: str, body: bytes, seconds: float) -> None: ...

    def send_refusal(self, refusal: ServiceError) -> None: ...

    def hand_over(self, begun: Execution | None) -> None: ...


class DirectRoute:
    def __init__(self, engine: Engine) -> None:
        self._engine, self._last_caller, self._last_ended = engine, 0, -math.inf

    def take(self, caller: Caller, headers: dict[bytes, bytes], body: bytes) -> Ticket | None:
        """Returns a ticket if the request has to wait in the backlog."""
        engine, arrival = self._engine, now()
        if engine.phase is not Phase.READY:
            caller.hand_over(None)
            return None
        try:
            engine.check_room()
            decoded = decode(body, headers)
        except Exception as error:
            self._refuse(caller, error)
            return None
        if engine.backlog or (arrival - self._last_ended < _BACK_TO_BACK_SECONDS and id(caller) != self._last_caller):
            due = arrival + stated_budget_ms(decoded.fields, engine.settings) / 1e3
            return engine.backlog.add(due, partial(self._answer, caller, decoded, arrival, due))
        self._answer(caller, decoded, arrival, math.inf)
        return None

    def note_connection(self) -> None:
        """The loop accepts only one between two turns of the backlog, and more may wait."""
        self._engine.backlog.keep_next_turn_short()

    def hurry(self, ticket: Ticket) -> None:
        """Take it out of turn, as more has come on its connection."""
        self._engine.backlog.withdraw(ticket)
        ticket.task()

    def abandon(self, ticket: Ticket) -> None:
        self._engine.backlog.withdraw(ticket)
        self._engine.metrics.count_request(SINGLE, CLIENT_GONE)

    def _answer(self, caller: Caller, decoded: Decoded, arrival: float, due: float) -> None:
        engine = self._engine
        try:
            engine.check_time_left(arrival, due)
            begun = engine.begin(decoded.job(SINGLE, engine.settings), arrival)
        except Exception as error:
            self._refuse(caller, error)
            return
        if isinstance(begun, Answer):
            caller.send_answer(begun.job.style.encoding, begun.body, seconds := now() - arrival)
            record(engine.metrics, SINGLE, begun, seconds)
            engine.metrics.count_request(SINGLE, 200)
        else:
            caller.hand_over(begun)
        self._last_caller, self._last_ended = id(caller), now()

    def _refuse(self, caller: Caller, error: Exception) -> None:
        caller.send_refusal(refusal := refusal_for(SINGLE, error))
        self._engine.metrics.count_request(SINGLE, refusal.status)

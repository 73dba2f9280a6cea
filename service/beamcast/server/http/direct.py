"""A small slot answered inside the read that completes it, with no task, no ASGI messages and one write.

Where several arrive together, or one needs a worker, they wait without uvicorn too. Anything else is handed to uvicorn
as if it had just arrived. `make bench` times both ways.
"""

import asyncio
from functools import lru_cache

from uvicorn.protocols.http.httptools_impl import STATUS_LINE

from beamcast.server.engine.execution import Execution
from beamcast.server.http.app import App
from beamcast.server.http.connection import Connection
from beamcast.server.http.direct_route import Wait
from beamcast.server.http.exchange import SINGLE
from beamcast.server.http.responses import ADVICE, problem_body
from beamcast.server.http.solve_route import BEGUN
from beamcast.server.http.uploads import SMALL_BYTES
from beamcast_api import media
from beamcast_api.errors import ServiceError

_PATIENCE_SECONDS = 0.1  # for the rest of a body, after which the route's own time limit applies
_ROUTE = SINGLE.encode()
_REPLY = b"%b%bcontent-type: %b\r\ncontent-length: %d\r\n%b\r\n%b"


@lru_cache(8)
def _as_lines(*fields: tuple[bytes, bytes]) -> bytes:
    return b"".join(b"%b: %b\r\n" % field for field in fields)


class DirectConnection(Connection):
    app: App
    _pieces: list[bytes] | None = None  # the body so far, while the request is held here
    _body = b""  # the whole of it, while the direct route has the request
    wait: Wait | None = None
    _body_timer: asyncio.TimerHandle | None = None
    _answered_at = -float("inf")

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self.app.direct_route.note_connection()

    def _may_hold(self) -> bool:
        parser = self.parser
        if self.url != _ROUTE or self.expect_100_continue or self.is_answering() or self.flow.write_paused:
            return False
        self._fields = dict(self.headers)
        is_small = 0 < int(self._fields.get(b"content-length", 0)) <= SMALL_BYTES
        is_plain = parser.get_method() == b"POST" and parser.get_http_version() == "1.1" and parser.should_keep_alive()
        return is_small and is_plain and self.app.is_allowed(self._fields)

    def begin_request(self) -> None:
        if self._may_hold():
            self._pieces = []
        else:
            super().begin_request()

    def _release(self) -> bytes:
        pieces, self._pieces = self._pieces or [], None
        return b"".join(pieces)

    def _begin_asgi(self, body: bytes) -> None:
        super().begin_request()
        super().on_body(body)

    def data_received(self, data: bytes) -> None:
        super().data_received(data)
        if self._pieces is not None and not self._body_timer:
            self._body_timer = self.loop.call_later(_PATIENCE_SECONDS, self._stop_holding)

    def _stop_holding(self) -> None:
        """The timer is left running from request to request, so this may be early for the one that is held."""
        self._body_timer = None
        if self._pieces is not None:
            self._begin_asgi(self._release())

    def connection_lost(self, exc: Exception | None) -> None:
        if self.wait:
            self.wait.abandon()
        self._pieces = self.wait = None
        super().connection_lost(exc)

    def _end_wait(self) -> None:
        """Uvicorn knows nothing of a request that waits here, so it is dealt with before whatever follows it."""
        while self.wait:  # from the backlog it may go on to the pool
            self.wait.hurry()

    def on_message_begin(self) -> None:
        self._end_wait()
        super().on_message_begin()

    def eof_received(self) -> bool:  # type: ignore[override]
        self._end_wait()
        return super().eof_received()

    def on_body(self, body: bytes) -> None:
        if self._pieces is None:
            super().on_body(body)
        else:
            self._pieces.append(body)

    def end_request(self) -> None:
        if self._pieces is None:
            super().end_request()
        else:
            self._body = self._release()
            self.app.direct_route.take(self, self._fields, self._body)

    def hand_over(self, begun: Execution | None) -> None:
        body, self._body, self.wait = self._body, b"", None
        self.scope["state"][BEGUN] = begun
        self._begin_asgi(body)
        super().end_request()

    def send_answer(self, kind: str, body: bytes, seconds: float) -> None:
        self._write(200, kind, b"server-timing: total;dur=%.3f\r\n" % (1e3 * seconds), body)

    def send_refusal(self, refusal: ServiceError) -> None:
        advice = _as_lines(*ADVICE.get(refusal.status, ()))
        self._write(refusal.status, media.PROBLEM, advice, problem_body(refusal.status, refusal.detail))

    def _write(self, status: int, kind: str, lines: bytes, body: bytes) -> None:
        self._body, self.wait, self._answered_at = b"", None, self.loop.time()
        if not self.transport.is_closing():
            usual = _as_lines(*self.server_state.default_headers)
            self.transport.write(_REPLY % (STATUS_LINE[status], usual, kind.encode(), len(body), lines, body))

    def timeout_keep_alive_handler(self) -> None:
        """Replies from here leave the timer running, which is cheaper than setting it anew for each."""
        left = self._answered_at + self.timeout_keep_alive - self.loop.time()
        if left > 0 or self._pieces is not None or self.wait:
            self.timeout_keep_alive_task = self.loop.call_later(max(left, 1.0), self.timeout_keep_alive_handler)
        else:
            super().timeout_keep_alive_handler()

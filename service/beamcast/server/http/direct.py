"""A small slot answered inside the read that completes it, with no task, no ASGI messages and one write.

Anything else, and any slot that cannot be answered at once, is handed to uvicorn as if it had just arrived.
`make bench` times both ways.
"""

import asyncio
from functools import lru_cache

from beamcast.server.http.app import App
from beamcast.server.http.connection import Connection
from beamcast.server.http.solve_route import BEGUN, SINGLE
from beamcast.server.http.uploads import SMALL_BYTES

_PATIENCE_SECONDS = 0.1  # for the rest of a body, after which the route's own time limit applies
_ROUTE = SINGLE.encode()
_HEAD = b"HTTP/1.1 200 OK\r\n%bcontent-type: %b\r\ncontent-length: %d\r\nserver-timing: total;dur=%.3f\r\n\r\n%b"


@lru_cache(1)
def _as_lines(*fields: tuple[bytes, bytes]) -> bytes:
    return b"".join(b"%b: %b\r\n" % field for field in fields)


class DirectConnection(Connection):
    app: App
    _pieces: list[bytes] | None = None  # the body so far, while the request is held here
    _body_timer: asyncio.TimerHandle | None = None
    _answered_at = -float("inf")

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

    def _release(self) -> list[bytes]:
        pieces, self._pieces = self._pieces or [], None
        return pieces

    def _hand_over(self, pieces: list[bytes]) -> None:
        super().begin_request()
        super().on_body(b"".join(pieces))

    def data_received(self, data: bytes) -> None:
        super().data_received(data)
        if self._pieces is not None and not self._body_timer:
            self._body_timer = self.loop.call_later(_PATIENCE_SECONDS, self._stop_waiting)

    def _stop_waiting(self) -> None:
        """The timer is left running from request to request, so this may be early for the one that is held."""
        self._body_timer = None
        if self._pieces is not None:
            self._hand_over(self._release())

    def connection_lost(self, exc: Exception | None) -> None:
        self._release()
        super().connection_lost(exc)

    def on_body(self, body: bytes) -> None:
        if self._pieces is None:
            super().on_body(body)
        else:
            self._pieces.append(body)

    def end_request(self) -> None:
        if self._pieces is not None:
            pieces = self._release()
            outcome = self.app.solve_route.answer_at_once(self._fields, b"".join(pieces), self._write)
            if outcome is True:
                self._answered_at = self.loop.time()
                return
            self.scope["state"][BEGUN] = outcome
            self._hand_over(pieces)
        super().end_request()

    def _write(self, kind: str, body: bytes, seconds: float) -> None:
        usual = _as_lines(*self.server_state.default_headers)
        self.transport.write(_HEAD % (usual, kind.encode(), len(body), 1e3 * seconds, body))

    def timeout_keep_alive_handler(self) -> None:
        """Replies from here leave the timer running, which is cheaper than setting it anew for each."""
        left = self._answered_at + self.timeout_keep_alive - self.loop.time()
        if left > 0 or self._pieces is not None:
            self.timeout_keep_alive_task = self.loop.call_later(max(left, 1.0), self.timeout_keep_alive_handler)
        else:
            super().timeout_keep_alive_handler()

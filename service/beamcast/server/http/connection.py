"""Uvicorn's HTTP/1.1, with bounds on a request's head."""

import asyncio
import re

from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

_MOST_HEAD_BYTES, _MOST_HEAD_SECONDS = 64 << 10, 10.0
_UPGRADE = re.compile(rb"\r\nupgrade:", re.IGNORECASE)


class Connection(HttpToolsProtocol):
    _head_bytes: int | None = 0  # None while a body is being read
    _head_timer: asyncio.TimerHandle | None = None

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._close_in(self.config.timeout_keep_alive)

    def connection_lost(self, exc: Exception | None) -> None:
        self._close_in(None)
        super().connection_lost(exc)

    def _close_in(self, seconds: float | None) -> None:
        if self._head_timer:
            self._head_timer.cancel()
        self._head_timer = None if seconds is None else self.loop.call_later(seconds, self.transport.close)

    def data_received(self, data: bytes) -> None:
        before = self._head_bytes
        if before is not None:
            self._head_bytes, end = before + len(data), data.find(b"\r\n\r\n")
            # Java's client and curl --http2 offer an upgrade, and httptools would then skip the body
            if offer := _UPGRADE.search(data, 0, len(data) if end < 0 else end):
                data = data[: offer.start()] + b"\r\ndeclined:" + data[offer.end() :]
        super().data_received(data)
        if self._head_bytes and self._head_bytes > _MOST_HEAD_BYTES and not self.transport.is_closing():
            self.send_400_response(f"the request's head is over {_MOST_HEAD_BYTES} bytes")
        elif self._head_bytes and not before and data.strip():  # a stray line break after a body begins no request
            self._close_in(_MOST_HEAD_SECONDS)

    def on_headers_complete(self) -> None:
        self._head_bytes = None
        self._close_in(None)
        super().on_headers_complete()

    def on_message_complete(self) -> None:
        self._head_bytes = 0
        super().on_message_complete()

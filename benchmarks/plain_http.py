"""The thinnest client there is, so that what is timed is the service."""

from http.client import HTTPConnection
from typing import Any
from urllib.parse import urlsplit

import msgspec
import numpy as np

from beamcast_api import arrays, media
from benchmarks.slots import Request


def as_msgpack(request: Request) -> bytes:
    return msgspec.msgpack.encode(request | {"channels": arrays.pack(request["channels"].astype(np.complex64))})


def as_json(request: Request) -> bytes:
    return msgspec.json.encode(request | {"channels": arrays.split(request["channels"])})


class Connection:
    def __init__(self, url: str) -> None:
        self._http = HTTPConnection(urlsplit(url).netloc, timeout=120)

    def ask(self, route: str, body: bytes | None = None, kind: str = media.MSGPACK) -> bytes:
        self._http.request("GET" if body is None else "POST", route, body, {"content-type": kind})
        self.response = self._http.getresponse()
        return self.response.read()

    def solve(self, body: bytes, kind: str = media.MSGPACK, route: str = "/v1/solve") -> bytes:
        reply = self.ask(route, body, kind)
        assert self.response.status == 200, reply
        return reply

    def server_ms(self) -> float:
        """Of the last reply."""
        return float(self.response.getheader("server-timing", "").rpartition("=")[2])


def decoded(reply: bytes) -> Any:
    return msgspec.msgpack.decode(reply)

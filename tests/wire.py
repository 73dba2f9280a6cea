"""Requests as another language's client would write them, and waiting on a service."""

import json
import os
import re
import shutil
import socket
import time
from http.client import HTTPConnection
from urllib.parse import urlsplit

import httpx
import msgspec
import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.slots import slot

JSON, MSGPACK = {"content-type": "application/json"}, {"content-type": "application/msgpack"}


def split(array):
    return {"re": array.real.tolist(), "im": array.imag.tolist()}


def packed(array):
    return {"dtype": array.dtype.name, "shape": array.shape, "data": array.tobytes()}


def body(request, form=split):
    return {name: form(value) if isinstance(value, np.ndarray) else value for name, value in request.items()}


def as_json(request):
    return json.dumps(body(request)).encode()


def as_msgpack(request):
    return msgspec.msgpack.encode(body(request, packed))


def lasting(milliseconds, **fields):
    """A request that keeps a worker busy for its whole budget."""
    return slot(restarts=10**9, time_budget_ms=milliseconds, **fields)


def address(url):
    return urlsplit(url).hostname, urlsplit(url).port


def begin(url, request, route="/v1/solve"):
    """Send a request, and leave its reply to be fetched with `getresponse`."""
    connection = HTTPConnection(*address(url), timeout=60)
    connection.request("POST", route, as_json(request), JSON)
    return connection


def post(request, more=b""):
    body = as_json(request)
    return b"POST /v1/solve HTTP/1.1\r\nHost: test\r\n%bContent-Length: %d\r\n\r\n%b" % (more, len(body), body)


def connect(url):
    connection = socket.create_connection(address(url), timeout=30)
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return connection


def read_slots(connection, count):
    """The label `slot` of each reply."""
    labels = []
    with connection.makefile("rb") as stream:
        for _ in range(count):
            assert stream.readline() == b"HTTP/1.1 200 OK\r\n"
            head = b"".join(iter(stream.readline, b"\r\n"))
            labels.append(json.loads(stream.read(int(re.search(rb"content-length: (\d+)", head)[1])))["slot"])
    return labels


def metric(url, name, **labels):
    families = text_string_to_metric_families(httpx.get(f"{url}/metrics", trust_env=False).text)
    samples = [sample for family in families for sample in family.samples if sample.name == f"beamcast_{name}"]
    return sum(sample.value for sample in samples if labels.items() <= sample.labels.items())


def wait_until(holds, seconds=30):
    give_up = time.monotonic() + seconds
    while not holds():
        assert time.monotonic() < give_up, "it did not come to hold"
        time.sleep(0.01)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def missing(name):
    (pytest.fail if os.environ.get("REQUIRE_TOOLS") else pytest.skip)(f"{name} is not installed")


def tool(name):
    path = shutil.which(name, path=os.environ["PATH"] + os.pathsep + "/usr/sbin")
    if path is None:
        missing(name)
    return path

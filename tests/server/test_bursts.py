"""Small requests that reach the event loop together. The service is paused while they are sent, so that they do."""

import contextlib
import os
import signal
import socket
from http.client import HTTPResponse

import pytest

from beamcast.cli.local_service import LocalService
from tests.slots import slot
from tests.wire import connect, metric, post, read_slots, wait_until

# Otherwise a busy machine could part two requests that were read together
PROGRAM = """
from beamcast.cli.main import app
from beamcast.server.engine import turns

turns._BACK_TO_BACK_SECONDS = 1e9
app()
"""
QUEUE = 8


@pytest.fixture(scope="module")
def running():
    flags = ["--workers", "1", "--queue-size", str(QUEUE), "--log-level", "debug"]
    with LocalService(*flags, program=("-c", PROGRAM)) as service:
        yield service
    assert [entry for entry in service.log if entry["level"] == "error"] == []


@contextlib.contextmanager
def burst(service, messages, half_close=False):
    with contextlib.ExitStack() as stack:
        connections = [stack.enter_context(connect(service.url)) for _ in range(len(messages) + 1)]
        for connection in connections:
            connection.sendall(post(slot(slot=-1)))
            read_slots(connection, 1)
        connections.pop()  # the caller that was answered last would not have to wait
        service.process.send_signal(signal.SIGSTOP)
        try:
            os.waitpid(service.process.pid, os.WUNTRACED)
            for connection, message in zip(connections, messages, strict=True):
                connection.sendall(message)
                if half_close:
                    connection.shutdown(socket.SHUT_WR)
        finally:
            service.process.send_signal(signal.SIGCONT)
        yield connections


def reply(connection):
    response = HTTPResponse(connection)
    response.begin()
    response.read()
    return response


@pytest.mark.parametrize("more", [b"", b"Connection: close\r\n"])
def test_the_earliest_deadline_is_answered_first(running, more):
    seconds, cell = [50, 10, 40, 20, 60, 30], f"order {more}"
    with burst(running, [post(slot(slot=s, cell_id=cell, time_budget_ms=1e3 * s), more) for s in seconds]) as sockets:
        assert [read_slots(connection, 1)[0] for connection in sockets] == seconds

    def order():
        return [entry["slot"] for entry in running.log if entry.get("cell_id") == cell]

    wait_until(lambda: len(order()) == len(seconds))
    assert order() == sorted(seconds)


def test_those_beyond_the_queue_get_429_and_keep_their_connections(running):
    with burst(running, [post(slot(slot=1))] * (QUEUE + 5)) as connections:
        replies = [*map(reply, connections)]
        assert sorted(one.status for one in replies) == [200] * (QUEUE + 1) + [429] * 4
        assert {one.getheader("retry-after") for one in replies if one.status == 429} == {"1"}
        for connection in connections:
            connection.sendall(post(slot(slot=2)))
            assert read_slots(connection, 1) == [2]


def test_a_late_or_wrong_request_harms_no_other(running):
    budgets = {1e-3: 504, -1: 422, "soon": 422, 1e9: 422, 5000: 200}
    before = metric(running.url, "requests_total", code="504")
    with burst(running, [post(slot(time_budget_ms=budget)) for budget in budgets]) as connections:
        assert [reply(connection).status for connection in connections] == [*budgets.values()]
    assert metric(running.url, "requests_total", code="504") == before + 1


@pytest.mark.parametrize("half_close", [False, True])
@pytest.mark.parametrize("restarts", [[0], [1], [0, 0], [1, 0], [0, 1, 0]])
def test_whatever_follows_a_waiting_request_is_answered_after_it(running, restarts, half_close):
    pipelined = b"".join(post(slot(slot=k, restarts=count)) for k, count in enumerate(restarts))
    with burst(running, [pipelined] * 3, half_close) as connections:
        assert [read_slots(connection, len(restarts)) for connection in connections] == [[*range(len(restarts))]] * 3
    assert metric(running.url, "queue_depth") == 0

"""HTTP as clients really speak it, byte by byte."""

import asyncio
import json
import re
import socket
import time
from urllib.parse import urljoin

import pytest

from beamcast.cli.local_service import LocalService
from beamcast_api import AsyncClient, BodyTooLarge, QueueFull, Unauthorized
from tests.gate import Gate
from tests.slots import rayleigh, slot
from tests.wire import begin, body, connect, lasting, metric, post, read_slots, wait_until

UPGRADE = b"Connection: Upgrade, HTTP2-Settings\r\nUpgrade: h2c\r\nHTTP2-Settings: AAMAAABk\r\n"


@pytest.fixture(scope="module")
def gate(tmp_path_factory):
    return Gate(tmp_path_factory.mktemp("gate"))


@pytest.fixture(scope="module")
def tight(gate):
    flags = ["--workers", "1", "--queue-size", "0", "--max-body-bytes", "20000000", "--keep-alive-seconds", "2"]
    with gate.service(*flags) as running:
        yield running.url
    assert [entry for entry in running.log if entry["level"] == "error"] == []


@pytest.mark.parametrize("more", [b"", UPGRADE])
@pytest.mark.parametrize("cut", [1, 30, 78, 82, 150, 600])
def test_a_request_may_be_cut_anywhere(service, more, cut):
    with connect(service.url) as connection:
        message = post(slot(slot=1), more)
        connection.sendall(message[:cut])
        time.sleep(0.15 if cut == 600 else 0.01)
        connection.sendall(message[cut:])
        assert read_slots(connection, 1) == [1]


@pytest.mark.parametrize("more", [b"", UPGRADE])
def test_pipelined_requests_are_answered_in_order_whichever_way_they_go(service, more):
    with connect(service.url) as connection:
        connection.sendall(b"".join(post(slot(slot=k, restarts=k % 3 // 2), more) for k in range(9)))
        assert read_slots(connection, 9) == [*range(9)]


@pytest.mark.parametrize("restarts", [0, 1])
def test_a_client_that_half_closes_gets_its_replies(service, restarts):
    with connect(service.url) as connection:
        connection.sendall(post(slot(slot=1, restarts=restarts)) + post(slot(slot=2, restarts=restarts)))
        connection.shutdown(socket.SHUT_WR)
        assert read_slots(connection, 2) == [1, 2] and connection.recv(1) == b""


def test_it_also_gets_a_reply_without_a_body(service):
    for _ in range(20):
        with connect(service.url) as connection:
            connection.sendall(b"HEAD /livez HTTP/1.1\r\nHost: x\r\n\r\n")
            connection.shutdown(socket.SHUT_WR)
            assert connection.recv(1000).startswith(b"HTTP/1.1 200")


def test_it_also_gets_a_reply_that_takes_a_while(tight, gate):
    with connect(tight) as connection:
        connection.sendall(post(gate.request(slot=7)))
        connection.shutdown(socket.SHUT_WR)
        assert connection.recv(1, socket.MSG_PEEK) == b"H"  # sent ahead, to see whether the client is still there
        gate.open()
        assert read_slots(connection, 1) == [7]


def test_a_head_that_waits_behind_a_long_solve_is_not_taken_for_a_slow_one():
    program = "from beamcast.cli.main import app; from beamcast.server.http import connection as c\n"
    with (
        LocalService(program=("-c", program + "c._MOST_HEAD_SECONDS = 0.3; app()")) as service,
        connect(service.url) as connection,
    ):
        third = post(slot(slot=3))
        connection.sendall(post(lasting(1500, slot=1)) + post(slot(slot=2)) + third[:20])
        wait_until(lambda: metric(service.url, "busy_workers") == 1)
        connection.sendall(third[20:])
        assert read_slots(connection, 3) == [1, 2, 3]
        connection.sendall(third[:20])
        assert connection.recv(1) == b""


@pytest.mark.parametrize("restarts", [0, 1])
def test_a_stray_line_break_does_not_keep_an_idle_connection_open(tight, restarts):
    with connect(tight) as connection:
        connection.sendall(post(slot(slot=1, restarts=restarts)))
        read_slots(connection, 1)
        connection.sendall(b"\r\n")
        assert connection.recv(1) == b""


@pytest.mark.parametrize("restarts", [0, 1])
@pytest.mark.parametrize("ending", [b"", b"\r\n\r\n"])
def test_a_length_counted_in_characters_is_answered_and_named(service, restarts, ending):
    text = json.dumps(body(slot(cell_id="Zürich, Küsnacht", restarts=restarts)), ensure_ascii=False)
    short = b"POST /v1/solve HTTP/1.1\r\nContent-Length: %d\r\n\r\n%b" % (len(text), text.encode())
    with connect(service.url) as connection:
        connection.sendall(post(slot(slot=1, restarts=restarts)) + short + ending)
        replies = b"".join(iter(lambda: connection.recv(65536), b""))
    assert re.findall(rb"HTTP/1.1 (\d+) ", replies) == [b"200", b"400", b"400"]
    assert replies.count(b"counted characters") == 2


@pytest.mark.parametrize("before", [0, 1])
def test_a_broken_chunk_costs_no_earlier_request_its_reply(service, before):
    broken = b"POST /v1/solve HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n2\r\n{}\r\nzz\r\n"
    with connect(service.url) as connection:
        connection.sendall(post(slot(restarts=1)) * before + broken)
        replies = b"".join(iter(lambda: connection.recv(65536), b""))
    assert re.findall(rb"HTTP/1.1 (\d+) ", replies) == [b"200"] * before + [b"400"]


def test_a_body_limit_under_the_size_of_a_small_slot_holds():
    with LocalService("--max-body-bytes", "2000") as limited:
        assert begin(limited.url, slot()).getresponse().status == 413


def refusal(url, subbands, **options):
    async def ask():
        async with AsyncClient(url, **options) as client:
            return await asyncio.gather(client.solve_subbands(**request), return_exceptions=True)

    request = slot(channels=rayleigh(0, 1, 9, 1024).repeat(subbands, 0))
    return [type(asyncio.run(ask())[0]) for _ in range(3)]


def test_an_early_refusal_of_a_large_upload_arrives(tight, gate):
    assert refusal(tight, 270) == [BodyTooLarge] * 3
    held = begin(tight, gate.request())
    wait_until(lambda: metric(tight, "busy_workers") == 1)
    assert refusal(tight, 130) == [QueueFull] * 3
    gate.open()
    assert held.getresponse().status == 200


def test_so_does_a_401(tmp_path, gate):
    (tmp_path / "token").write_text("s3cret")
    with gate.service("--token-file", str(tmp_path / "token")) as guarded:
        assert refusal(guarded.url, 270) == [Unauthorized] * 3


@pytest.mark.parametrize("page", ["/docs", "/docs/"])
def test_the_docs_page_needs_no_other_host_and_loads_behind_a_prefix(http, page):
    links = re.findall(r"""(?:src=|href=|url: )["']([^"']+)""", http.get(page).text)
    places = [urljoin(f"/ran/beams{page}", link) for link in links]
    assert len(places) >= 3 and all(place.startswith("/ran/beams/") for place in places)
    assert all(http.get(place.removeprefix("/ran/beams")).status_code == 200 for place in places)

import json
import threading

import httpx
import numpy as np
import pytest

from beamcast.cli.local_service import LocalService
from beamcast.server.pool import Pool
from beamcast_api import QueueFull
from tests.slots import rayleigh, slot
from tests.wire import begin, lasting, metric, wait_until


def test_the_earliest_deadline_goes_first_and_follow_ups_take_turns():
    pool, gate, order = Pool(workers=1, queue_size=4), threading.Event(), []
    assert pool.submit(0, gate.wait) is None
    tickets = [pool.submit(deadline, lambda d=deadline: order.append(d)) for deadline in (3, 1, 4, 2)]
    with pytest.raises(QueueFull):
        pool.submit(0, gate.wait)
    for name in "ab":
        pool.follow_up(lambda n=name: order.append(n))
    assert pool.withdraw(tickets[3])
    gate.set()
    wait_until(lambda: pool.busy == 0)
    assert order == [1, "a", 3, "b", 4] and not pool.withdraw(tickets[0])


@pytest.fixture(scope="module")
def small():
    with LocalService("--workers", "1", "--queue-size", "2") as running:
        yield running.url


@pytest.fixture
def busy(small):
    """The one worker is taken for a second and a half."""
    first = begin(small, lasting(1500))
    wait_until(lambda: metric(small, "busy_workers") == 1)
    yield small
    assert json.load(first.getresponse())["status"] == "deadline"
    wait_until(lambda: metric(small, "busy_workers") == 0)


def test_a_full_queue_answers_429_while_health_answers_too(busy):
    waiting = [begin(busy, slot()) for _ in range(2)]
    wait_until(lambda: metric(busy, "queue_depth") == 2)
    refused = begin(busy, slot()).getresponse()
    assert (refused.status, refused.getheader("retry-after")) == (429, "1")
    assert httpx.get(f"{busy}/livez", trust_env=False).status_code == 200 and metric(busy, "queue_depth") == 2
    assert [connection.getresponse().status for connection in waiting] == [200, 200]


def test_a_budget_that_runs_out_in_the_queue_answers_504_without_waiting_for_the_worker(busy):
    solves = metric(busy, "solves_total")
    expired = begin(busy, slot(time_budget_ms=20)).getresponse()
    assert expired.status == 504 and "time_budget_ms" in json.load(expired)["detail"]
    assert (metric(busy, "solves_total"), metric(busy, "queue_depth")) == (solves, 0)


def test_a_request_left_with_too_little_time_gives_way_to_those_behind_it(small):
    request = slot(channels=np.ones((1024, 2)), time_budget_ms=1000) | {
        "groups": np.arange(1024).reshape(128, 8).tolist()
    }
    first = begin(small, lasting(700))
    wait_until(lambda: metric(small, "busy_workers") == 1)
    others = [begin(small, request), begin(small, slot())]
    assert [connection.getresponse().status for connection in (first, *others)] == [200, 504, 200]
    assert begin(small, request).getresponse().status == 200


def test_the_work_of_a_client_that_has_gone_is_not_started(busy):
    gone = begin(busy, lasting(60_000))
    wait_until(lambda: metric(busy, "queue_depth") == 1)
    gone.close()
    wait_until(lambda: metric(busy, "requests_total", code="499") == 1)
    assert metric(busy, "queue_depth") == 0


def test_subbands_do_not_starve_a_later_request_and_stop_when_their_client_goes(small):
    band = begin(small, lasting(50_000, channels=rayleigh(0, 273, 9, 16)), "/v1/solve/subbands")
    wait_until(lambda: metric(small, "busy_workers") == 1)
    assert json.load(begin(small, slot()).getresponse())["targets_met"]
    assert metric(small, "requests_total", route="/v1/solve/subbands", code="200") == 0
    band.close()
    wait_until(lambda: metric(small, "busy_workers") == 0, seconds=20)

import asyncio
import subprocess
import sys

import httpx
import numpy as np
import pytest

import beamcast
from beamcast_api import AsyncClient, BudgetExpired, Client, InvalidRequest, ServiceError, Unreachable
from tests.slots import audit, rayleigh, slot, solved
from tests.wire import MSGPACK, as_msgpack, free_port


def test_the_client_answers_as_the_library_does(client):
    request = slot(
        groups=3, certify=True, trace=True, weight_format="bfp9", noise_power=np.ones(9), restarts=np.int64(1)
    )
    request["groups"] = [range(3), np.arange(3, 6), (6, 7)]
    remote, local = audit(request, client.solve(**request)), solved(request)
    assert (remote.quantized.data, remote.certificate.bound) == (local.quantized.data, local.certificate.bound)
    assert len(remote.trace) == len(local.trace) and np.isnan(remote.sinr_db[8])


def test_subbands_keep_their_order(client):
    request = slot(channels=rayleigh(0, 40, 9, 16))
    remote, local = client.solve_subbands(**request), beamcast.solve_subbands(**request)
    assert [one.power for one in remote.subbands] == [one.power for one in local.subbands]
    assert remote.power == local.power


def test_concurrent_async_calls_each_get_their_own_answer(service):
    async def ask():
        async with AsyncClient(service.url) as client:
            band = await client.solve_subbands(**slot(channels=rayleigh(0, 2, 9, 16)))
            assert band.targets_met and (await client.info()).limits.max_antennas == 1024
            return await asyncio.gather(*(client.solve(**slot(seed)) for seed in range(24)))

    assert [reply.power for reply in asyncio.run(ask())] == [solved(slot(seed)).power for seed in range(24)]


def test_errors_are_typed(client):
    with pytest.raises(InvalidRequest, match="noise_power"):
        client.solve(**slot(noise_power=0))
    with pytest.raises(BudgetExpired):
        client.solve(**slot(time_budget_ms=1e-5))
    with Client(f"127.0.0.1:{free_port()}") as lost, pytest.raises(Unreachable):
        lost.solve(**slot())


def test_beams_are_carried_by_group_as_groups_and_users_come_and_go(service):
    request = slot(antennas=32, groups=4, size=4)
    a, b, c, d = request.pop("groups")
    with Client(service.url, carry_beams=True) as client:

        def sweeps(groups, names, **fields):
            changed = request | {"groups": groups, "group_ids": list(names), **fields}
            reply = audit(changed, client.solve(**changed))
            assert reply.power < 1.02 * solved(changed).power
            return reply.telemetry.iterations / solved(changed).telemetry.iterations

        assert sweeps([a, b, c], "abc") == 1
        assert sweeps([c, a, b], "cab") < 0.7
        assert sweeps([c, a, b], "cab", cell_id="another") == 1
        assert sweeps([d, a], "da") == 1
        assert sweeps([a, d], "ad") < 0.7
        sweeps([a[:2], b + c[:1]], "ab")
        assert sweeps([a], "a", channels=request["channels"][:, :16]) == 1


def test_the_client_and_the_help_import_no_solver():
    program = "import sys, beamcast_api, beamcast.cli.main; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0


FORKING = """
import os, sys
import numpy as np
from beamcast_api import Client

client = Client(sys.argv[1], timeout=20)
client.info()

def is_right(target):
    replies = [client.solve(np.eye(2), [[0], [1]], noise_power=1, sinr_target_db=target) for _ in range(100)]
    return all(abs(reply.sinr_db[0] - target) < 0.01 for reply in replies)

children = [os.fork() or os._exit(not is_right(target)) for target in range(1, 4)]
sys.exit(not is_right(0) or any(os.waitpid(child, 0)[1] for child in children))
"""


def test_forked_processes_each_get_their_own_replies(service):
    assert subprocess.run([sys.executable, "-c", FORKING, service.url], timeout=120).returncode == 0


@pytest.mark.parametrize("labels", [{"slot": 8}, {}, {"slot": 7, "group_ids": [*"abc"]}])
def test_a_reply_to_another_request_is_refused(http, labels):
    other = http.post("/v1/solve", content=as_msgpack(slot(slot=7)), headers=MSGPACK).content
    with Client(transport=httpx.MockTransport(lambda _: httpx.Response(200, content=other, headers=MSGPACK))) as client:
        assert client.solve(**slot(slot=np.float64(7))).targets_met
        with pytest.raises(ServiceError, match="another request"):
            client.solve(**slot(**labels))

import json
import socket
import ssl
import subprocess
import sys

import httpx
import pytest
import trustme
from typer.testing import CliRunner

from beamcast.cli.local_service import LocalService
from beamcast.cli.main import app
from beamcast.server import lifecycle
from beamcast.server.cpus import usable_cores
from beamcast.server.settings import ServerSettings
from beamcast_api import Client, ServiceError, Unauthorized, Unreachable
from tests.gate import Gate
from tests.slots import rayleigh, slot
from tests.wire import address, as_json, begin, metric, wait_until

FAULTY = """
from beamcast.cli.main import app
from beamcast.solver.methods.lane_sweep import solver
from beamcast.server.engine import execution

solve_slot, solve = execution.solve_plain_slot, solver._solve
execution.solve_plain_slot = lambda *given: 1 / 0 if given[3].get("seed") == 13 else solve_slot(*given)
solver._solve = lambda *arguments: 1 / 0 if arguments[5][0] == 13 else solve(*arguments)  # the random stream
app()
"""
SLOW_TO_START = """
import time
from beamcast.cli.main import app
from beamcast.server import lifecycle

lifecycle.prepare_kernels = lambda _: time.sleep(60)
app()
"""


def code(url):
    return httpx.get(url, trust_env=False).status_code


def test_while_starting_it_is_alive_but_takes_no_slots():
    starting = LocalService(program=("-c", SLOW_TO_START))
    try:
        wait_until(lambda: starting.log)
        url = starting.log[0]["url"]
        assert (code(f"{url}/livez"), code(f"{url}/readyz"), begin(url, slot()).getresponse().status) == (200, 503, 503)
    finally:
        starting.stop()
    assert starting.process.returncode == 0


@pytest.mark.parametrize(("drain_seconds", "late_status"), [("0", 503), ("600", 200)])
def test_sigterm_turns_readiness_off_and_finishes_accepted_work(tmp_path, drain_seconds, late_status):
    gate = Gate(tmp_path)
    with gate.service("--workers", "2", "--drain-seconds", drain_seconds) as service:
        accepted = begin(service.url, gate.request())
        wait_until(lambda: metric(service.url, "busy_workers") == 1)
        service.process.terminate()
        wait_until(lambda: code(f"{service.url}/readyz") == 503)
        late = begin(service.url, slot()).getresponse()
        assert (late.status, late.getheader("connection")) == (late_status, "close")
        gate.open()
        assert json.load(accepted.getresponse())["targets_met"]
        if late_status == 200:
            service.process.terminate()  # a second signal ends the wait
        assert service.process.wait(20) == (late_status == 200)


def test_a_solvers_exception_fails_that_request_alone():
    with LocalService("--workers", "1", program=("-c", FAULTY)) as service, Client(service.url) as client:
        for call, channels in [(client.solve, rayleigh(0, 9, 16)), (client.solve_subbands, rayleigh(0, 20, 9, 16))]:
            with pytest.raises(ServiceError, match="ZeroDivisionError") as failure:
                call(**slot(channels=channels) | {"seed": 13})
            assert failure.value.status == 500 and call(**slot(channels=channels)).targets_met
    assert sum("ZeroDivisionError" in entry.get("traceback", "") for entry in service.log) == 2


def test_token_and_tls_and_what_the_log_holds(tmp_path):
    authority, tls = trustme.CA(), ssl.create_default_context()
    authority.configure_trust(tls)
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(tmp_path / "both.pem")
    (tmp_path / "token").write_text("s3cret\r\n")
    flags = "--tls-cert", str(tmp_path / "both.pem"), "--token-file", str(tmp_path / "token"), "--log-level", "debug"
    with LocalService(*flags) as service:
        assert service.url.startswith("https://127.0.0.1:")
        for token in (None, "s3cre", "s3crets"):
            with Client(service.url, token=token, verify=tls) as client, pytest.raises(Unauthorized):
                client.solve(**slot())
        with Client(service.url, token="s3cret", verify=tls) as client:
            assert client.solve(**slot(cell_id='a\n{"level": "error"}')).targets_met
        assert httpx.get(f"{service.url}/readyz", verify=tls, trust_env=False).status_code == 200
    assert [entry["cell_id"] for entry in service.log if "cell_id" in entry] == ['a\n{"level": "error"}']
    assert "s3cre" not in str(service.log) and max(len(str(entry)) for entry in service.log) < 300


def test_a_private_authority_is_trusted_through_ssl_cert_file(tmp_path, monkeypatch):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "authority.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(tmp_path / "both.pem")
    (tmp_path / "slot.json").write_bytes(as_json(slot()))
    with LocalService("--tls-cert", str(tmp_path / "both.pem")) as service:
        with Client(service.url) as client, pytest.raises(Unreachable, match="CERTIFICATE_VERIFY_FAILED"):
            client.info()
        monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "authority.pem"))
        assert CliRunner().invoke(app, ["solve", str(tmp_path / "slot.json"), "--url", service.url]).exit_code == 0
        monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "missing.pem"))
        with pytest.raises(Unreachable, match="SSL_CERT_FILE"):
            Client(service.url)


@pytest.mark.skipif(not socket.has_dualstack_ipv6(), reason="this machine has no IPv6")
def test_the_ipv6_wildcard_takes_ipv4_too(monkeypatch):
    """Checked on the socket's option, as tests listen on loopback only."""
    made = {}
    monkeypatch.setattr(socket, "create_server", lambda address, **options: made.update(options))
    lifecycle._listen(ServerSettings(host="::"))
    assert made["family"] == socket.AF_INET6 and made["dualstack_ipv6"]


def test_the_token_is_checked_before_the_body_is_read():
    with LocalService(variables={"BEAMCAST_TOKEN": "s3cret", "BEAMCAST_WORKERS": "3"}) as service:
        connection = begin(service.url, slot())
        connection.close()
        connection.request("POST", "/v1/solve", headers={"content-length": "1000"})  # and no body follows
        assert connection.getresponse().status == 401
        with Client(service.url, token="s3cret") as client:
            assert client.info().workers == 3


def test_what_stops_a_start_is_said_in_a_line(service):
    for flags, words in [
        (["--workers", "0"], "--workers"),
        (["--port", str(address(service.url)[1])], "cannot listen"),
    ]:
        ran = subprocess.run(
            [sys.executable, "-m", "beamcast", "serve", *flags], capture_output=True, text=True, timeout=60
        )
        assert ran.returncode and words in ran.stderr and ran.stderr.count("\n") == 1


@pytest.mark.parametrize(
    ("membership", "files", "cores"),
    [
        ("0::/", {"cpu.max": "max 100000"}, 16),
        ("0::/", {"cpu.max": "50000 100000"}, 1),
        ("0::/pod/box", {"pod/cpu.max": "350000 100000", "pod/box/cpu.max": "max 100000"}, 3),
        (
            "3:cpu,cpuacct:/box",
            {"cpu,cpuacct/cpu.cfs_quota_us": "400000", "cpu,cpuacct/cpu.cfs_period_us": "100000"},
            4,
        ),
    ],
)
def test_workers_follow_the_cgroups_quota(tmp_path, monkeypatch, membership, files, cores):
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(16), raising=False)
    for name, text in {"proc/self/cgroup": membership, **{f"sys/fs/cgroup/{n}": t for n, t in files.items()}}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert usable_cores(tmp_path) == cores

"""`make soak`: overload, memory, and health beside very large bodies. About five minutes, on Linux, with wrk."""

import contextlib
import json
import os
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from beamcast.cli.load.generator import Plan, generate
from beamcast.cli.load.report import Report
from beamcast.cli.local_service import LocalService
from beamcast_api import media
from benchmarks import report
from benchmarks.plain_http import Connection, as_json, as_msgpack
from benchmarks.slots import rayleigh, slot
from benchmarks.timing import cpu_seconds

_SECONDS = 60
_PROBE_EVERY_SECONDS, _MOST_PROBES = 0.02, 20_000


def _resident_mb(service: LocalService, field: str = "VmRSS") -> float:
    lines = Path(f"/proc/{service.process.pid}/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(field)) / 1e3


@contextlib.contextmanager
def _probing(url: str, route: str = "/livez") -> Iterator[list[float]]:
    """Milliseconds for each probe. The load must come from another process, or this one's GIL is what is timed."""
    times, done, connection = list[float](), threading.Event(), Connection(url)

    def probe() -> None:
        while len(times) < _MOST_PROBES and not done.wait(_PROBE_EVERY_SECONDS):
            began = time.perf_counter()
            connection.ask(route)
            times.append(1e3 * (time.perf_counter() - began))

    (thread := threading.Thread(target=probe)).start()
    try:
        yield times
    finally:
        done.set()
        thread.join()


def _load(url: str, plan: Plan) -> Report:
    return Report.of(plan, generate(url, plan))


@contextlib.contextmanager
def _service_on_its_own_core() -> Iterator[LocalService]:
    """What this process starts meanwhile runs on the other cores."""
    first, *others = cores = sorted(os.sched_getaffinity(0))
    os.sched_setaffinity(0, [first])
    try:
        with LocalService() as service:
            os.sched_setaffinity(0, others or cores)
            yield service
    finally:
        os.sched_setaffinity(0, cores)


def overload() -> None:
    """The slots are large, so that httpx can send three times what the service can solve."""
    plan, rows = Plan(_SECONDS / 6, 2, None, 192, 8, 16, "qos", 1000, 0, False), []
    with _service_on_its_own_core() as service, ProcessPoolExecutor(1) as sender:
        for budget in (50, 1000):
            peak = sender.submit(_load, service.url, plan).result().useful_per_second
            thrice = plan._replace(seconds=_SECONDS, cells=100, rate=3 * peak, time_budget_ms=budget)
            running = sender.submit(_load, service.url, thrice)
            with _probing(service.url) as probes:
                load = running.result()
            rates = [f"{rate:.0f}" for rate in (peak, load.sent / load.seconds)]
            useful = f"{load.useful_per_second:.0f} ({load.useful_per_second / peak:.0%})"
            rows.append([budget, *rates, useful, load.outcomes, load.statuses, f"{np.percentile(probes, 99):.1f}"])
    headings = ["budget, ms", "peak/s", "sent/s", "useful/s", "codes", "statuses", "/livez p99, ms"]
    report.table("overload", f"Three times the capacity of one core, for {_SECONDS} s", headings, rows)


def _wrk(url: str, body: bytes, connections: int, seconds: int) -> dict[str, float]:
    """Replies a second by status code, those that met their targets, and the latency."""
    with tempfile.NamedTemporaryFile() as file:
        file.write(body)
        file.flush()
        flags = [
            "-t1",
            f"-c{connections}",
            f"-d{seconds}s",
            "--timeout",
            "10s",
            "-s",
            str(Path(__file__).with_name("post.lua")),
        ]
        ran = subprocess.run(
            ["wrk", *flags, f"{url}/v1/solve", "--", file.name],
            capture_output=True,
            check=True,
            timeout=2 * seconds + 20,
        )
    return json.loads(ran.stdout.splitlines()[-1])


def ordinary() -> None:
    """httpx cannot send ordinary slots as fast as the service solves them, and wrk can."""
    rows, peak = [], 0.0
    with _service_on_its_own_core() as service:
        for connections, budget in [(1, 5), (4, 5), (256, 5), (4, 5), (256, 1000)]:
            with _probing(service.url) as probes:
                got = _wrk(service.url, as_msgpack(slot(0, time_budget_ms=budget)), connections, _SECONDS // 4)
            peak = got["useful"] if connections <= 4 else peak
            codes = ", ".join(name for name in got if name.isdigit()) + f", {got['errors']} socket errors" * (
                got["errors"] > 0
            )
            useful = f"{got['useful']:,.0f}" + f" ({got['useful'] / peak:.0%})" * (connections > 4)
            rows.append(
                [
                    connections,
                    budget,
                    useful,
                    codes,
                    f"{got['p50']:.2f}",
                    f"{got['p99']:.2f}",
                    f"{np.percentile(probes, 99):.0f}",
                ]
            )
    headings = ["connections", "budget, ms", "useful/s", "codes", "median ms", "p99", "/livez p99"]
    report.table("ordinary", f"Ordinary slots from wrk to one core, for {_SECONDS // 4} s each", headings, rows)


def _hammer(url: str, count: int) -> None:
    connection, bodies = Connection(url), [as_msgpack(slot(draw)) for draw in range(50)]
    for k in range(count):
        connection.solve(bodies[k % 50])


def memory() -> None:
    with LocalService() as service, ProcessPoolExecutor(4) as senders:
        rows, rates = [["ready", f"{_resident_mb(service):.1f}"]], []
        idle = cpu_seconds(service)
        for stage in report.progress(range(1, 6), "100,000 requests"):
            began = time.perf_counter()
            list(senders.map(_hammer, [service.url] * 4, [5000] * 4))
            rates.append(20_000 / (time.perf_counter() - began))
            rows.append([f"{20_000 * stage:,} requests", f"{_resident_mb(service):.1f}"])
        cpu_ms, connection = (cpu_seconds(service) - idle) / 100, Connection(service.url)
        for solver in ("auto", "asca", "esca", "sdr"):
            connection.solve(as_msgpack(slot(0, 500, 3, 35, solver=solver, certify=True)))
        rows.append(
            ["peak, after every solver at 500 antennas and 3 groups of 35", f"{_resident_mb(service, 'VmHWM'):.1f}"]
        )
    report.table(
        "memory",
        f"Memory, at {np.median(rates):,.0f} slots/s from four connections, {cpu_ms:.2f} ms of CPU each",
        ["after", "resident MB"],
        rows,
    )


def _send_large(url: str, kind: str) -> str:
    subbands = 120 if kind == media.MSGPACK else 24
    request = slot(0, 1024, 8, 8) | {"channels": rayleigh(np.random.default_rng(0), subbands, 64, 1024)}
    body, connection = (as_msgpack if kind == media.MSGPACK else as_json)(request), Connection(url)
    for _ in range(5):
        reply = connection.solve(body, kind, "/v1/solve/subbands")
    return f"{kind}, {len(body) / 2**20:.0f} MiB in and {len(reply) / 2**20:.0f} MiB out"


def large_bodies() -> None:
    rows = []
    with LocalService() as service, ProcessPoolExecutor(1) as sender:
        for kind in (media.MSGPACK, media.JSON):
            running = sender.submit(_send_large, service.url, kind)
            with _probing(service.url) as health, _probing(service.url, "/metrics") as metrics:
                what = running.result()
            rows.append([what, f"{max(health):.0f}", f"{max(metrics):.0f}", f"{_resident_mb(service, 'VmHWM'):.0f}"])
    report.table(
        "large-bodies", "Beside large bodies", ["bodies", "slowest /livez, ms", "slowest /metrics, ms", "peak MB"], rows
    )


if __name__ == "__main__":
    print(report.machine())
    for part in (ordinary, overload, memory, large_bodies):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()

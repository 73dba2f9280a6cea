"""Cells that send slots. Each is a thread with its own httpx client: a shared or async pool slows under concurrency."""

import os
import time
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from threading import Event
from typing import NamedTuple

import httpx
import numpy as np
from numpy.typing import NDArray
from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeRemainingColumn

from beamcast.cli.channel_model import NOISE_POWER, Cell
from beamcast.cli.failure import Failure
from beamcast_api import BeamcastError, Client, SolveReply, media
from beamcast_api.beam_memory import BeamMemory
from beamcast_api.calls import Call, base_url
from beamcast_api.request import Fields

_CHECK_EVERY = 20  # replies of a cell
_PATIENCE_SECONDS = 5  # beyond the budget
_SLOTS_AHEAD = 16  # made before the clock starts, and played to and fro
NO_REPLY = "no reply"


class Plan(NamedTuple):
    seconds: float
    cells: int
    rate: float | None
    antennas: int
    groups: int
    group_size: int
    problem: str
    time_budget_ms: float
    restarts: int
    warm_start: bool
    channel_error_db: float | None = None
    outage: float | None = None


class Sample(NamedTuple):
    due: float  # seconds from the start
    latency: float  # seconds from `due`
    outcome: str  # the HTTP code, or NO_REPLY
    status: str = ""
    useful: bool = False  # beams that meet QoS targets, or that a solver found for MMF
    server_ms: float = 0.0
    sinr_error_db: float | None = None  # where it was recomputed


@dataclass
class Record:
    samples: list[Sample] = field(default_factory=list)
    seconds: float = 0.0
    cpu_seconds: float = 0.0
    refusal: str | None = None  # the detail of one that was not for overload


def sinr_error_db(channels: NDArray[np.complex64], groups: list[list[int]], reply: SolveReply) -> float:
    """The largest difference between the SINR that a reply states and what its beams give."""
    gains, worst = abs(channels.astype(complex) @ reply.beamformers.T) ** 2, 0.0
    for g, rows in enumerate(groups):
        sinr = gains[rows, g] / (np.delete(gains[rows], g, 1).sum(1) + NOISE_POWER)
        errors = abs(10 * np.log10(sinr[sinr > 0]) - reply.sinr_db[rows][sinr > 0])
        worst = max(worst, float(np.nan_to_num(errors, nan=999).max(initial=0)))
    return worst


class _Player:
    def __init__(self, number: int, plan: Plan, http: httpx.Client, record: Record) -> None:
        cell = Cell(plan.antennas, plan.groups, plan.group_size, seed=number)
        slots = [cell.next_slot() for _ in range(_SLOTS_AHEAD)]
        self._number, self._plan, self._http, self._record = number, plan, http, record
        self._groups, self._slots, self._answered = cell.groups, slots + slots[-2:0:-1], 0
        self._memory = BeamMemory() if plan.warm_start else None
        self._fields = Fields(time_budget_ms=plan.time_budget_ms, restarts=plan.restarts, cell_id=number)
        self._fields.update(
            {"problem": "mmf", "max_power": 10.0} if plan.problem == "mmf" else {"sinr_target_db": 10.0}
        )
        if plan.channel_error_db is not None:
            self._fields.update({"channel_error_db": plan.channel_error_db, "outage": plan.outage})
        self._fields["group_ids"] = list(range(plan.groups))

    def _send(self, slot: int, start: float, due: float) -> Sample:
        channels = self._slots[slot % len(self._slots)]
        call = Call(self._memory, channels, self._groups, NOISE_POWER, {**self._fields, "slot": slot})
        try:
            response = self._http.post("v1/solve", content=call.body)
        except httpx.TransportError:
            latency = time.perf_counter() - start - due
            time.sleep(0.01)  # or a closed port is knocked on as fast as can be
            return Sample(due, latency, NO_REPLY)
        sample = Sample(due, time.perf_counter() - start - due, str(response.status_code))
        try:
            reply = call.reply(response)
        except BeamcastError as error:
            if response.status_code not in (429, 504):
                self._record.refusal = str(error)
            return sample
        checked, self._answered = self._answered % _CHECK_EVERY == 0, self._answered + 1
        return sample._replace(
            status=reply.status,
            useful=reply.targets_met if self._plan.problem == "qos" else reply.telemetry.solver != "matched_filter",
            server_ms=float(response.headers.get("server-timing", "=0").rpartition("=")[2]),
            sinr_error_db=sinr_error_db(channels, self._groups, reply) if checked else None,
        )

    def play(self, start: float, stopped: Event) -> None:
        """At a fixed rate a slot is timed from when it was due, however late the last reply made it."""
        plan, slot = self._plan, 0
        with self._http:
            while (elapsed := time.perf_counter() - start) < plan.seconds:
                due = (slot * plan.cells + self._number) / plan.rate if plan.rate else max(elapsed, 0)
                if due >= plan.seconds or stopped.wait(max(0.0, due - elapsed)):
                    break
                self._record.samples.append(self._send(slot, start, due))
                slot += 1


def generate(url: str, plan: Plan) -> Record:
    token = os.environ.get("BEAMCAST_TOKEN")
    try:
        url = base_url(url)
        with Client(url, token=token) as client:
            client.info()
    except BeamcastError as error:
        raise Failure(str(error)) from None
    tls = httpx.create_ssl_context(trust_env=url.startswith("https"))
    headers = {"content-type": media.MSGPACK} | ({"authorization": f"Bearer {token}"} if token else {})
    timeout, record, stopped = _PATIENCE_SECONDS + plan.time_budget_ms / 1e3, Record(), Event()
    players = [
        _Player(
            k, plan, httpx.Client(base_url=url, headers=headers, timeout=timeout, verify=tls, trust_env=False), record
        )
        for k in range(plan.cells)
    ]

    columns = TextColumn("{task.description}"), BarColumn(), TimeRemainingColumn()
    progress = Progress(*columns, console=Console(stderr=True), auto_refresh=False, transient=True)
    with ThreadPoolExecutor(plan.cells) as threads, progress:
        bar, cpu = progress.add_task("", total=plan.seconds), time.process_time()
        start = time.perf_counter() + 0.02 + 2e-4 * plan.cells  # by when all threads are up
        playing = [threads.submit(player.play, start, stopped) for player in players]
        try:
            while wait(playing, 0.5).not_done:
                elapsed, sent = time.perf_counter() - start, len(record.samples)
                progress.update(
                    bar, completed=elapsed, description=f"{sent} sent, {sent / elapsed:.0f}/s", refresh=True
                )
            record.seconds = max(plan.seconds, time.perf_counter() - start)
        except KeyboardInterrupt:  # report on what there is
            record.seconds = time.perf_counter() - start
        stopped.set()
    record.cpu_seconds = time.process_time() - cpu
    for one in playing:
        one.result()
    return record

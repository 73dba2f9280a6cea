"""The service over loopback."""

from collections.abc import Callable, Iterator
from functools import cache

import numpy as np

from beamcast.cli.local_service import LocalService
from beamcast_api import media
from benchmarks.plain_http import Connection, as_json, as_msgpack, decoded
from benchmarks.slots import Request, slot
from benchmarks.speed.library import floor
from benchmarks.speed.row import Row, against
from benchmarks.timing import by_turns, seconds


def _round_trip(connection: Connection, encode: Callable[[Request], bytes], kind: str) -> Callable[[int], float]:
    bodies = cache(lambda draw: encode(slot(draw)))

    def once(draw: int) -> float:
        body = bodies(draw)
        return seconds(lambda: connection.solve(body, kind))

    return once


def _overrun(connection: Connection) -> Row:
    bodies, late = [as_msgpack(slot(draw, restarts=10**6, time_budget_ms=1.0)) for draw in range(50)], []
    for k in range(3000):
        connection.ask("/v1/solve", bodies[k % len(bodies)])
        if connection.response.status == 200:
            late.append(connection.server_ms() - 1)
    detail = f"restarts fill the budget; median {np.median(late):+.2f} ms; {3000 - len(late)} of 3000 got 504"
    return Row("overrun of a 1 ms budget in the service, p99", float(np.percentile(late, 99)), 0.3, detail, unit=" ms")


def rows() -> Iterator[Row]:
    with LocalService() as service, LocalService(program=("-m", "benchmarks.empty_route")) as yardstick:
        connection, bodies = Connection(service.url), cache(lambda draw: as_msgpack(slot(draw)))
        contenders = {
            "floor": floor,
            "solve": lambda draw: decoded(connection.solve(bodies(draw)))["telemetry"]["solve_ms"] / 1e3,
            "empty": _round_trip(Connection(yardstick.url), as_msgpack, media.MSGPACK),
            "msgpack": _round_trip(connection, as_msgpack, media.MSGPACK),
            "json": _round_trip(connection, as_json, media.JSON),
        }
        times = by_turns(contenders, 200, 9)
        yield against("`solve_ms` in the service, against the floor", times["solve"], times["floor"], 6)
        yield against("MessagePack round trip, against an empty route", times["msgpack"], times["empty"], 2.2)
        yield against("JSON round trip, against MessagePack", times["json"], times["msgpack"], 2)
        yield _overrun(connection)

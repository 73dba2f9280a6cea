"""One group of very many users."""

from collections.abc import Callable, Iterator
from functools import cache

import numpy as np

import beamcast
from benchmarks import peers
from benchmarks.slots import Request, db, slot
from benchmarks.speed.row import Row, against
from benchmarks.timing import by_turns, seconds


@cache
def _crowd(draw: int, users: int = 1000) -> Request:
    return slot(draw, 64, 1, users, sinr_target_db=0.0)


def _floor(draw: int) -> float:
    channels = _crowd(draw)["channels"]
    return seconds(lambda: np.linalg.inv(channels.conj().T @ channels))


def _call(users: int) -> Callable[[int], float]:
    def once(draw: int) -> float:
        request = _crowd(draw, users)
        return seconds(lambda: beamcast.solve(**request))

    return once


def rows() -> Iterator[Row]:
    times = by_turns({"floor": _floor, "few": _call(1000), "many": _call(8000)}, 10, 3)
    yield against(
        "1,000 users, against forming and inverting the 64 × 64 Gram matrix", times["few"], times["floor"], 8
    ).timed()
    yield against("8,000 users against 1,000", times["many"], times["few"], 12)
    ours, peer = beamcast.solve(**_crowd(0)), peers.cvxpy_crowd(_crowd(0))
    detail = f"one draw; CVXPY took {peer.seconds:.0f} s"
    yield Row("power of 1,000 users, over SCA through CVXPY", db(ours.power / peer.power), 0, detail, unit=" dB")

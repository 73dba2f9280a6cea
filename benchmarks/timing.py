"""Timing by turns, so that a machine that slows down slows all contenders alike."""

import time
from collections.abc import Callable, Mapping

import numpy as np


def seconds(call: Callable[[], object]) -> float:
    began = time.perf_counter()
    call()
    return time.perf_counter() - began


def by_turns(contenders: Mapping[str, Callable[[int], float]], draws: int, repeats: int = 5) -> dict[str, float]:
    """Each contender times one try at a draw. Returns the median over the draws of the median over the tries."""
    times = [[[once(draw) for _ in range(repeats)] for once in contenders.values()] for draw in range(draws)]
    return dict(zip(contenders, np.median(np.median(times, 2), 0).tolist(), strict=True))

"""Compiling, or loading from the cache, ahead of any budget."""

import threading
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numba.core import event

from beamcast.solver.carrier.pipeline import solve_carrier
from beamcast.solver.carrier.workers import Workers
from beamcast.solver.checks import check_carrier, check_problem
from beamcast.solver.methods.registry import METHODS
from beamcast.solver.model.deadline import Deadline
from beamcast.solver.pipeline import solve_problem

_lock = threading.Lock()
_ready: set[str] = set()
_KEPT_BYTES = 30 << 20


class _FirstCompile(event.Listener):  # type: ignore[misc]
    def __init__(self, callback: Callable[[], None]) -> None:
        self._pending = [callback]

    def on_start(self, _: object) -> None:
        if self._pending:
            self._pending.pop()()

    def on_end(self, _: object) -> None:
        pass


def warm_up(solvers: Iterable[str], on_compile: Callable[[], None] = lambda: None) -> None:
    """Make the named solvers ready. `on_compile` is called once if the cache cannot serve."""
    if _ready.issuperset(solvers):
        return
    # Freeing one large block makes glibc keep up to twice as much. Or each crowd's arrays are paged in anew, which
    # takes a third as long as solving it.
    np.empty(_KEPT_BYTES, np.uint8)
    channels = np.exp(1j * np.arange(16.0).reshape(4, 4) ** 2)
    with _lock, event.install_listener("numba:compile", _FirstCompile(on_compile)):
        for solver in [name for name in ("auto", *solvers) if name not in _ready]:
            for settings in METHODS[solver].warm_up:
                problem = check_problem(channels, [[0, 1], [2, 3]], noise_power=1.0, sinr_target_db=0.0, **settings)
                solve_problem(problem, Deadline.after(1e6))
                solve_problem(problem, Deadline(0.0))  # with no time, other beams are made
            _ready.add(solver)


def warm_up_carrier(on_compile: Callable[[], None] = lambda: None) -> None:
    if "carrier" in _ready:
        return
    warm_up(["auto"], on_compile)
    with _lock, event.install_listener("numba:compile", _FirstCompile(on_compile)):
        fields: dict[str, Any] = {"problem": "mmf", "max_power": 1.0, "power_scope": "carrier"}
        carrier = check_carrier(
            np.exp(1j * np.arange(48.0).reshape(4, 3, 4) ** 2), [[0, 1], [2]], noise_power=1.0, **fields
        )
        solve_carrier(carrier, Deadline.after(1e6), Workers())
        _ready.add("carrier")

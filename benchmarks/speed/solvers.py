"""Gap against time, for every solver and the baselines."""

from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import beamcast
from benchmarks import peers, report
from benchmarks.slots import Request, db, slot
from benchmarks.speed.row import Row, against
from benchmarks.timing import seconds

_DRAWS = 20


def _ours(request: Request, **fields: Any) -> peers.Outcome:
    answer = beamcast.solve(**request, **fields)
    assert answer.targets_met
    times = [seconds(lambda: beamcast.solve(**request, **fields)) for _ in range(3)]
    return peers.Outcome(answer.power, float(np.median(times)))


_CONTENDERS = {
    "zero-forcing": peers.zero_forcing,
    "sweep": _ours,
    "sweep, 10 restarts": partial(_ours, restarts=10),
    "AIM-ASCA": partial(_ours, solver="asca"),
    "EIM-ESCA": partial(_ours, solver="esca"),
    "SDR-ASCA": partial(_ours, solver="asca", init="sdr"),
    "SDR-ESCA": partial(_ours, solver="esca", init="sdr"),
    "SDR": partial(_ours, solver="sdr"),
    "CVXPY from AIM": partial(peers.cvxpy_sca, init="aim"),
    "CVXPY from EIM": partial(peers.cvxpy_sca, init="eim"),
}


def _draw(points: dict[str, tuple[float, float]]) -> None:
    figure = Figure((8, 4.5), layout="constrained")
    axes = figure.subplots()
    for (name, (time, gap)), marker in zip(points.items(), "X*Pos^vDh<", strict=True):
        axes.plot(
            time / points["sweep"][0], gap, marker, markersize=13 if name == "sweep" else 8, alpha=0.85, label=name
        )
    axes.set(
        xscale="log", yscale="log", xlabel="median time, against sweep's", ylabel="mean gap to the proven bound, dB"
    )
    axes.set_title("QoS at 100 antennas, 3 groups of 10, 10 dB")
    figure.legend(loc="outside right center", frameon=False)
    report.save(figure, "gap-against-time.png")


def rows() -> Iterator[Row]:
    measured = defaultdict(list)
    for draw in report.progress(range(_DRAWS), "solvers"):
        certificate = beamcast.solve(**slot(draw, certify=True)).certificate
        assert certificate and certificate.bound
        for name, solve in _CONTENDERS.items():
            outcome = solve(slot(draw))
            measured[name].append((outcome.seconds, db(outcome.power / certificate.bound)))
    points = {name: (float(np.median(pairs, 0)[0]), float(np.mean(pairs, 0)[1])) for name, pairs in measured.items()}
    cells = [(name, f"{time / points['sweep'][0]:,.1f}", f"{gap:.3f}") for name, (time, gap) in points.items()]
    report.table("solvers", f"Solvers, on {_DRAWS} draws", ["solver", "time, against `sweep`", "mean gap, dB"], cells)
    _draw(points)

    for name, peer, target in [("sweep", "AIM", 2000), ("AIM-ASCA", "AIM", 30), ("EIM-ESCA", "EIM", 20)]:
        time, peer_time = points[name][0], points[f"CVXPY from {peer}"][0]
        yield against(f"{name}: faster than SCA through CVXPY", peer_time, time, target, True)
        limit = round(points["CVXPY from AIM"][1], 3) if name == "sweep" else 0.2
        yield Row(f"{name}: gap to the bound", points[name][1], limit, "", unit=" dB")

"""Figures 4 to 7 and Tables I to IV."""

from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from benchmarks import report
from benchmarks.paper import methods, published
from benchmarks.slots import Request, slot


class Comparison(NamedTuple):
    figure: int
    table: str
    is_mmf: bool
    varied: str  # a parameter of `slot`
    values: tuple[int, ...]
    published: dict[str, tuple[float, ...]]

    def request(self, draw: int, value: int) -> Request:
        return slot(draw, **{self.varied: value}) | ({"problem": "mmf", "max_power": 10.0} if self.is_mmf else {})


COMPARISONS = [
    Comparison(4, "I", False, "antennas", (100, 200, 300, 400, 500), published.TABLE_I),
    Comparison(5, "II", False, "size", (5, 7, 10, 15, 20, 35), published.TABLE_II),
    Comparison(6, "III", True, "antennas", (50, 100, 200, 300, 400), published.TABLE_III),
    Comparison(7, "IV", True, "size", (5, 7, 10, 15), published.TABLE_IV),
]


def _milliseconds(seconds: float) -> str:
    return (
        f"{1e3 * seconds:,.0f}"
        if seconds >= 0.1
        else f"{1e3 * seconds:.2g}"
        if seconds < 0.01
        else f"{1e3 * seconds:.0f}"
    )


def compare(comparison: Comparison, draws: int) -> None:
    contenders, values = methods.MMF if comparison.is_mmf else methods.QOS, comparison.values
    bounds, measured = np.empty((draws, len(values))), np.empty((draws, len(values), len(contenders), 2))
    for draw, k in report.progress(list(np.ndindex(bounds.shape)), f"Figure {comparison.figure}"):
        request = comparison.request(draw, values[k])
        bounds[draw, k], measured[draw, k] = methods.bound_db(request), [run(request) for run in contenders.values()]
    objectives, times = measured.mean(0).T
    gaps = (objectives - bounds.mean(0)) * (-1 if comparison.is_mmf else 1)
    shown = [m for m in range(len(contenders)) if np.isfinite(objectives[m]).any()]

    names, letter, rows = list(contenders), "N" if comparison.varied == "antennas" else "K", []
    for name, ours in zip(names, times, strict=True):
        theirs = [f" ({_milliseconds(time)})" for time in comparison.published.get(name, ())] or [""] * len(values)
        if name != "sweep":  # one call between such slow ones meets cold caches; `make bench` times it
            rows.append([name, *(_milliseconds(time) + beside for time, beside in zip(ours, theirs, strict=True))])
    report.table(
        f"paper-table-{comparison.table}",
        f"Table {comparison.table}: mean ms, ours (published)",
        [letter, *values],
        rows,
    )
    rows = [[names[m], *(f"{gap:.2f}" for gap in gaps[m])] for m in shown]
    report.table(
        f"paper-gaps-{comparison.figure}",
        f"Figure {comparison.figure}: mean gap to the bound, dB",
        [letter, *values],
        rows,
    )

    figure = Figure((11, 3.8), layout="constrained")
    left, right = figure.subplots(1, 2)
    left.plot(values, bounds.mean(0), "k--", label="bound")
    for m, marker in zip(shown, "so^vDPX*", strict=False):
        left.plot(values, objectives[m], marker + "-", fillstyle="none", linewidth=1, label=names[m])
        right.plot(values, gaps[m].clip(1e-3), marker + "-", fillstyle="none", linewidth=1)
    label = "antennas, N" if letter == "N" else "users in a group, K"
    left.set(xlabel=label, ylabel="worst SINR, dB" if comparison.is_mmf else "power over noise, dB", xticks=values)
    right.set(xlabel=label, ylabel="gap to the bound, dB", yscale="log", xticks=values)
    figure.suptitle(f"Figure {comparison.figure}: {'MMF' if comparison.is_mmf else 'QoS'}, mean of {draws} draws")
    figure.legend(loc="outside right center", frameon=False)
    report.save(figure, f"paper-{comparison.figure}.png")

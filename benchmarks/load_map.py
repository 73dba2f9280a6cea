"""The loss and the time of solver `auto` at every load, against the best that any solver finds with restarts."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

import beamcast
from benchmarks import report
from benchmarks.channel_models import MODELS
from benchmarks.slots import Request, slot

LOADS, GROUPS, _DRAWS = (0.1, 0.3, 0.7, 1, 1.5, 2.5, 5, 15, 60), (1, 2, 4, 16), 6
_MOST_USERS_TO_SWEEP = 170
_BANDS = {"0.1 to 0.7": (0.1, 0.7), "1 to 1.5": (1, 1.5), "2.5 to 5": (2.5, 5), "15 to 60": (15, 60)}


class Point(NamedTuple):
    model: str
    groups: int
    load: float
    loss_db: dict[str, float]  # of each solver; `sweep` is left out where it is too slow
    milliseconds: dict[str, float]


def fair_slot(model: str, groups: int, load: float, draw: int) -> Request | None:
    """MMF on 16 to 64 antennas, with the median user at 0 to 30 dB from one antenna."""
    random = np.random.default_rng([draw, groups, round(10 * load)])
    antennas = int(random.choice([16, 32] if load > 10 else [16, 32, 64]))
    if not (size := round(load * antennas / groups)):
        return None
    channels = MODELS[model](random, antennas, groups, size)
    fields = {"problem": "mmf", "max_power": 10 ** random.uniform(0, 3), "sinr_target_db": 0.0}
    return slot(0, 1, groups, size, channels=channels, noise_power=float(np.median(abs(channels) ** 2)), **fields)


def measure(draws: int = _DRAWS) -> Iterator[Point]:
    for model, groups, load, draw in report.progress([*product(MODELS, GROUPS, LOADS, range(draws))], "the map"):
        if request := fair_slot(model, groups, load, draw):
            solvers = ["auto", "penalty", "sweep"][: 2 + (len(request["channels"]) <= _MOST_USERS_TO_SWEEP)]
            answers = {solver: beamcast.solve(**request, solver=solver) for solver in solvers}
            margins = {solver: answer.margin_db or -np.inf for solver, answer in answers.items()}
            others = (beamcast.solve(**request, solver=solver, restarts=4, seed=1).margin_db for solver in solvers[1:])
            best = max(*margins.values(), *filter(None, others))
            times = {solver: answer.telemetry.solve_ms for solver, answer in answers.items()}
            yield Point(model, groups, load, {solver: best - margin for solver, margin in margins.items()}, times)


def _draw(points: list[Point]) -> None:
    figure = Figure((11, 6), layout="constrained")
    for model, (losses, times) in zip(
        MODELS, figure.subplots(2, len(MODELS), sharex=True, sharey="row").T, strict=True
    ):
        for k, groups in enumerate(GROUPS):
            cells = defaultdict(list)
            for point in points:
                if (point.model, point.groups) == (model, groups):
                    cells[point.load].append((point.loss_db["auto"], point.milliseconds["auto"]))
            label = f"{groups} group{'s' * (groups > 1)}" if model == next(iter(MODELS)) else None
            losses.plot(
                [*cells], [np.mean(cell, 0)[0] for cell in cells.values()], f"C{k}o-", markersize=3, label=label
            )
            losses.plot([*cells], [np.max(cell, 0)[0] for cell in cells.values()], f"C{k}x")
            times.plot([*cells], [np.median(cell, 0)[1] for cell in cells.values()], f"C{k}o-", markersize=3)
        losses.set(title=model, xscale="log")
        times.set(xlabel="users for each antenna", yscale="log")
    figure.axes[0].set_ylabel("loss, dB: mean, and × worst")
    figure.axes[len(MODELS)].set_ylabel("median ms")
    figure.legend(loc="outside lower center", ncols=len(GROUPS), frameon=False)
    report.save(figure, "load-map.png")


def load_map() -> None:
    points, rows = list(measure()), []
    for (band, (low, high)), is_single in product(_BANDS.items(), (True, False)):
        within = [point for point in points if low <= point.load <= high and (point.groups == 1) == is_single]
        row = [band, "1" if is_single else "2 to 16"]
        for solver in ("auto", "sweep", "penalty"):
            figures = np.array([(p.loss_db[solver], p.milliseconds[solver]) for p in within if solver in p.loss_db])
            losses, times = figures.reshape(-1, 2).T
            row.append(f"{losses.mean():.2f}, {losses.max():.2f}; {np.median(times):.2g} ms" if len(losses) else "")
        rows.append(row)
    headings = ["users for each antenna", "groups", "`auto`", "`sweep`", "`penalty`"]
    report.table(
        "load-map", f"Mean and worst loss in dB, and median time, over {len(points)} MMF slots", headings, rows
    )
    _draw(points)

"""Scheduling each slot of a task, and putting out the grants."""

import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from beamcast.cli.failure import BadInput
from beamcast.cli.scheduling.table import Carrier, Granted, print_grants
from beamcast.cli.solving.running import check_destinations, gather, write_files
from beamcast.cli.solving.task import make_task
from beamcast.scheduler.result import Schedule
from beamcast.server.codecs.replies import Style
from beamcast_api import media
from beamcast_api.request import ScheduleRequest

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BUDGET_MS = 1000.0  # a file is in no hurry
_REQUIRED = {"demand_bits": "--demand-bits 4000, for each group and slot", "max_power": "--max-power 80W"}


def run(flags: dict[str, Any]) -> bool:
    """Whether all QoS demands were carried."""
    check_destinations(flags)
    task = make_task(flags, ScheduleRequest)
    for name, example in _REQUIRED.items():
        if name not in task.fields:
            raise BadInput(f"{example.split()[0]}: is required; as in {example}")
    if task.content.request is None:
        task.fields.setdefault("time_budget_ms", _BUDGET_MS)

    def each_slot(solver: Any) -> Iterator[Granted]:
        for slot in range(len(task.channels.values)):
            yield solver.schedule(**task.arguments(slot, slice(None)))

    results = [only for (only,) in gather(task, flags.get("url"), each_slot, 1)]
    carrier = Carrier(task.groups, task.fields, flags["slot_ms"])

    def draw_first() -> "Figure":
        from beamcast.cli.scheduling.plot import draw

        return draw(carrier, results[0], flags["files"][0].name + task.channels.place(0, None))

    write_files(flags, task, np.array([result.beamformers for result in results]), draw_first)
    if flags.get("json"):
        for result in cast(list[Schedule], results):  # a client's replies have the same attributes
            sys.stdout.buffer.write(Style(media.JSON, task.content.packed).encode(result) + b"\n")
    else:
        print_grants(carrier, results)
    return task.fields.get("problem") == "mmf" or all(result.targets_met for result in results)

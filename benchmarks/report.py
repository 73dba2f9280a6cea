"""Where results go, and how they are shown."""

import platform
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TypeVar

from matplotlib.figure import Figure
from rich.console import Console
from rich.progress import track

from beamcast.server.cpus import usable_cores

RESULTS = Path("results")
Item = TypeVar("Item")


def progress(items: Sequence[Item], what: str) -> Iterable[Item]:
    """A bar with no thread of its own, which would disturb the timing."""
    return track(items, what, console=Console(stderr=True), auto_refresh=False, transient=True)


def machine() -> str:
    info = Path("/proc/cpuinfo").read_text().splitlines() if Path("/proc/cpuinfo").exists() else []
    model = next((line.partition(":")[2].strip() for line in info if line.startswith("model name")), platform.machine())
    return f"{model}, {usable_cores()} cores, Python {platform.python_version()}"


def table(
    name: str, title: str, headings: Sequence[object], rows: Iterable[Sequence[object]], saved: int | None = None
) -> None:
    """Printed; and so many of its columns are saved under `name`, for `make publish`."""
    lines = [[str(cell) for cell in row] for row in [headings, *rows]]
    RESULTS.mkdir(exist_ok=True)
    markdown = "".join(f"| {' | '.join(line[:saved])} |\n" for line in [lines[0], ["---"] * len(headings), *lines[1:]])
    (RESULTS / f"{name}.md").write_text(f"{title}:\n\n{markdown}\n")
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    print(f"\n{title}\n")
    for line in lines:
        print("| " + " | ".join(cell.ljust(width) for cell, width in zip(line, widths, strict=True)) + " |", flush=True)


def save(figure: Figure, name: str) -> None:
    RESULTS.mkdir(exist_ok=True)
    for axes in figure.axes:
        axes.grid(alpha=0.25)
    figure.savefig(RESULTS / name, dpi=100)
    print(f"\ndrew {RESULTS / name}")

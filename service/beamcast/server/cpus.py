"""How many cores this process may really use."""

import math
import os
from pathlib import Path


def _read(path: Path) -> list[str]:
    try:
        return path.read_text().split()
    except OSError:
        return []


def _quota(folder: Path) -> float:
    """In cores, from cgroup v2 or v1."""
    words = _read(folder / "cpu.max") or _read(folder / "cpu.cfs_quota_us") + _read(folder / "cpu.cfs_period_us")
    return int(words[0]) / int(words[1]) if len(words) == 2 and words[0].isdigit() else math.inf


def usable_cores(root: Path = Path("/")) -> int:
    """The fewer of its CPU affinity and the quotas of its cgroup and those above.

    A quota is rounded down: a thread too many gets the whole process paused for the rest of the period.
    """
    cores: float = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for line in _read(root / "proc/self/cgroup"):
        controllers, _, path = line.partition(":")[2].partition(":")
        if not controllers or "cpu" in controllers.split(","):
            own = Path(path.lstrip("/"))
            cores = min(cores, *(_quota(root / "sys/fs/cgroup" / controllers / group) for group in (own, *own.parents)))
    return max(1, int(cores))

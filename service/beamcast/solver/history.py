"""The buffer in which kernels note their progress for `trace`."""

import numpy as np

from beamcast.solver.compute.arrays import Real
from beamcast.solver.compute.clock import kernel_now
from beamcast.solver.compute.jit import kernel

PHASES = ("lifted", "relaxation", "start", "beams")
LIFTED, RELAXATION, START, BEAMS = range(4)
MOST_ENTRIES = 10_000

# Row 0 holds the count. The others hold time, phase, level and power.
History = Real
NO_HISTORY: History = np.zeros((1, 4))


def new_history() -> History:
    return np.zeros((1 + MOST_ENTRIES, 4))


@kernel
def note(history: History, phase: int, level: float, power: float) -> None:
    row = int(history[0, 0]) + 1
    if row < len(history):
        history[0, 0] = row
        history[row, 0], history[row, 1], history[row, 2], history[row, 3] = kernel_now(), phase, level, power

"""The buffer in which kernels note their progress for `trace`."""

import numpy as np

from beamcast.solver.compute.arrays import Real
from beamcast.solver.compute.clock import kernel_now
from beamcast.solver.compute.jit import kernel

PHASES = ("lifted", "relaxation", "start", "beams")
LIFTED, RELAXATION, START, BEAMS = range(4)
_LEAST_ENTRIES, MOST_ENTRIES = 64, 10_000
SECONDS_AN_ENTRY = 2.5e-6  # to turn it into a part of the reply

# Row 0 holds the count. The others hold time, phase, level and power.
History = Real
NO_HISTORY: History = np.zeros((1, 4))


def new_history(seconds: float) -> History:
    """With room for as many entries as an eighth of the time can report."""
    return np.zeros((1 + int(min(max(seconds / 8 / SECONDS_AN_ENTRY, _LEAST_ENTRIES), MOST_ENTRIES)), 4))


@kernel
def note(history: History, phase: int, level: float, power: float) -> None:
    row = int(history[0, 0]) + 1
    if row < len(history):
        history[0, 0] = row
        history[row, 0], history[row, 1], history[row, 2], history[row, 3] = kernel_now(), phase, level, power

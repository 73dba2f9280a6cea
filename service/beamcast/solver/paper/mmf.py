"""MMF through a QoS solver: the scaling scheme, Algorithm 3, and bisection on the level."""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from beamcast.solver.compute.arrays import Complex
from beamcast.solver.run import Candidate, Run, Solver, better
from beamcast.solver.slot import Slot
from beamcast.solver.sweep import solver as sweep

# Levels to try, as shares of the estimate, until the QoS problem can be served.
_BACK_OFF = (0.95, 0.7, 0.3, 0.1, 0.01)
_BISECTION_WIDTH = 1.002  # 0.009 dB
_MOST_BISECTIONS = 60


def proposition_1(qos: Slot, answer: Candidate, budget: float) -> tuple[float, float]:
    """Bounds (35) on the level of a QoS answer scaled to `budget`.

    The paper's upper bound has the unknown optimal QoS power. The answer's own power serves in its place, by (39),
    because power control leaves a user of every group exactly on target; for that reason the bound also holds after
    the scaled beams' own power control.
    """
    interference, growth = qos.heard(answer.beams)[1], budget / answer.power
    levels = growth * (interference + qos.noise) / (growth * interference + qos.noise)
    return float(levels.min()), float(levels.max())


def scaling(solver: Solver, slot: Slot, run: Run, warm_start: Complex | None) -> Iterator[Candidate]:
    levels, fallback = [1.0], None
    if run.settings.options.rescale_weights:
        with run.ending_early(run.half_the_time()):
            estimate = sweep.lifted(slot, run)
        if estimate is None:
            return
        ceiling = slot.budget / slot.lone_power()
        levels = [share * (estimate[1] if 0 < estimate[1] < ceiling else ceiling) for share in _BACK_OFF]
    for level in levels:
        qos = slot.unlimited(level)
        answers = solver(qos, run, warm_start)
        if (first := next(answers, None)) is None:
            break
        if first.level == 1:
            for answer in chain([first], answers):
                scaled = Candidate.of(slot, answer.beams.copy(), answer.multipliers)
                if answer.level == 1:
                    low, high = proposition_1(qos, answer, slot.budget)
                    scaled.level_bounds = low * level, high * level
                yield scaled
            return
        fallback = better(Candidate.of(slot, first.beams, first.multipliers), fallback)
    if fallback is not None:
        yield fallback


def _bisect(solver: Solver, slot: Slot, run: Run, warm_start: Complex | None) -> Candidate | None:
    best, low, high, any_started = None, 0.0, slot.budget / slot.lone_power(), False
    for _ in range(_MOST_BISECTIONS):
        level = float(np.sqrt(max(low, high / 100) * high))
        if (answer := next(solver(slot.unlimited(level), run, warm_start), None)) is None:
            break
        any_started |= not run.init_failed
        if answer.level < 1 or answer.power > slot.budget:
            high = level
        best = better(Candidate.of(slot, answer.beams, answer.multipliers), best)
        low = best.level
        if high < low * _BISECTION_WIDTH or run.timed_out:
            break
    run.init_failed &= not any_started
    return best


def bisection(solver: Solver, slot: Slot, run: Run, warm_start: Complex | None) -> Iterator[Candidate]:
    while (best := _bisect(solver, slot, run, warm_start)) is not None:
        yield best
        warm_start = None

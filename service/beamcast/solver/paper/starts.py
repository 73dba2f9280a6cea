"""The three ways to a feasible first point for SCA: EIM, AIM, and SDR with Gaussian randomisation."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from beamcast.solver import cost
from beamcast.solver.compute.arrays import Complex
from beamcast.solver.history import START, note
from beamcast.solver.paper.admm import Aim
from beamcast.solver.paper.extragradient import Extragradient
from beamcast.solver.paper.structure import control_weights
from beamcast.solver.relaxation.relax import Randomiser, relax
from beamcast.solver.run import Run
from beamcast.solver.slot import Slot

_EXACT: Complex = np.zeros((0, 0), np.complex128)
_TRIES, _STRETCHES, _ALIGNMENTS = 8, 40, 20


class Method(Protocol):
    def __init__(self, slot: Slot, f: Complex, run: Run) -> None: ...
    def advance(self, anchor: Complex, x: Complex, tolerance: float, most: int) -> int: ...


class Point(NamedTuple):
    """Power-controlled weights. Points compare by merit."""

    level: float
    saving: float  # minus the power
    x: Complex

    @classmethod
    def of(cls, slot: Slot, f: Complex, x: Complex) -> "Point":
        controlled = np.empty_like(x)
        level, power = control_weights(slot, f, x, controlled)
        return cls(level, -power, controlled) if np.isfinite(level + power) else cls(0.0, 0.0, np.zeros_like(x))

    def beats(self, other: "Point") -> bool:
        return self[:2] > other[:2]


def _random_weights(slot: Slot, f: Complex, run: Run) -> Complex:
    """A random sum of each group's matched filters, with their phases turned a few times to what the users hear."""
    members = slot.owner == np.arange(slot.groups)[:, None]
    sizes = members * np.sqrt(slot.target * slot.noise) / ((abs(f) ** 2).sum(2) + 1e-12)
    phases = np.exp(2j * np.pi * run.random.random(sizes.shape))
    for _ in range(_ALIGNMENTS):
        x = np.vecdot(f.mT, (sizes * phases)[:, None])
        phases = np.exp(1j * np.angle(f @ x[:, :, None]))[:, :, 0]
    return np.ascontiguousarray(x)


def _seek(slot: Slot, f: Complex, run: Run, method: type[Method], x: Complex) -> Point:
    """Iterate from x, and then from random points, until power control can make one feasible."""
    best = Point.of(slot, f, x)
    for attempt in range(_TRIES):
        seeker = method(slot, f, run)
        for stretch in range(_STRETCHES):
            run.init_iterations += seeker.advance(_EXACT, x, 0.0, 10 + 2 * stretch * (1 + attempt))
            point = Point.of(slot, f, x)
            note(run.history, START, point.level, -point.saving)
            best = point if point.beats(best) else best
            if best.level == 1 or not run.may_begin(cost.NOTHING):
                return best
        x = _random_weights(slot, f, run)
    return best


def _randomise(slot: Slot, f: Complex, run: Run) -> Iterator[tuple[Point, bool]]:
    step = cost.relaxation_step(f.shape[1], slot.groups, f.shape[2])
    if not run.may_begin(cost.Cost(3 * step.seconds, step.bytes)):
        return
    with run.ending_early(step.seconds):
        relaxation = relax(slot, f, run, 2 * slot.budget, run.history)
    run.init_iterations += relaxation.steps
    run.timed_out |= not relaxation.finished
    randomiser = Randomiser(slot, f, relaxation.covariances)
    while True:
        point = Point.of(slot, f, x := randomiser.draw(run))
        note(run.history, START, point.level, -point.saving)
        if point.level == 1:
            yield point, True
        else:  # common where gains differ widely: the draw is mended, and the failure reported
            yield _seek(slot, f, run, Aim if run.settings.solver == "asca" else Extragradient, x), False


def starts(slot: Slot, f: Complex, run: Run) -> Iterator[tuple[Point, bool]]:
    """Points from the run's `init`, each with whether that method made it feasible."""
    if run.settings.init == "sdr":
        yield from _randomise(slot, f, run)
        return
    while True:
        point = _seek(slot, f, run, Aim if run.settings.init == "aim" else Extragradient, _random_weights(slot, f, run))
        yield point, point.level == 1

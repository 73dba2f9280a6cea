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
_TRIES, _STRETCHES = 8, 40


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
    """A random sum of each group's matched filters, scaled so that its neediest users hear about enough."""
    users = np.arange(len(slot.owner))
    own = f[slot.owner, users]
    phases = np.exp(2j * np.pi * run.random.random(len(users)))
    x = np.zeros((slot.groups, f.shape[2]), complex)
    sizes = np.sqrt(slot.target * slot.noise) / ((abs(own) ** 2).sum(1) + 1e-12)
    np.add.at(x, slot.owner, own.conj() * (phases * sizes)[:, None])
    return x


def _seek(slot: Slot, f: Complex, run: Run, method: type[Method]) -> Point:
    """Iterate from random points until power control can make one feasible."""
    best = Point.of(slot, f, x := _random_weights(slot, f, run))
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


def _randomise(slot: Slot, f: Complex, run: Run) -> Iterator[Point]:
    step = cost.relaxation_step(f.shape[1], slot.groups, f.shape[2])
    if not run.may_begin(cost.Cost(3 * step.seconds, step.bytes)):
        return
    with run.ending_early(step.seconds):
        relaxation = relax(slot, f, run, 2 * slot.budget, run.history)
    run.init_iterations += relaxation.steps
    run.timed_out |= not relaxation.finished
    randomiser = Randomiser(slot, f, relaxation.covariances)
    while True:
        best = Point.of(slot, f, randomiser.draw(run))
        for _ in range(_TRIES):
            if best.level == 1 or not run.may_begin(cost.NOTHING):
                break
            point = Point.of(slot, f, randomiser.draw(run))
            best = point if point.beats(best) else best
        note(run.history, START, best.level, -best.saving)
        yield best


def starts(slot: Slot, f: Complex, run: Run) -> Iterator[Point]:
    """Points from the run's `init`. One whose level is under 1 is a failed start."""
    if run.settings.init == "sdr":
        yield from _randomise(slot, f, run)
        return
    while True:
        yield _seek(slot, f, run, Aim if run.settings.init == "aim" else Extragradient)

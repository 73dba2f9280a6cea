"""From a solver's beams to the numbers that are returned, without losing a target or passing a limit on the way."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from beamcast.solver.compute.arrays import Complex, Index, Real
from beamcast.solver.compute.dense import row_powers
from beamcast.solver.compute.jit import kernel
from beamcast.solver.figures import TOLERANCE_DB, Figures, figures
from beamcast.solver.problem import Problem
from beamcast.solver.quantize import Grid, Quantized
from beamcast.solver.run import Candidate, Run, Solver
from beamcast.solver.slot import Frame, Slot

# The errors to allow for, in standard deviations, as attempts go by.
_GUARDS = (1.0, 2.0, 3.0, 5.0)
_TOLERABLE_LOSS_DB = 0.1


class Delivery(NamedTuple):
    beamformers: NDArray[np.complexfloating[Any, Any]]
    figures: Figures
    quantized: Quantized | None = None


@kernel
def denormalise(beams: Complex, frame: Frame, groups: int, antennas: int, single: bool) -> Complex:
    """A slot's beams as the problem's, holding only values of the precision in which they will be returned."""
    out, places, scale = np.zeros((groups, antennas), np.complex128), frame.groups, np.sqrt(frame.unit)
    for g in range(len(places)):
        for n in range(antennas):
            real, imag = scale * beams[g, n].real, scale * beams[g, n].imag
            out[places[g], n] = complex(np.float32(real), np.float32(imag)) if single else complex(real, imag)
    return out


def _deliver(problem: Problem, users: Index, beams: Complex, grid: Grid | None = None) -> Delivery:
    """`beams` holds only values of the type in which they are returned."""
    returned = beams.astype(np.complex64) if problem.single_precision else beams
    return Delivery(returned, figures(problem, users, beams), grid.encode() if grid else None)


def silence(problem: Problem) -> Delivery:
    beams, weight_format = (
        np.zeros((problem.groups, problem.channels.shape[1]), complex),
        problem.settings.weight_format,
    )
    grid = None if weight_format == "float" else Grid.nearest(beams, weight_format)
    return _deliver(problem, problem.users[:0], beams, grid)


def _best_growth(slot: Slot, beams: Complex) -> float:
    """The common factor on the beams' power that just meets the targets, or else just reaches a limit."""
    loads = (abs(beams) ** 2).sum(0)
    room = slot.budget / loads.sum()
    if len(slot.antenna_limits):
        room = min(room, 1 / (loads / slot.antenna_limits).max())
    if slot.cap == np.inf:
        return float(room)
    signal, interference = slot.heard(beams)
    spare = signal / slot.target - interference
    return float(min(room, (slot.noise / spare).max() if spare.min() > 0 else 1.0))


def _guarded(slot: Slot, answer: Candidate, errors: Real, guard: float) -> Slot:
    """A slot whose beams still serve `slot` after each group's is off by `guard` standard deviations.

    An error of amplitude a takes an amplitude x to at most x + a, and (x + a)² ≤ (1 + t)·x² + (1 + 1/t)·a² for any t.
    Only half of an error's power lies along x.
    """
    own, others = guard**2 * errors[slot.owner], guard**2 * (errors.sum() - errors[slot.owner]).clip(0)
    disturbance = slot.heard(answer.beams)[1] + slot.noise + others
    t = np.sqrt(others / disturbance / 2) + 1e-12
    swing = (1 + np.sqrt(own / 2 / (answer.level * slot.target * disturbance + own))) ** 2
    return slot._replace(
        target=slot.target * swing * (1 + t),
        noise=(slot.noise + own / (answer.level * slot.target + 1) + others * (1 + 0.5 / t)) / (1 + t),
    )


def _round(problem: Problem, slot: Slot, frame: Frame, answer: Candidate) -> tuple[Delivery, Real]:
    """Also returns the power of the rounding error that a user hears of each group, in the slot's unit."""
    weight_format, antennas = problem.settings.weight_format, problem.channels.shape[1]
    single = problem.single_precision and weight_format == "float"
    beams = denormalise(answer.beams, frame, problem.groups, antennas, single)
    if weight_format == "float":
        return _deliver(problem, frame.users, beams), (1e-15 if single else 1e-30) / antennas * row_powers(answer.beams)

    # The scale is free, so it is fitted to the integers. As a float32 it decodes alike in either precision.
    grid = Grid.nearest(beams, weight_format)
    errors = grid.rounding_powers()[frame.groups] / frame.unit
    if grid.mantissas.any():
        scale = grid.scale * _best_growth(slot, grid.beams()[frame.groups] / frame.unit**0.5) ** 0.5
        grid = grid._replace(scale=float(np.nextafter(np.float32(scale), np.float32(0))))
    beams = grid.beams().astype(np.complex64).astype(complex) if problem.single_precision else grid.beams()
    return _deliver(problem, frame.users, beams, grid), errors


def deliver(problem: Problem, slot: Slot, frame: Frame, answer: Candidate, run: Run, solver: Solver) -> Delivery:
    """Round `answer`. If that costs a target or much else, solve again with the rounding error counted in."""
    best, errors = _round(problem, slot, frame, answer)
    served = answer.level == slot.cap
    if not served and best.quantized is None:
        return best

    def loss_db(delivery: Delivery) -> tuple[float, float]:
        """In margin, and in power."""
        if not served:
            return 10 * np.log10(answer.level + 1e-300) - delivery.figures.margin_db, 0.0
        shortfall = max(0.0, -delivery.figures.margin_db - TOLERANCE_DB)
        return shortfall, 10 * np.log10(delivery.figures.power / (answer.power * frame.unit) + 1e-300)

    for guard in _GUARDS:
        if served and best.quantized is None and best.figures.margin_db >= -TOLERANCE_DB:
            break
        in_margin, in_power = loss_db(best)
        if in_margin <= (0 if served else _TOLERABLE_LOSS_DB) and in_power <= _TOLERABLE_LOSS_DB:
            break
        if (again := next(solver(_guarded(slot, answer, errors, guard), run, answer.beams), None)) is None:
            break
        best = min(best, _round(problem, slot, frame, again)[0], key=loss_db)
    return best

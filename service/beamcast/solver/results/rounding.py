"""From an attempt's beams to the numbers that are returned, within every power limit."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from beamcast.solver.kernels.arrays import Complex, Index, Real
from beamcast.solver.kernels.dense import row_powers
from beamcast.solver.kernels.jit import kernel
from beamcast.solver.model.power_control import effective_powers
from beamcast.solver.model.problem import Problem
from beamcast.solver.model.scaled import ScaledProblem, Scaling
from beamcast.solver.model.selection import Selection
from beamcast.solver.quantize import Quantized
from beamcast.solver.results.figures import Figures, figures
from beamcast.solver.results.quantization import Grid


class RoundedBeams(NamedTuple):
    beamformers: NDArray[np.complexfloating[Any, Any]]
    figures: Figures
    quantized: Quantized | None = None


@kernel
def denormalise(beams: Complex, scaling: Scaling, groups: int, antennas: int, single: bool) -> Complex:
    """Scaled beams as the problem's, holding only values of the precision in which they will be returned."""
    out, places, scale = np.zeros((groups, antennas), np.complex128), scaling.groups, np.sqrt(scaling.unit)
    for g in range(len(beams)):
        for n in range(antennas):
            real, imag = scale * beams[g, n].real, scale * beams[g, n].imag
            out[places[g], n] = complex(np.float32(real), np.float32(imag)) if single else complex(real, imag)
    return out


def _with_figures(problem: Problem, users: Index, beams: Complex, grid: Grid | None = None) -> RoundedBeams:
    returned = beams.astype(np.complex64) if problem.single_precision else beams
    return RoundedBeams(
        returned, figures(problem, users, returned.astype(complex, copy=False)), grid and grid.encode()[0]
    )


def silence(problem: Problem) -> RoundedBeams:
    beams, name = np.zeros((problem.groups, problem.channels.shape[1]), complex), problem.settings.weight_format
    return _with_figures(problem, problem.users[:0], beams, None if name == "float" else Grid.nearest(beams, name))


def _best_growth(scaled: ScaledProblem, beams: Complex) -> float:
    """The common factor on the beams' power that just meets the targets, or else just reaches a limit."""
    loads = (abs(beams) ** 2).sum(0)
    room = scaled.max_power / loads.sum()
    if len(scaled.antenna_limits):
        room = min(room, 1 / (loads / scaled.antenna_limits).max())
    if scaled.is_mmf:
        return float(room)
    signal, interference = effective_powers(scaled, beams)
    spare = signal / scaled.target - interference
    return float(min(room, (scaled.noise / spare).max() if spare.min() > 0 else 1.0))


def rounding_errors(problem: Problem, beams: Complex) -> Real:
    """For each of these scaled beams, the power of its rounding error that a user receives."""
    if (weight_format := problem.settings.weight_format) != "float":
        return Grid.nearest(beams, weight_format).rounding_powers()
    return (1e-15 if problem.single_precision else 1e-30) / problem.channels.shape[1] * row_powers(beams)


def round_beams(problem: Problem, selection: Selection) -> RoundedBeams:
    (scaled, scaling, attempt), weight_format = selection, problem.settings.weight_format
    single = problem.single_precision and weight_format == "float"
    beams = denormalise(attempt.beams, scaling, problem.groups, problem.channels.shape[1], single)
    if weight_format == "float":
        return _with_figures(problem, scaling.users, beams)

    # The scale is free, so it is fitted to the integers. As a float32 it decodes alike in either precision.
    grid = Grid.nearest(beams, weight_format)
    if grid.mantissas.any():
        scale = grid.scale * _best_growth(scaled, grid.beams()[scaling.groups] / scaling.unit**0.5) ** 0.5
        grid = grid._replace(scale=float(np.nextafter(np.float32(scale), np.float32(0))))
    return _with_figures(problem, scaling.users, grid.beams(), grid)

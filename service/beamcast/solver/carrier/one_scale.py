"""Radio weights for a carrier: every subband on one grid, so that the radio needs one gain.

A subband cannot have the scale fitted to its integers, as a single slot does. It is scaled and rounded again instead,
until it meets its targets and its limits. Where that fails, it is solved again with the rounding error counted in.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from beamcast.solver.carrier.solutions import dropped_users
from beamcast.solver.carrier.workers import Workers, share_time
from beamcast.solver.estimates import usual_seconds
from beamcast.solver.kernels.arrays import Complex, Index, Real
from beamcast.solver.model import cost
from beamcast.solver.model.attempt import Attempt
from beamcast.solver.model.carrier import Carrier, antenna_loads
from beamcast.solver.model.context import Context
from beamcast.solver.model.deadline import Deadline
from beamcast.solver.model.scaled import HEADROOM, normalise_beams, scale_problem
from beamcast.solver.model.selection import Selection
from beamcast.solver.results.assembly import reassemble
from beamcast.solver.results.figures import TOLERANCE_DB, Figures, carrier_figures
from beamcast.solver.results.quantization import FULL_SCALE, Grid, least_scale
from beamcast.solver.results.rounding import RoundedBeams, denormalise
from beamcast.solver.solution import Solution
from beamcast.solver.strategies.rounding import GUARDS, TOLERABLE_LOSS_DB, guarded
from beamcast.solver.strategies.search import search

_ROOM_TO_GROW = 1.15  # in amplitude, for the hottest subband
_MOST_TRIES, _FIRST_NUDGE = 5, {"cint16": 3e-5, "bfp9": 1.5e-3}  # of the power; it doubles with each try


class _Rounding:
    """The best grid points found so far for each subband."""

    def __init__(self, carrier: Carrier, solutions: list[Solution]) -> None:
        self._carrier, self._settings = carrier, (settings := carrier.shared.settings)
        self.beams = np.array([one.beamformers for one in solutions], complex)
        self.kept = carrier.reachable()
        for k, one in enumerate(solutions):
            self.kept[k, one.dropped_users] = False
        self.margins_db = np.array([np.nan if one.margin_db is None else one.margin_db for one in solutions])
        self.is_served = (self.margins_db >= -TOLERANCE_DB) & (not settings.is_mmf)
        self.max_powers, self.antenna_limits = self._own_limits()
        self.scale = float(np.float32(least_scale(self.beams, settings.weight_format) * _ROOM_TO_GROW))
        self.grid = Grid.nearest(np.zeros_like(self.beams), settings.weight_format, self.scale)
        self.reached_db = np.full(len(solutions), -np.inf)

    def _own_limits(self) -> tuple[Real, Real]:
        """Each subband's. On one power, those are its part of the carrier's, in proportion to what it uses."""
        loads, limits = antenna_loads(self.beams), self._carrier.shared.antenna_limits
        max_powers = np.full(len(loads), self._settings.max_power or np.inf)
        antenna_limits = np.broadcast_to(np.inf if limits is None else limits, loads.shape)
        if self._settings.power_scope == "subband":
            return max_powers, antenna_limits
        loads += 1e-9 * loads.mean() + 1e-300
        return max_powers * loads.sum(1) / loads.sum(), antenna_limits * loads / loads.sum(0)

    def returned(self, grid: Grid) -> Complex:
        beams = grid.beams()
        return beams.astype(np.complex64).astype(complex) if self._carrier.shared.single_precision else beams

    def figures(self, subbands: Index, grid: Grid) -> list[Figures]:
        return carrier_figures(self._carrier, subbands, self.kept[subbands], self.returned(grid))

    def lacking(self) -> NDArray[np.bool_]:
        aim_db = np.where(self.is_served, -TOLERANCE_DB, self.margins_db - TOLERABLE_LOSS_DB)
        return self.reached_db < aim_db

    def fit(self, subbands: Index, beams: Complex) -> None:
        """Round these beams, at powers that are corrected try by try, and keep what is better."""
        name, is_pooled, growth = (
            self._settings.weight_format,
            self._settings.power_scope == "carrier",
            np.ones(len(beams)),
        )
        for tries in range(4 * _MOST_TRIES):
            grid = Grid.nearest(beams * np.sqrt(growth)[:, None, None], name, self.scale)
            loads = antenna_loads(grid.beams()) + 1e-300
            # On one power, rounding's changes to the antennas' loads even out; `obey_the_carrier` sees to the rest
            antenna_limits = np.minimum(
                np.inf if is_pooled else self.antenna_limits[subbands] * HEADROOM, (FULL_SCALE * self.scale) ** 2
            )
            max_powers = np.inf if is_pooled else self.max_powers[subbands] * HEADROOM
            room = np.minimum(max_powers / loads.sum(1), (antenna_limits / loads).min(1))
            reached_db = np.nan_to_num([one.margin_db for one in self.figures(subbands, grid)], nan=0.0, neginf=-1e3)
            is_better = (room >= 1) & (reached_db > self.reached_db[subbands])
            self.grid.mantissas[subbands[is_better]], self.grid.exponents[subbands[is_better]] = (
                grid.mantissas[is_better],
                grid.exponents[is_better],
            )
            self.reached_db[subbands[is_better]] = reached_db[is_better]
            is_short = (
                self.is_served[subbands] & (self.reached_db[subbands] < -TOLERANCE_DB / 2) & (tries < _MOST_TRIES)
            )
            if not (again := is_short | (self.reached_db[subbands] == -np.inf)).any():
                break
            nudge = 1 + _FIRST_NUDGE[name] * 2**tries
            wanted = np.where(is_short, 10 ** (-reached_db.clip(-2 * TOLERABLE_LOSS_DB, 0) / 10) * nudge, 1.0)
            growth = growth * np.minimum(wanted, room / nudge)
            subbands, beams, growth = subbands[again], beams[again], growth[again]

    def solve_again(self, k: int, guard: float, deadline: Deadline, memory_limit: float) -> Complex:
        limits = None if self._carrier.shared.antenna_limits is None else self.antenna_limits[k]
        settings = replace(self._settings, max_power=self.max_powers[k] if self.max_powers[k] < np.inf else None)
        problem = self._carrier.subband(k, settings=settings, antenna_limits=limits)
        scaled, scaling = scale_problem(problem, np.flatnonzero(self.kept[k]))
        start = Attempt.of("", scaled, normalise_beams(self.beams[k], scaled, scaling))
        if not start.has_beams:
            return self.beams[k]
        errors = (
            Grid.nearest(self.beams[k], settings.weight_format, self.scale).rounding_powers()[scaling.groups]
            / scaling.unit
        )
        again = search(
            guarded(Selection(scaled, scaling, start), errors, guard),
            deadline,
            Context(settings, memory_limit),
            start.beams,
        )
        return denormalise(again.beams, scaling, problem.groups, scaled.antennas, False)

    def obey_the_carrier(self) -> None:
        """Lower the scale until the summed loads are within the limits."""
        loads, limits = antenna_loads(self.grid.beams()).sum(0) + 1e-300, self._carrier.shared.antenna_limits
        room = (
            min(
                (self._settings.max_power or np.inf) / loads.sum(), np.inf if limits is None else (limits / loads).min()
            )
            * HEADROOM
        )
        if room < 1:
            self.grid = self.grid._replace(
                scale=float(np.nextafter(np.float32(self.scale * np.sqrt(room)), np.float32(0)))
            )


def on_one_scale(carrier: Carrier, solutions: list[Solution], deadline: Deadline, workers: Workers) -> list[Solution]:
    """The same solutions, with their beams as radio weights."""
    rounding, shared, everyone = _Rounding(carrier, solutions), carrier.shared, np.arange(len(solutions))
    rounding.fit(everyone, rounding.beams)
    usual, late = usual_seconds(shared) + 2 * cost.PYTHON_STEP_SECONDS, set[int]()
    deadline = deadline.earlier(cost.carrier_rounding(*shared.size).seconds * len(solutions) / 2)
    for guard in GUARDS:
        again: dict[int, Complex] = {}

        def solve(k: int, share: Deadline, guard: float = guard, again: dict[int, Complex] = again) -> bool:
            if share.allows(usual / 2):
                again[k] = rounding.solve_again(k, guard, share, workers.memory_limit)
            late.update([] if k in again and share.allows() else [k])
            return False

        share_time(solve, np.flatnonzero(rounding.lacking()).tolist(), usual, True, deadline, workers)
        if not again:
            break
        rounding.fit(subbands := np.array(sorted(again)), np.array([again[k] for k in subbands.tolist()]))
    if shared.settings.power_scope == "carrier":
        rounding.obey_the_carrier()

    figures = rounding.figures(everyone, rounding.grid)
    if shared.settings.admission and not all(one.meets_targets for one in figures):
        with np.errstate(invalid="ignore", divide="ignore"):
            margins_db = np.array([one.counted_sinr_db for one in figures]) - 10 * np.log10(shared.user_data.target)
        is_short = rounding.kept & ~(margins_db >= -TOLERANCE_DB)
        rounding.kept &= ~(is_short.any(0) if shared.settings.power_scope == "carrier" else is_short)
        figures = rounding.figures(everyone, rounding.grid)
    beams = rounding.grid.beams().astype(np.complex64 if shared.single_precision else complex)
    parts = zip(solutions, beams, figures, rounding.grid.encode(), dropped_users(carrier, rounding.kept), strict=True)
    return [
        reassemble(
            solution, RoundedBeams(beamformers, own_figures, quantized), dropped, shared.settings.is_mmf, k in late
        )
        for k, (solution, beamformers, own_figures, quantized, dropped) in enumerate(parts)
    ]

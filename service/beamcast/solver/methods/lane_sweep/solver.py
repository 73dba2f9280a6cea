"""From a carrier's subbands to lanes and back. Power control, in double precision, has the last word on each."""

from typing import NamedTuple

import numpy as np

from beamcast.solver.kernels.arrays import Complex, Index, Real, Single
from beamcast.solver.kernels.jit import inner_kernel, kernel
from beamcast.solver.kernels.lanes import LANES, aligned_zeros, item, load, store, transpose
from beamcast.solver.kernels.rng import Stream, new_stream
from beamcast.solver.methods.descents import stayed_close
from beamcast.solver.methods.lane_sweep.algebra import lane_matrix
from beamcast.solver.methods.lane_sweep.descent import descend_batch
from beamcast.solver.methods.lane_sweep.steps import MU, NEED, Batch, new_batch
from beamcast.solver.methods.sweep.start import first_columns
from beamcast.solver.model.carrier import Carrier, Stack, read_rows
from beamcast.solver.model.deadline import Deadline, remaining
from beamcast.solver.model.power_control import control
from beamcast.solver.model.scaled import CEILING, HEADROOM, ScaledProblem

# Beyond this many users a batch leaves the cache, and one subband fills the vector units by itself.
_MOST_USERS, _MOST_GROUPS, _MOST_WEIGHTS = 96, 32, 1 << 15
LEAST_SUBBANDS = 3  # fewer are quicker one by one
_LARGEST_GAP = 0.012  # 0.05 dB, between what the lanes promise and what power control gives
UNSETTLED, SETTLED, CUT_SHORT = range(3)


class LaneResults(NamedTuple):
    """For each subband of a carrier, in the caller's units. Calls for different subbands may share one."""

    beams: Complex  # S × G × N; a start, on the way in
    multipliers: Real  # S × U
    sinr_scales: Real
    kappas: Real
    state: Index  # S: UNSETTLED, SETTLED or CUT_SHORT
    sweeps: Index  # S


def suits(carrier: Carrier) -> bool:
    users, antennas = len(carrier.users), carrier.channels.shape[2]
    is_small = users <= _MOST_USERS and carrier.shared.groups <= _MOST_GROUPS and users * antennas <= _MOST_WEIGHTS
    return 0 < users < antennas and is_small and len(carrier.channels) >= LEAST_SUBBANDS


@kernel
def _fill_rows(stack: Stack, subbands: Index, users: Index, rows: Single) -> None:
    """Spare lanes repeat the last subband."""
    width = -(-2 * rows.shape[1] // LANES) * LANES
    by_lane, by_part = (
        aligned_zeros(LANES * width).reshape((LANES, width)),
        aligned_zeros(LANES * width).reshape((width, LANES)),
    )
    for i in range(len(users)):
        for lane in range(LANES):
            k, u = subbands[min(lane, len(subbands) - 1)], users[i]
            scale = 1 / np.sqrt(stack.gains[k, u])
            for n in range(stack.single.shape[2]):
                by_lane[lane, n] = item(stack.single, (k, u, n)) * scale
            for n in range(stack.double.shape[2]):
                by_lane[lane, n] = item(stack.double, (k, u, n)) * scale
        for n in range(0, width, LANES):
            transpose(by_lane, n, by_part)
        for n in range(2 * rows.shape[1]):
            store(rows, (i, 0, n), load(by_part, n))


@inner_kernel
def _fill_needs(stack: Stack, k: int, users: Index, one: ScaledProblem, lane: int, batch: Batch) -> tuple[float, float]:
    """Returns the subband's unit of power, as in `normalise`, and the sum of its users' needs."""
    unit = total = 0.0
    for i in range(len(users)):
        need = one.target[i] * one.noise[i] / stack.gains[k, users[i]]
        unit, total = max(unit, need), total + need
    for i in range(len(users)):
        batch.users[i, NEED, lane] = one.target[i] * one.noise[i] / stack.gains[k, users[i]] / unit
    return unit, total


@kernel
def _with_limit(one: ScaledProblem, max_power: float) -> ScaledProblem:
    return ScaledProblem(
        one.rows, one.group_of, one.target, one.noise, one.groups, max_power, one.is_mmf, one.antenna_limits,
        one.error_share, one.antennas, one.outage_deviate,
    )  # fmt: skip


@kernel
def _solve(
    stack: Stack, subbands: Index, users: Index, present: Index, one: ScaledProblem, max_powers: Real, is_warm: bool,
    must_stay_close: bool, stream: Stream, deadline: Deadline, results: LaneResults,
) -> None:  # fmt: skip
    """`one` is a subband in the caller's units, whose rows are scratch. A max_power of 0 stands for none."""
    antennas, groups, columns = one.antennas, one.groups, 1 if is_warm else first_columns(one)
    batch, lane_beams = new_batch(one.group_of, one.target, groups, antennas, columns), lane_matrix(antennas, groups)
    figures, units, limits = aligned_zeros(4 * LANES).reshape((4, LANES)), np.empty(LANES), np.empty(LANES)
    starts, beams = np.empty((LANES, groups, antennas), np.complex128), np.empty((groups, antennas), np.complex128)
    _fill_rows(stack, subbands, users, batch.rows)
    for lane in range(LANES):
        k = subbands[min(lane, len(subbands) - 1)]
        units[lane], total_need = _fill_needs(stack, k, users, one, lane, batch)
        limits[lane] = (max_powers[k] if max_powers[k] > 0 else CEILING * total_need) * HEADROOM
        figures[0, lane] = min(limits[lane] / units[lane], 1e20)
        if is_warm:
            for g in range(groups):
                for n in range(antennas):
                    starts[lane, g, n] = results.beams[k, present[g], n]
            reached = figures[1, lane] = 1.0
            if must_stay_close or one.is_mmf:
                read_rows(stack, k, users, one.rows)
                reached, _ = control(_with_limit(one, limits[lane]), starts[lane])
                figures[1, lane] = (
                    reached if (reached > 0 if one.is_mmf else reached == 1) else np.nan
                )  # which ends the lane
            for g in range(groups):
                for n in range(antennas):
                    weight = starts[lane, g, n] * (figures[1, lane] / reached / np.sqrt(units[lane]))
                    lane_beams[n, g, 0, lane], lane_beams[n, g, 1, lane] = weight.real, -weight.imag

    converged, sweeps = descend_batch(batch, columns, lane_beams, is_warm, figures, one.is_mmf, stream, deadline)
    is_late = remaining(deadline) < 0
    for lane in range(len(subbands)):
        k = subbands[lane]
        for g in range(groups):
            for n in range(antennas):
                beams[g, n] = complex(lane_beams[n, g, 0, lane], lane_beams[n, g, 1, lane])
        read_rows(stack, k, users, one.rows)
        reached, power = control(_with_limit(one, limits[lane]), beams)
        if one.is_mmf:
            is_good = reached > figures[1, lane] * (1 - _LARGEST_GAP)
        else:
            is_good = reached == 1 and power < figures[2, lane] * units[lane] * (1 + _LARGEST_GAP)
        is_good &= (converged >> lane & 1) and not (
            is_warm and must_stay_close and not stayed_close(starts[lane], beams)
        )
        results.sweeps[k] += sweeps
        if is_good or (is_late and reached > 0 and power < np.inf):
            results.state[k] = SETTLED if is_good else CUT_SHORT
            results.sinr_scales[k], results.kappas[k] = reached, figures[3, lane]
            for g in range(groups):
                for n in range(antennas):
                    results.beams[k, present[g], n] = beams[g, n]
            for i in range(len(users)):
                results.multipliers[k, users[i]] = batch.users[i, MU, lane] / stack.gains[k, users[i]]


class LaneSolver:
    """Solves batches of one carrier's subbands, in which no user's row is all zero."""

    def __init__(self, carrier: Carrier, is_mmf: bool, max_powers: Real, results: LaneResults) -> None:
        self._carrier, self._max_powers, self._results = carrier, max_powers, results
        self._one, self._present = carrier.as_one_subband(is_mmf)

    def solve(self, subbands: Index, is_warm: bool, must_stay_close: bool, deadline: Deadline) -> None:
        carrier, one = self._carrier, self._one._replace(rows=np.empty_like(self._one.rows))
        _solve(
            carrier.stack, subbands, carrier.users, self._present, one, self._max_powers, is_warm, must_stay_close,
            new_stream(carrier.shared.settings.seed), deadline, self._results,
        )  # fmt: skip

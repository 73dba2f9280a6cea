"""A carrier's beams while they are being found, and the quick way to find most of them."""

from dataclasses import dataclass
from enum import Enum, auto
from functools import partial

import numpy as np
from numpy.typing import NDArray

from beamcast.solver.carrier.workers import Workers
from beamcast.solver.kernels.arrays import Complex, Index, Real
from beamcast.solver.kernels.clock import now
from beamcast.solver.kernels.lanes import LANES
from beamcast.solver.methods.lane_sweep.solver import (
    CUT_SHORT,
    LEAST_SUBBANDS,
    UNSETTLED,
    LaneResults,
    LaneSolver,
    suits,
)
from beamcast.solver.model import cost
from beamcast.solver.model.attempt import DEADLINE, TOLERANCE
from beamcast.solver.model.carrier import Carrier
from beamcast.solver.model.deadline import Deadline

# A carrier that uses any other field takes the ordinary way. The last three are seen to after the descents.
_LANE_FIELDS = frozenset(
    {"problem", "sinr_target_db", "max_power", "warm_start", "time_budget_ms", "seed", "solver", "mmf_method"}
    | {"power_scope", "weight_format", "admission"}
)
_ALSO_ON_ONE_POWER = frozenset({"max_antenna_power"})


class Start(Enum):
    COLD = auto()
    WARM = auto()  # from the caller's beams, which are accepted only if the descent stays near them
    OWN = auto()  # from the beams of an earlier round, at about the power that they will need


@dataclass(slots=True)
class Progress:
    """In the caller's units, with an entry for each subband."""

    beams: Complex  # S × G × N
    multipliers: Real  # S × U
    sinr_scales: Real
    kappas: Real  # d log power / d log SINR scale
    stop: Index
    iterations: Index
    inner_iterations: Index
    seconds: Real
    methods: list[str]
    proofs: Real | None = None  # S × U multipliers that together prove the carrier unservable

    @classmethod
    def of(cls, carrier: Carrier) -> "Progress":
        (count, rows, antennas), groups, start = carrier.channels.shape, carrier.shared.groups, carrier.warm_start
        beams = np.zeros((count, groups, antennas), complex)
        if start is not None:  # no solver would replace the beam of a group that has nobody to serve
            subbands, users = np.nonzero(carrier.reachable())
            is_present = np.zeros((count, groups), bool)
            is_present[subbands, carrier.shared.user_data.group_of[users]] = True
            beams[is_present] = start[is_present]
        stop, iterations, inner_iterations = np.zeros((3, count), np.int64)
        return cls(
            beams,
            np.zeros((count, rows)),
            np.zeros(count),
            np.ones(count),
            stop,
            iterations,
            inner_iterations,
            np.zeros(count),
            ["sweep"] * count,
        )


def first_start(carrier: Carrier) -> Start:
    return Start.COLD if carrier.warm_start is None else Start.WARM


def may_use_lanes(carrier: Carrier) -> bool:
    settings, fields = carrier.shared.settings, carrier.shared.fields_in_use
    allowed = _LANE_FIELDS | _ALSO_ON_ONE_POWER if settings.power_scope == "carrier" else _LANE_FIELDS
    sweeps = settings.solver in ("auto", "sweep") and settings.mmf_method in (None, "direct")
    return sweeps and fields <= allowed and suits(carrier)


def solve_in_lanes(
    carrier: Carrier, subbands: Index, is_mmf: bool, max_powers: Real, start: Start, progress: Progress,
    deadline: Deadline, workers: Workers,
) -> NDArray[np.bool_]:  # fmt: skip
    """Returns which of all the subbands got beams. The others keep those that they had."""
    results = LaneResults(
        progress.beams,
        progress.multipliers,
        progress.sinr_scales,
        progress.kappas,
        np.zeros(len(progress.beams), np.int64),
        progress.iterations,
    )
    if not may_use_lanes(carrier):
        return results.state > 0
    solver, least_seconds = (
        LaneSolver(carrier, is_mmf, max_powers, results),
        cost.lane_batch(*carrier.shared.served_size).seconds,
    )
    subbands = subbands[carrier.stack.gains[subbands][:, carrier.users].all(1)]

    def solve_batch(batch: Index, is_warm: bool, later: int) -> None:
        if deadline.allows(least_seconds):
            began, kept = now(), min(later // workers.threads * least_seconds, deadline.remaining() - least_seconds)
            solver.solve(batch, is_warm, start is Start.WARM, deadline.earlier(kept + least_seconds / 4))
            progress.seconds[batch] += (now() - began) / len(batch)

    for is_warm in {Start.COLD: (False,), Start.WARM: (True, False), Start.OWN: (True,)}[start]:
        waiting = subbands[results.state[subbands] == UNSETTLED]
        firsts = range(0, len(waiting) - LEAST_SUBBANDS + 1, LANES)
        workers.run(
            [partial(solve_batch, waiting[k : k + LANES], is_warm, len(firsts) - 1 - k // LANES) for k in firsts]
        )
    is_solved = results.state != UNSETTLED
    progress.stop[is_solved] = np.where(results.state[is_solved] == CUT_SHORT, DEADLINE, TOLERANCE)
    return is_solved

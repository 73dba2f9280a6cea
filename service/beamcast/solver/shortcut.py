"""One compiled call from channels to figures, for a request that asks for nothing but a descent.

It does what the pipeline would, to the last bit, without the Python in between.
"""

import numpy as np

from beamcast.solver import cost
from beamcast.solver.compute.arrays import Complex, Index, Real
from beamcast.solver.compute.jit import kernel
from beamcast.solver.compute.noise import Stream
from beamcast.solver.figures import TOLERANCE_DB, Figures, compute_figures
from beamcast.solver.history import History
from beamcast.solver.power_control import control, is_better
from beamcast.solver.problem import Problem
from beamcast.solver.rounding import Delivery, denormalise
from beamcast.solver.run import Candidate, Run
from beamcast.solver.slot import normalise, normalise_beams
from beamcast.solver.sweep.descent import descend, is_doubtful
from beamcast.solver.sweep.solver import COLD
from beamcast.solver.sweep.start import first_rank, stayed_alike

_Outcome = tuple[bool, Complex, float, float, Real, int, bool, Complex, tuple[Real, Real, float, Real, float, float]]


@kernel
def _solve(
    channels: Complex, gains: Real, users: Index, owner: Index, target: Real, noise: Real, groups: int,
    max_power: float, cap: float, warm_start: Complex, single: bool, stream: Stream, deadline: float, history: History,
) -> _Outcome | None:  # fmt: skip
    """Whether the descent is the answer; its candidate, sweeps and lateness; and the beams to return, with figures."""
    slot, frame = normalise(channels, gains, users, owner, target, noise, groups, max_power, cap)
    start, start_level, start_power, rank = warm_start, 0.0, np.inf, first_rank(slot)
    last_rank = min(rank, 1)  # a literal 1 would have the descent compiled a second time
    if len(warm_start):
        start, rank = normalise_beams(warm_start, slot, frame), 1
        start_level, start_power = control(slot, start)
        if not start_level > 0 or start_level < cap < np.inf:
            return None
    beams, multipliers, _, sweeps, late = descend(slot, start, start_level, rank, last_rank, stream, deadline, history)
    level, power = control(slot, beams)
    if is_better(start_level, start_power, level, power):
        beams, level, power = start, start_level, start_power
    is_final = level > 0 and power < np.inf and (level == cap or (cap == np.inf and not is_doubtful(slot, sweeps)))
    if len(warm_start):
        is_final &= stayed_alike(start, beams)
    returned = denormalise(beams, frame, groups, channels.shape[1], single)
    figures = compute_figures(channels, users, owner, target, noise, returned)
    return is_final, beams, level, power, multipliers, sweeps, late, returned, figures


def attempt(problem: Problem, run: Run) -> Delivery | None:
    """None where the pipeline has more to do. A descent that was made is then left in `run` for it."""
    settings, (rows, antennas) = problem.settings, problem.channels.shape
    if not (problem.is_plain_descent and len(problem.users)):
        return None
    if not run.has_room(cost.descent(rows, antennas, problem.groups)):
        return None
    outcome = _solve(
        problem.channels, problem.gains, problem.users, problem.owner, problem.target, problem.noise, problem.groups,
        settings.max_power or 0.0, settings.cap, COLD if problem.warm_start is None else problem.warm_start,
        problem.single_precision, run.stream, run.deadline, run.history,
    )  # fmt: skip
    if outcome is None:
        return None
    is_final, beams, level, power, multipliers, run.iterations, run.timed_out, returned, figures = outcome
    if is_final and (settings.problem == "mmf" or figures[2] >= -TOLERANCE_DB):
        return Delivery(returned.astype(np.complex64) if problem.single_precision else returned, Figures(*figures))
    run.first_descent = Candidate(beams, level, power, multipliers)
    return None

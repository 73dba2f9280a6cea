"""The first sweep descent, its rounding and its figures in one compiled call.

It does what the pipeline would, to the last bit, without the Python in between.
"""

from typing import NamedTuple

import numpy as np

from beamcast.solver.kernels.arrays import Complex, Index, Real
from beamcast.solver.kernels.jit import kernel
from beamcast.solver.kernels.rng import Stream
from beamcast.solver.kernels.simd import WIDTH
from beamcast.solver.methods.auto import prefers_sweeps
from beamcast.solver.methods.descents import stayed_close
from beamcast.solver.methods.sweep.descent import is_doubtful, run_descent
from beamcast.solver.methods.sweep.start import first_columns
from beamcast.solver.model import cost
from beamcast.solver.model.attempt import NO_BEAMS, Attempt
from beamcast.solver.model.context import Context
from beamcast.solver.model.deadline import Deadline
from beamcast.solver.model.power_control import control, is_better
from beamcast.solver.model.problem import Problem, UserData
from beamcast.solver.model.scaled import Scaling, normalise, normalise_beams, serves
from beamcast.solver.model.trace_log import TraceLog
from beamcast.solver.results.figures import Figures, FigureValues, compute_figures
from beamcast.solver.results.rounding import RoundedBeams, denormalise

# A request that uses any other field takes the whole pipeline.
_ALLOWED_FIELDS = frozenset(
    {
        "problem",
        "sinr_target_db",
        "max_power",
        "warm_start",
        "time_budget_ms",
        "seed",
        "solver",
        "mmf_method",
        "channel_error_db",
        "outage",
        "power_scope",
    }
)

_Descent = tuple[Complex, float, float, bool, int, Real, None, None, bool]


class FirstDescent(NamedTuple):
    attempt: Attempt
    scaling: Scaling
    rounded: RoundedBeams | None  # None unless the attempt is the answer


def is_allowed(problem: Problem) -> bool:
    settings = problem.settings
    sweeps = settings.solver in ("auto", "sweep") and settings.mmf_method in (None, "direct")
    return sweeps and problem.fields_in_use <= _ALLOWED_FIELDS and len(problem.users) > 0


@kernel
def _solve(
    channels: Complex, data: UserData, users: Index, groups: int, max_power: float, is_mmf: bool, warm_start: Complex,
    single: bool, stream: Stream, deadline: Deadline, trace: TraceLog,
) -> tuple[_Descent, int, Index, float, bool, Complex, FigureValues] | None:  # fmt: skip
    """The attempt's fields, its sweeps, the scaling's fields, whether it is final, and what would be returned."""
    scaled, scaling = normalise(channels, data, users, groups, max_power, is_mmf)
    start, start_scale, start_power, columns = warm_start, 0.0, np.inf, first_columns(scaled)
    last_columns = min(columns, 1)  # a literal 1 would have the descent compiled a second time
    if len(warm_start):
        start, columns = normalise_beams(warm_start, scaled, scaling), 1
        start_scale, start_power = control(scaled, start)
        if not (start_scale > 0 if is_mmf else serves(scaled, start_scale)):
            return None
    beams, multipliers, _, sweeps, stop = run_descent(
        scaled, start, start_scale, columns, last_columns, stream, deadline, trace
    )
    sinr_scale, power = control(scaled, beams)
    if is_better(start_scale, start_power, sinr_scale, power):
        beams, sinr_scale, power = start, start_scale, start_power
    if not (sinr_scale > 0 and power < np.inf):
        return None
    is_served = serves(scaled, sinr_scale)
    is_final = not is_doubtful(scaled, stop) if is_mmf else is_served
    if len(warm_start):
        is_final &= stayed_close(start, beams)
    returned = denormalise(beams, scaling, groups, channels.shape[1], single)
    descent = beams, sinr_scale, power, is_served, stop, multipliers, None, None, is_doubtful(scaled, stop)
    return (
        descent,
        sweeps,
        scaling.groups,
        scaling.unit,
        is_final,
        returned,
        compute_figures(channels, data, users, returned),
    )


def first_descent(problem: Problem, deadline: Deadline, context: Context, bound: Deadline) -> FirstDescent | None:
    """It also ends by `bound`. None where the request, the deadline or the warm start needs the pipeline."""
    if not (is_allowed(problem) and context.affords(cost.sweep_descent(*problem.size), deadline)):
        return None
    users, antennas, groups = problem.served_size
    if problem.settings.solver == "auto" and not prefers_sweeps(
        (users, antennas + -antennas % WIDTH, groups), deadline, context
    ):
        return None
    settings, warm_start = problem.settings, NO_BEAMS if problem.warm_start is None else problem.warm_start
    earliest = bound if bound.at < deadline.at else deadline
    outcome = _solve(
        problem.channels, problem.user_data, problem.users, problem.groups, settings.max_power or 0.0, settings.is_mmf,
        warm_start, problem.single_precision, context.stream, earliest, context.trace,
    )  # fmt: skip
    if outcome is None:
        return None
    descent, sweeps, present, unit, is_final, returned, values = outcome
    context.counters.iterations += sweeps
    figures, rounded = Figures(*values), None
    if is_final and (settings.is_mmf or figures.meets_targets):
        rounded = RoundedBeams(returned.astype(np.complex64) if problem.single_precision else returned, figures)
    return FirstDescent(Attempt("sweep", *descent), Scaling(problem.users, present, unit), rounded)

"""Solver `sweep`: block coordinate descent on what the users receive.

Optimal beams lie in the span of the channels. With Z = H W and Q = H Hᴴ the problem is therefore

    minimise tr Zᴴ Q⁻¹ Z   with  |Z[u, g(u)]|² ≥ γ_u (noise_u + Σ_{j ≠ g(u)} |Z[u, j]|²)  for each user u,

whose constraints each touch one row. A sweep minimises over each row in turn (steps.py). Each group begins with several
columns, which solves the semidefinite relaxation in factored form, and loses them one at a time (descent.py).

Use it for up to about two users for each antenna. Set-up costs U³ and a sweep U²; antennas count only in forming Q.
"""

from functools import partial

import numpy as np

from beamcast.solver.kernels.arrays import Complex, Real
from beamcast.solver.methods.descents import DESCENT_FIELDS, descents
from beamcast.solver.methods.method import Method
from beamcast.solver.methods.sweep.descent import run_descent
from beamcast.solver.methods.sweep.start import first_columns
from beamcast.solver.model import cost
from beamcast.solver.model.attempt import NO_BEAMS, SKIPPED, Attempt, better, not_begun
from beamcast.solver.model.context import Context
from beamcast.solver.model.deadline import Deadline
from beamcast.solver.model.problem import Problem
from beamcast.solver.model.scaled import ScaledProblem
from beamcast.solver.model.trace_log import NO_TRACE

# Several columns find the best basin most often, but nearly always the same one; one column goes further afield.
_RESTART_COLUMNS = (3, 2, 1, 2)


def _descend(
    scaled: ScaledProblem, deadline: Deadline, context: Context, start: Complex, sinr_scale: float, columns: int
) -> Attempt:
    beams, multipliers, _, sweeps, stop = run_descent(
        scaled, start, sinr_scale, columns, 1, context.stream, deadline, context.trace
    )
    context.counters.iterations += sweeps
    return Attempt.of("sweep", scaled, beams, stop=stop, multipliers=multipliers)


def descend(
    scaled: ScaledProblem, deadline: Deadline, context: Context, start: Complex | None, restart: int = 0
) -> Attempt:
    if not context.affords(needs := cost.sweep_descent(*scaled.size), deadline):
        return not_begun(needs.seconds, deadline)
    if start is None:
        columns = first_columns(scaled)
        if restart and columns > 1:
            columns = _RESTART_COLUMNS[restart % len(_RESTART_COLUMNS)]
        return _descend(scaled, deadline, context, NO_BEAMS, 0.0, columns)
    given = Attempt.of("sweep", scaled, start.copy())
    if not given.has_beams:
        return SKIPPED
    if scaled.is_mmf or given.is_served:
        return better(_descend(scaled, deadline, context, given.beams, given.sinr_scale, 1), given)
    # Power control ran to the limit, which is no guide to the beams' size. Let the median user just receive its own.
    shrink = min(1.0, np.median(scaled.target * scaled.noise / scaled.received_powers(given.beams)[0]))
    return better(_descend(scaled, deadline, context, given.beams * np.sqrt(shrink), 1.0, 1), given)


def estimate_relaxation(scaled: ScaledProblem, deadline: Deadline, context: Context) -> tuple[Real, float, int] | None:
    """The semidefinite relaxation's multipliers and SINR scale, roughly and cheaply, and why the sweeps stopped."""
    if not context.affords(cost.sweep_descent(*scaled.size), deadline):
        return None
    _, multipliers, sinr_scale, _, stop = run_descent(scaled, NO_BEAMS, 0.0, 3, 3, context.stream, deadline, NO_TRACE)
    return multipliers, sinr_scale, stop


def least_cost(problem: Problem) -> cost.Cost:
    users = len(problem.users)
    return cost.sweep_descent(users, problem.channels.shape[1], min(problem.groups, users))


SWEEP = Method(
    "sweep",
    partial(descents, descend),
    least_cost,
    DESCENT_FIELDS,
    [
        {},
        {"problem": "mmf", "max_power": 1.0, "warm_start": np.ones((2, 4)), "trace": True},
        {"max_antenna_power": 0.1},
    ],
    descend,
)

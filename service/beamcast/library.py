"""Solving in the caller's process."""

import logging
import operator
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Unpack

from numpy.typing import ArrayLike

from beamcast.solver.carrier.pipeline import solve_carrier
from beamcast.solver.carrier.workers import Task, Workers
from beamcast.solver.checks import check_carrier, check_problem
from beamcast.solver.errors import ProblemError, refuse_unknown
from beamcast.solver.kernels.clock import now
from beamcast.solver.methods.registry import METHODS
from beamcast.solver.model.deadline import Deadline
from beamcast.solver.model.labels import Labels
from beamcast.solver.pipeline import solve_problem
from beamcast.solver.solution import Solution, SubbandSolution
from beamcast.solver.warm_up import warm_up, warm_up_carrier
from beamcast_api.request import Fields


def _announce_compiling() -> None:
    logging.getLogger("beamcast").warning("beamcast is compiling its kernels; they are cached for next time")


def _prepare(fields: dict[str, Any]) -> Labels:
    if not Fields.__optional_keys__.issuperset(fields):
        refuse_unknown("arguments", fields, Fields.__optional_keys__)
    solver = fields.get("solver")
    warm_up((solver if isinstance(solver, str) and solver in METHODS else "auto",), _announce_compiling)
    return Labels.take_from(fields)


def solve(
    channels: ArrayLike, groups: Iterable[Iterable[int]], *, noise_power: ArrayLike, **fields: Unpack[Fields]
) -> Solution:
    """Find the beamformers for one slot.

    User u receives `channels[u] @ beamformers[g]` of group g's stream, with no conjugate. Its SINR is the power of its
    own group's stream over that of the other streams and its noise.

    Args:
        channels: users × antennas. Single precision gives complex64 beamformers, anything else complex128.
        groups: for each group, the rows of its users.
        noise_power: linear; one number, or one for each row.
        **fields: `sinr_target_db` for the least power that meets it, or `problem="mmf"` and `max_power` for the best
            worst SINR; and the others of `Fields`.

    Unmet targets and a spent budget are ordinary outcomes: see `status` and `targets_met`. Bad input raises
    ProblemError. The first call compiles or loads the kernels, outside its budget. Threads solve in parallel.
    """
    rest: dict[str, Any] = dict(fields)
    labels, began = _prepare(rest), now()
    problem = check_problem(channels, groups, noise_power=noise_power, **rest)
    labels.check(problem)
    solution = solve_problem(problem, Deadline(began + problem.settings.time_budget_ms / 1e3))
    labels.attach([solution])
    return solution


def solve_subbands(
    channels: ArrayLike,
    groups: Iterable[Iterable[int]],
    *,
    noise_power: ArrayLike,
    workers: int = 1,
    **fields: Unpack[Fields],
) -> SubbandSolution:
    """As `solve`, with a leading subband axis on `channels` and `warm_start`, on `workers` threads.

    Power limits hold for each subband, or with `power_scope="carrier"` for their sum. One time budget covers them all.
    """
    rest: dict[str, Any] = dict(fields)
    if workers < 1:
        raise ProblemError("workers", f"is {workers}; give at least 1")
    warm_up_carrier(_announce_compiling)
    labels, began = _prepare(rest), now()
    carrier = check_carrier(channels, groups, noise_power=noise_power, **rest)
    labels.check(carrier.shared)
    deadline = Deadline(began + carrier.shared.settings.time_budget_ms / 1e3)
    with ThreadPoolExecutor(workers) as pool:  # which starts no thread until it is used

        def run(tasks: Sequence[Task]) -> None:
            list(pool.map(operator.call, tasks))

        solution = solve_carrier(carrier, deadline, Workers(run, workers) if workers > 1 else Workers())
    labels.attach(solution.subbands)
    return solution

"""The sweep solver's driver: which descents to make."""

from collections.abc import Iterator
from itertools import cycle

import numpy as np

from beamcast.solver import cost
from beamcast.solver.compute.arrays import Complex, Real
from beamcast.solver.history import NO_HISTORY
from beamcast.solver.run import Candidate, Run, better
from beamcast.solver.slot import Slot
from beamcast.solver.sweep.descent import descend
from beamcast.solver.sweep.start import first_rank, stayed_alike

COLD: Complex = np.zeros((0, 0), np.complex128)
# A lift finds the best basin most often, but nearly always the same one; starts without it go further afield.
_RESTART_RANKS = (2, 1, 2, 3)


def _may_descend(slot: Slot, run: Run) -> bool:
    return run.may_begin(cost.descent(*slot.size))


def _descend(slot: Slot, run: Run, start: Complex, level: float, rank: int) -> Candidate:
    beams, multipliers, _, sweeps, late = descend(slot, start, level, rank, 1, run.stream, run.deadline, run.history)
    run.iterations += sweeps
    run.timed_out |= late
    return Candidate.of(slot, beams, multipliers)


def from_random(slot: Slot, run: Run, rank: int = 0) -> Candidate | None:
    """One descent from a random point with `rank` columns a group, by default as many as suit the slot."""
    if not _may_descend(slot, run):
        return None
    suited = first_rank(slot)
    return _descend(slot, run, COLD, 0.0, rank if rank and suited > 1 else suited)


def from_beams(slot: Slot, run: Run, beams: Complex, level: float | None = None) -> Candidate | None:
    """One descent from beams of any scale, or None if they are useless. Give a `level` if they are scaled for it."""
    if not _may_descend(slot, run):
        return None
    if level is not None:
        return _descend(slot, run, beams, level, 1)
    start = Candidate.of(slot, beams.copy())
    if not start.level > 0:
        return None
    if slot.cap < np.inf and start.level < slot.cap:
        # Power control ran to the budget, which is no guide to scale. Let the median user just hear its beam.
        heard = abs(np.einsum("un,un->u", slot.rows, start.beams[slot.owner])) ** 2
        scaled = start.beams * np.sqrt(min(1.0, np.median(slot.cap * slot.target * slot.noise / heard)))
        return better(_descend(slot, run, scaled, slot.cap, 1), start)
    return better(_descend(slot, run, start.beams, start.level, 1), start)


def lifted(slot: Slot, run: Run) -> tuple[Real, float] | None:
    """The multipliers and the level of the semidefinite relaxation, roughly, at a small part of its cost."""
    if not _may_descend(slot, run):
        return None
    _, multipliers, level, _, late = descend(slot, COLD, 0.0, 3, 3, run.stream, run.deadline, NO_HISTORY)
    run.timed_out |= late
    return multipliers, level


def first_descent(slot: Slot, run: Run, warm_start: Complex | None) -> Candidate | None:
    return from_random(slot, run) if warm_start is None else from_beams(slot, run, warm_start)


def _first(slot: Slot, run: Run, warm_start: Complex | None) -> Candidate | None:
    found, run.first_descent = run.first_descent or first_descent(slot, run, warm_start), None
    if warm_start is None:
        return found
    if found is None:
        return from_random(slot, run)
    is_believed = stayed_alike(warm_start, found.beams) and (found.level == slot.cap or slot.cap == np.inf)
    return found if is_believed else better(found, from_random(slot, run))


def solve(slot: Slot, run: Run, warm_start: Complex | None) -> Iterator[Candidate]:
    candidate, ranks = _first(slot, run, warm_start), cycle(_RESTART_RANKS)
    while candidate is not None:
        yield candidate
        candidate = from_random(slot, run, next(ranks))

"""Admission: where not all users can be served, drop as few as possible."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from beamcast.solver import antenna_limits, cost, escalation
from beamcast.solver.compute.arrays import Index, Real
from beamcast.solver.matched import matched_filter
from beamcast.solver.problem import Problem
from beamcast.solver.run import Candidate, Run, better
from beamcast.solver.slot import NO_LIMITS, Frame, Slot, make_slot

_SUSPECTS = 3  # users tried at each drop
_MOST_SWAPS = 400


@dataclass
class Selection:
    """Some of a problem's users, and the best beams found for them."""

    slot: Slot
    frame: Frame
    answer: Candidate

    @property
    def served(self) -> bool:
        return self.answer.level == 1

    def without(self, places: Index | list[int]) -> Index:
        return np.delete(self.frame.users, places)

    def blame(self) -> Real:
        """Each user's share in what a higher level would cost: λ_u times its signal."""
        heard = abs(np.einsum("un,un->u", self.slot.rows, self.answer.beams[self.slot.owner])) ** 2
        if self.answer.multipliers is None or not self.answer.multipliers.any():
            return self.slot.target * self.slot.noise / (heard + 1e-300)
        return self.answer.multipliers * heard


def _select(problem: Problem, run: Run, users: Index) -> Selection:
    slot, frame = make_slot(problem, np.sort(users))
    answer = escalation.best_margin(slot._replace(antenna_limits=NO_LIMITS), run)
    if answer is not None and len(slot.antenna_limits):
        answer = antenna_limits.obey(slot, run, answer)
    return Selection(slot, frame, answer or matched_filter(slot))


def _keep_beams(problem: Problem, run: Run, current: Selection) -> Selection | None:
    """With no time to solve again: shed the users who are worst served until power control serves the rest."""
    while not current.served and len(current.frame.users) > 1:
        slot = current.slot
        signal, interference = slot.heard(current.answer.beams)
        margins = signal / (interference + slot.noise) / slot.target
        share = 0.5 if run.may_begin(cost.Cost(3 * cost.finish(*slot.size).seconds)) else 0.9
        unserved = max(1, int(share * (margins < 1).sum()))
        slot, frame = make_slot(problem, current.without(np.argsort(margins)[:unserved]))
        beams = current.answer.beams[np.isin(current.frame.groups, frame.groups)]
        current = Selection(slot, frame, better(Candidate.of(slot, beams), matched_filter(slot)))
    return current if current.served else None


def _drop(select: Callable[[Index], Selection], run: Run, current: Selection) -> Selection:
    """Drop the most blamed users: the best of a few suspects near the end, and several at once far from it."""
    while not current.served and (count := len(current.frame.users)) > 1 and not run.timed_out:
        suspects = np.argsort(-current.blame())
        at_once = int(count * 0.1 * (1 - current.answer.level))
        if at_once > 1 and np.sort(current.blame())[-at_once] > 0.3 * current.blame().max():
            current = select(current.without(suspects[:at_once]))
            continue
        tried = []
        for suspect in suspects[:_SUSPECTS]:
            tried.append(select(current.without([suspect])))
            if tried[-1].served or run.timed_out:
                break
        current = max(tried, key=lambda selection: selection.answer.level)
    return current


def _take_back(select: Callable[[Index], Selection], run: Run, everyone: Index, current: Selection) -> Selection:
    """Add dropped users one at a time; then two at a time, in exchange for the user that they clash with most."""
    swaps = 0
    while True:
        dropped, kept = np.setdiff1d(everyone, current.frame.users), current.frame.users
        if len(dropped) < 2 and len(kept) + 1 >= len(everyone):
            return current
        clashes: dict[int, list[int]] = {}
        for user in dropped:
            if not run.may_begin(cost.NOTHING):
                return current
            wider = select(np.append(current.frame.users, user))
            if wider.served:
                current = wider
            else:
                for rival in wider.frame.users[np.argsort(-wider.blame())[: _SUSPECTS + 1]]:
                    clashes.setdefault(rival, []).append(user)
        if len(current.frame.users) > len(kept):
            continue
        exchanges = (
            (rival, pair) for rival, users in clashes.items() if rival in kept for pair in combinations(users, 2)
        )
        for rival, pair in exchanges:
            if (swaps := swaps + 1) > _MOST_SWAPS or not run.may_begin(cost.NOTHING):
                return current
            if (exchanged := select(np.append(kept[kept != rival], pair))).served:
                current = exchanged
                break
        else:
            return current


def shedding_seconds(slot: Slot) -> float:
    """The time to keep back for `_keep_beams`."""
    return 4 * cost.finish(*slot.size).seconds


def admit(problem: Problem, run: Run, everyone: Selection) -> Selection | None:
    """The largest servable selection found, or None if no user can be served."""

    def select(users: Index) -> Selection:
        return _select(problem, run, users)

    slot = everyone.slot
    if len(slot.antenna_limits):
        loudest = np.minimum(
            slot.budget, (abs(slot.rows[:, : len(slot.antenna_limits)]) @ slot.antenna_limits**0.5) ** 2
        )
    else:
        loudest = np.full(len(slot.rows), slot.budget)
    hopeful = everyone.frame.users[slot.target * slot.noise <= loudest]  # servable alone, at least
    if not len(hopeful):
        return None
    with run.ending_early(shedding_seconds(slot)):
        current = _drop(select, run, everyone if len(hopeful) == len(slot.rows) else select(hopeful))
    served = _keep_beams(problem, run, current)
    return served and _take_back(select, run, hopeful, served)

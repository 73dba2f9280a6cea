"""Admission: where not all users can be served, drop as few as possible."""

from collections.abc import Callable
from itertools import combinations

import numpy as np

from beamcast.solver.kernels.arrays import Complex, Index, Real
from beamcast.solver.methods.matched_filter import matched_filter
from beamcast.solver.methods.registry import METHODS
from beamcast.solver.model import cost
from beamcast.solver.model.attempt import TOLERANCE, TOO_LATE, Attempt, better
from beamcast.solver.model.context import Context
from beamcast.solver.model.deadline import Deadline
from beamcast.solver.model.problem import Problem
from beamcast.solver.model.scaled import NO_LIMITS, ScaledProblem, Scaling, scale_problem
from beamcast.solver.model.selection import Selection
from beamcast.solver.strategies.antenna_limits import obey_limits
from beamcast.solver.strategies.fallbacks import best_margin
from beamcast.solver.strategies.search import search

_SUSPECTS = 3  # users tried at each drop
_MOST_SWAPS = 400

_Select = Callable[[Index], Selection]


def _blame(selection: Selection) -> Real:
    """Each user's share in what a higher SINR scale would cost: λ_u times its signal."""
    scaled, _, attempt = selection
    signal = scaled.received_powers(attempt.beams)[0]
    if attempt.multipliers is None or not attempt.multipliers.any():
        return scaled.target * scaled.noise / (signal + 1e-300)
    return attempt.multipliers * signal


def _late(selection: Selection) -> Selection:
    return selection._replace(attempt=better(selection.attempt, TOO_LATE))


def without(problem: Problem, selection: Selection, places: Index | list[int]) -> Selection:
    """Fewer users, on the same beam directions."""
    scaled, scaling = scale_problem(problem, np.delete(selection.scaling.users, places))
    old = selection.attempt
    beams = old.beams[np.isin(selection.scaling.groups, scaling.groups)]
    return Selection(
        scaled, scaling, better(Attempt.of(old.method, scaled, beams, stop=old.stop), matched_filter(scaled))
    )


def _shed(problem: Problem, deadline: Deadline, current: Selection) -> Selection | None:
    """With no time to solve again: drop the users who are worst served until power control serves the rest."""
    while not current.attempt.is_served and len(current.scaling.users) > 1:
        scaled = current.scaled
        signal, interference = scaled.received_powers(current.attempt.beams)
        margins = signal / (interference + scaled.noise) / scaled.target
        share = 0.5 if deadline.allows(3 * cost.finish(*scaled.size).seconds) else 0.9
        current = without(problem, current, np.argsort(margins)[: max(1, int(share * (margins < 1).sum()))])
    return current if current.attempt.is_served else None


def _drop(select: _Select, current: Selection) -> Selection:
    """Drop the most blamed users: the best of a few suspects near the end, and several at once far from it."""
    while not (current.attempt.is_served or current.attempt.is_late) and len(users := current.scaling.users) > 1:
        suspects = np.argsort(-(blame := _blame(current)))
        at_once = int(len(users) * 0.1 * (1 - current.attempt.sinr_scale))
        if at_once > 1 and np.sort(blame)[-at_once] > 0.3 * blame.max():
            current = select(np.delete(users, suspects[:at_once]))
            continue
        tried = []
        for suspect in suspects[:_SUSPECTS]:
            tried.append(select(np.delete(users, suspect)))
            if tried[-1].attempt.is_served or tried[-1].attempt.is_late:
                break
        current = max(tried, key=lambda selection: selection.attempt.sinr_scale)
    return current


def _take_back(select: _Select, deadline: Deadline, everyone: Index, current: Selection) -> Selection:
    """Add dropped users one at a time; then two at a time, in exchange for the user that they clash with most."""
    swaps = 0
    while True:
        dropped, kept = np.setdiff1d(everyone, current.scaling.users), current.scaling.users
        if len(dropped) < 2 and len(kept) + 1 >= len(everyone):
            return current
        clashes: dict[int, list[int]] = {}
        for user in dropped:
            if not deadline.allows():
                return _late(current)
            wider = select(np.append(current.scaling.users, user))
            if wider.attempt.is_served:
                current = wider
            else:
                for rival in wider.scaling.users[np.argsort(-_blame(wider))[: _SUSPECTS + 1]]:
                    clashes.setdefault(rival, []).append(user)
        if len(current.scaling.users) > len(kept):
            continue
        exchanges = (
            (rival, pair) for rival, users in clashes.items() if rival in kept for pair in combinations(users, 2)
        )
        for rival, pair in exchanges:
            if (swaps := swaps + 1) > _MOST_SWAPS or not deadline.allows():
                return current if deadline.allows() else _late(current)
            if (exchanged := select(np.append(kept[kept != rival], pair))).attempt.is_served:
                current = exchanged
                break
        else:
            return current


def _servable_alone(scaled: ScaledProblem) -> Index:
    strongest = np.full(len(scaled.rows), scaled.max_power)
    if antennas := len(scaled.antenna_limits):
        strongest = np.minimum(strongest, (abs(scaled.rows[:, :antennas]) @ scaled.antenna_limits**0.5) ** 2)
    return np.flatnonzero(scaled.target * scaled.noise <= strongest)


def admit(
    problem: Problem,
    scaled: ScaledProblem,
    scaling: Scaling,
    deadline: Deadline,
    context: Context,
    warm_start: Complex | None,
) -> Selection | None:
    """The largest servable selection found, or None if no user can be served."""
    descend, before_shedding = (
        METHODS[context.settings.solver].descend,
        deadline.earlier(4 * cost.finish(*scaled.size).seconds),
    )
    assert descend

    def select(users: Index) -> Selection:
        fewer, scaling = scale_problem(problem, np.sort(users))
        attempt = best_margin(descend, fewer._replace(antenna_limits=NO_LIMITS), before_shedding, context)
        if len(fewer.antenna_limits):
            attempt = obey_limits(fewer, before_shedding, context, attempt)
        return Selection(fewer, scaling, attempt if attempt.has_beams else better(matched_filter(fewer), attempt))

    # The first descent may take all the time, in case it serves everyone. The fallbacks get half of what remains.
    first = descend(scaled._replace(antenna_limits=NO_LIMITS), before_shedding, context, warm_start)
    attempt = search(scaled, deadline.share(0.5), context, warm_start, first=first)
    chosen: Selection | None = Selection(scaled, scaling, attempt._replace(stop=TOLERANCE, proof=None, priced=None))
    if chosen and not attempt.is_served:
        if not len(hopeful := scaling.users[_servable_alone(scaled)]):
            return None
        chosen = _shed(
            problem, deadline, _drop(select, chosen if len(hopeful) == len(scaled.rows) else select(hopeful))
        )
        chosen = chosen and _take_back(select, deadline, hopeful, chosen)
    if chosen and ((attempt.is_served and attempt.is_late) or context.settings.restarts):
        again = search(chosen.scaled, deadline, context, chosen.attempt.beams, context.settings.restarts)
        chosen = chosen._replace(attempt=better(chosen.attempt, again))
    return chosen

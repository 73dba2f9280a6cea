"""Admission: where not all users can be served, drop as few as possible. Whoever is kept is served after rounding."""

from itertools import count
from typing import NamedTuple

import numpy as np

from beamcast.solver.kernels.arrays import Complex, Index, Real
from beamcast.solver.kernels.clock import now
from beamcast.solver.methods.auto import usual_seconds
from beamcast.solver.methods.matched_filter import matched_filter
from beamcast.solver.methods.penalty.solver import users_to_drop
from beamcast.solver.methods.registry import METHODS
from beamcast.solver.model import cost
from beamcast.solver.model.attempt import DEADLINE, SKIPPED, TOO_LATE, Attempt, better
from beamcast.solver.model.context import Context
from beamcast.solver.model.deadline import Deadline
from beamcast.solver.model.power_control import effective_powers
from beamcast.solver.model.problem import Problem
from beamcast.solver.model.scaled import ScaledProblem, Scaling, scale_problem
from beamcast.solver.model.selection import Selection
from beamcast.solver.results.figures import TOLERANCE_DB
from beamcast.solver.results.rounding import RoundedBeams, round_beams, rounding_errors
from beamcast.solver.strategies.largest_set import LargestSet, Trial
from beamcast.solver.strategies.rounding import guarded, round_with_guards
from beamcast.solver.strategies.search import search

_GUARD = 2.5  # standard deviations of the rounding error that a trial allows for
# Shares of the remaining time: for the first descent, then for its fallbacks, and for choosing the users.
_FIRST_SHARE, _FALLBACK_SHARE, _CHOOSING_SHARE = 0.25, 0.15, 0.9
_SHEDDING_ROUNDS = 4  # the time that is kept for shedding, in power controls
_PLAIN_SHARE = 0.15  # with fewer users than antennas, a descent without admission comes before all those
_NEARLY_SERVED = 0.8  # below this SINR scale, fallbacks are unlikely to serve everyone


class _Beams(NamedTuple):
    selection: Selection
    rounded: RoundedBeams | None  # where the attempt serves its users before rounding


def _snr_scales_alone(scaled: ScaledProblem) -> Real:
    """At most the SNR/target that each user would have with a beam of its own."""
    strongest = np.full(len(scaled.rows), scaled.max_power)
    if antennas := len(scaled.antenna_limits):
        strongest = np.minimum(strongest, (abs(scaled.rows[:, :antennas]) @ scaled.antenna_limits**0.5) ** 2)
    return strongest / (scaled.target * scaled.noise)


class _SlotTrials:
    def __init__(self, problem: Problem, context: Context) -> None:
        self._problem, self._context = problem, context

    def judge(self, scaled: ScaledProblem, scaling: Scaling, attempt: Attempt) -> Trial[_Beams]:
        """The attempt may be at the problem as MMF, or with guards. Its powers are kept, and so is any margin."""
        sinr_scale, rounded = attempt.sinr_scale, None
        signal = scaled.received_powers(attempt.beams)[0] + 1e-300
        blame = scaled.target * scaled.noise / signal
        if attempt.multipliers is not None and (weights := attempt.multipliers * signal).sum() > 0:
            blame = weights / weights.sum() + 1e-6 * blame / blame.sum()
        selection = Selection(scaled, scaling, attempt._replace(is_served=sinr_scale >= 1, proof=None))
        if sinr_scale >= 1:
            rounded = round_beams(self._problem, selection)
            if not rounded.figures.meets_targets:
                sinr_scale, blame = 10 ** (rounded.figures.margin_db / 10), 1 / self._margins(selection, rounded) ** 4
        is_served = bool(rounded and rounded.figures.meets_targets)
        return Trial(
            scaling.users, sinr_scale, is_served, blame / blame.sum(), attempt.is_late, _Beams(selection, rounded)
        )

    def _margins(self, selection: Selection, rounded: RoundedBeams | None) -> Real:
        scaled, scaling, attempt = selection
        if rounded:
            return np.nan_to_num(10 ** (rounded.figures.counted_sinr_db[scaling.users] / 10), nan=1e-30) / scaled.target
        signal, interference = effective_powers(scaled, attempt.beams)
        return signal / (interference + scaled.noise) / scaled.target

    def carried_over(self, users: Index, source: Selection) -> Selection:
        """These users on the same beam directions. A group that had no beam gets the matched filter."""
        (scaled, scaling), (_, old, attempt) = scale_problem(self._problem, users), source
        is_kept = np.isin(scaling.groups, old.groups, kind="table")
        beams = attempt.beams[np.searchsorted(old.groups, scaling.groups).clip(max=len(old.groups) - 1)]
        if not is_kept.all():
            beams[~is_kept] = matched_filter(scaled).beams[~is_kept]
        carried = Attempt.of(attempt.method, scaled, beams)
        return Selection(scaled, scaling, carried if carried.has_beams else matched_filter(scaled))

    def _aim(self, selection: Selection) -> ScaledProblem:
        if self._problem.settings.weight_format == "float":
            return selection.scaled
        on_target = selection._replace(attempt=selection.attempt._replace(sinr_scale=1.0))
        return guarded(on_target, rounding_errors(self._problem, selection.attempt.beams), _GUARD)

    def solve(self, users: Index, start: Trial[_Beams], deadline: Deadline) -> Trial[_Beams]:
        scaled, scaling, given = carried = self.carried_over(users, start.beams.selection)
        descent = METHODS[self._context.settings.solver].descent
        assert descent
        # Where the last beams were far from serving, they may lie in a poor basin
        attempt = descent.best_margin(
            self._aim(carried), deadline, self._context, given.beams if given.sinr_scale > 0.05 else None
        )
        return self.judge(scaled, scaling, attempt if attempt.has_beams else better(given, attempt))

    def propose(self, everyone: Trial[_Beams], deadline: Deadline) -> tuple[Index, Trial[_Beams]] | None:
        selection = everyone.beams.selection
        if not (found := users_to_drop(self._aim(selection), deadline, self._context)):
            return None
        dropped, beams, is_late = found
        start = selection._replace(attempt=selection.attempt._replace(method="penalty", beams=beams))
        return everyone.users[dropped], everyone._replace(is_late=is_late, beams=_Beams(start, None))

    def shed(self, trial: Trial[_Beams]) -> Trial[_Beams] | None:
        """Drop the users who are worst served, until power control serves the rest."""
        selection, rounded = trial.beams
        for round_ in count():
            margins = self._margins(selection, rounded)
            short = np.count_nonzero(margins < 10 ** (-TOLERANCE_DB / 10))
            dropped = min(max(1, short // 2 if round_ < _SHEDDING_ROUNDS - 1 else short), len(margins) - 1)
            if not dropped:
                return self._strongest_alone(trial.beams.selection)
            selection = self.carried_over(np.sort(selection.scaling.users[np.argsort(margins)[dropped:]]), selection)
            rounded = None
            if selection.attempt.is_served:
                if (fewer := self.judge(*selection)).is_served:
                    return fewer
                rounded = fewer.beams.rounded
        raise AssertionError

    def _strongest_alone(self, selection: Selection) -> Trial[_Beams] | None:
        """On the matched filter, or else with every antenna at its limit."""
        scaled, scaling = scale_problem(
            self._problem, selection.scaling.users[[_snr_scales_alone(selection.scaled).argmax()]]
        )
        attempt = matched_filter(scaled)
        if (antennas := len(scaled.antenna_limits)) and not attempt.is_served:
            beams = np.zeros_like(scaled.rows)
            beams[0, :antennas] = scaled.antenna_limits**0.5 * np.exp(-1j * np.angle(scaled.rows[0, :antennas]))
            attempt = better(attempt, Attempt.of("matched_filter", scaled, beams))
        return trial if attempt.has_beams and (trial := self.judge(scaled, scaling, attempt)).is_served else None


def _serving_everyone(
    problem: Problem, scaled: ScaledProblem, scaling: Scaling, trying: Deadline, deadline: Deadline, context: Context,
    warm_start: Complex | None,
) -> tuple[Selection, RoundedBeams] | None:  # fmt: skip
    """The answer without admission, if one descent by `trying` serves everyone."""
    descent, restarts = METHODS[context.settings.solver].descent, problem.settings.restarts
    assert descent
    if not (first := descent.descend(scaled, trying, context, warm_start)).is_served:
        return None
    searching = deadline if problem.settings.weight_format == "float" else deadline.share(0.75)
    if first.is_late and searching.allows(cost.PYTHON_STEP_SECONDS):
        first = descent.descend(scaled, searching, context, first.beams)
    attempt = search(scaled, searching, context, warm_start, restarts, first)
    selection, rounded = round_with_guards(problem, Selection(scaled, scaling, attempt), deadline, context)
    return (selection, rounded) if rounded.figures.meets_targets else None


def admit(
    problem: Problem, scaled: ScaledProblem, scaling: Scaling, deadline: Deadline, context: Context,
    warm_start: Complex | None,
) -> tuple[Selection, RoundedBeams] | Attempt:  # fmt: skip
    """The largest servable selection found, and its beams as they are returned; or an attempt without beams."""
    descent, trials, settings = (
        METHODS[context.settings.solver].descent,
        _SlotTrials(problem, context),
        problem.settings,
    )
    assert descent
    if not len(hopeful := np.flatnonzero(_snr_scales_alone(scaled) >= 1)):
        return SKIPPED
    if len(hopeful) < len(scaled.rows):
        groups, (scaled, scaling) = scaling.groups, scale_problem(problem, scaling.users[hopeful])
        warm_start = None if warm_start is None else warm_start[np.isin(groups, scaling.groups)]
    finish = cost.finish_seconds(scaled.size, problem.has_error, deadline.remaining() / _SHEDDING_ROUNDS)
    shedding = _SHEDDING_ROUNDS * (finish + cost.PYTHON_STEP_SECONDS)
    choosing = deadline.earlier(shedding)
    if len(scaled.rows) < scaled.antennas:
        # Even the shortest budget allows half the time of shedding, which this may save
        trying = deadline._replace(at=now() + max(_PLAIN_SHARE * deadline.remaining(), shedding / 2))
        if everyone := _serving_everyone(problem, scaled, scaling, trying, deadline, context, warm_start):
            return everyone

    # In a hurry the proposal stands in for the first descent, as it drops nobody needlessly
    has_time = choosing.share(_FIRST_SHARE).allows(usual_seconds(scaled.size))
    attempt = descent.best_margin(scaled, choosing.share(_FIRST_SHARE), context, warm_start) if has_time else TOO_LATE
    if _NEARLY_SERVED < attempt.sinr_scale < 1 and not attempt.is_late:
        attempt = better(attempt, search(scaled, choosing.share(_FALLBACK_SHARE), context, None))
    first = trials.judge(scaled, scaling, attempt if attempt.has_beams else better(matched_filter(scaled), attempt))
    largest = LargestSet(trials, first, choosing.share(_CHOOSING_SHARE))
    largest.search(first)
    if largest.best is None:
        return TOO_LATE if largest.is_late else SKIPPED

    # The least power for those who are kept. The beams of their trial serve them, should this fail.
    (scaled, scaling, served), rounded = largest.best.beams
    assert rounded
    cheapest = search(
        scaled, deadline.share(0.75) if settings.restarts else deadline, context, served.beams, settings.restarts
    )
    selection, cheaper = round_with_guards(problem, Selection(scaled, scaling, cheapest), deadline, context)
    if not (cheaper.figures.meets_targets and cheaper.figures.power < rounded.figures.power):
        selection, cheaper = Selection(scaled, scaling, served), rounded
    stop = DEADLINE if largest.is_late or cheapest.is_late else selection.attempt.stop
    return selection._replace(attempt=selection.attempt._replace(stop=stop)), cheaper

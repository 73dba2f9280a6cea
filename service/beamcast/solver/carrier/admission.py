"""Admission on one power: a user is dropped from the whole carrier or not at all."""

from dataclasses import replace

import numpy as np

from beamcast.solver.carrier.each import solve_each
from beamcast.solver.carrier.progress import Progress, Start, may_use_lanes, solve_in_lanes
from beamcast.solver.carrier.shared_power import Shared, SharedPower
from beamcast.solver.carrier.workers import Workers
from beamcast.solver.kernels.arrays import Complex, Index, Real
from beamcast.solver.model import cost
from beamcast.solver.model.attempt import DEADLINE
from beamcast.solver.model.carrier import Carrier, antenna_loads
from beamcast.solver.model.deadline import Deadline
from beamcast.solver.model.scaled import HEADROOM
from beamcast.solver.results.figures import carrier_figures
from beamcast.solver.strategies.largest_set import LargestSet, Trial

_ROUNDING_ROOM = {"float": 1.0, "cint16": 1.005, "bfp9": 1.04}  # the SINR scale that a set must reach before rounding
_SHEDDING_ROUNDS = 4
# Shares of the time: for trying to serve everyone, and at most for the one subband that tells whether to try.
_PLAIN_SHARE, _SAMPLE_SHARE = 0.8, 0.2


class _CarrierTrials:
    def __init__(self, carrier: Carrier, progress: Progress, workers: Workers) -> None:
        self._carrier, self._progress, self._workers = carrier, progress, workers

    def search_for(self, users: Index) -> SharedPower:
        return SharedPower(replace(self._carrier, users=users), self._progress, self._workers)

    def _margins(self, users: Index, beams: Complex) -> Real:
        """Each user's smallest SINR/target over the subbands."""
        carrier = replace(self._carrier, users=users)
        figures = carrier_figures(carrier, np.arange(len(beams)), kept := carrier.reachable(), beams)
        sinr = np.where(kept, 10 ** (np.nan_to_num([one.counted_sinr_db for one in figures], nan=-300) / 10), np.inf)
        return sinr.min(0)[users] / carrier.shared.user_data.target[users]

    def judge(self, users: Index, beams: Complex, sinr_scale: float) -> Trial[Complex]:
        carrier, data = self._carrier, self._carrier.shared.user_data
        signal = abs(np.vecdot(beams[:, data.group_of[users]].conj(), carrier.channels[:, users])) ** 2
        weakness = (
            np.divide(data.target[users] * data.noise[users], signal, np.zeros_like(signal), where=signal > 0).sum(0)
            + 1e-300
        )
        costs = np.nan_to_num(self._progress.multipliers[:, users] * signal).sum(0)
        blame = costs / (costs.sum() or 1.0) + 1e-6 * weakness / weakness.sum()
        sinr_scale /= _ROUNDING_ROOM[carrier.shared.settings.weight_format]
        return Trial(users, sinr_scale, sinr_scale >= 1, blame / blame.sum(), DEADLINE in self._progress.stop, beams)

    def solve(self, users: Index, start: Trial[Complex], deadline: Deadline) -> Trial[Complex]:
        groups = self._carrier.shared.user_data.group_of
        is_warm = start.sinr_scale > 0.05 and np.isin(groups[users], groups[start.users]).all()
        self._progress.beams = start.beams * np.isin(np.arange(start.beams.shape[1]), groups[users])[:, None]
        return self.judge(
            users, *self.search_for(users).solve(True, Start.OWN if is_warm else Start.COLD, deadline)[:2]
        )

    def propose(self, everyone: Trial[Complex], deadline: Deadline) -> None:
        return None

    def shed(self, trial: Trial[Complex]) -> Trial[Complex] | None:
        """Drop the users who are worst served, until power control serves the rest."""
        while not trial.is_served and len(users := trial.users) > 1:
            margins = self._margins(users, trial.beams) * (1 - 1e-3 * trial.blame)
            users = np.sort(users[np.argsort(margins)[max(1, min(int((margins < 1).sum()), len(users) - 1) // 2) :]])
            trial = self.judge(users, *self.search_for(users).controlled(trial.beams, True)[:2])
        return trial if trial.is_served else None


def _fits_limits(carrier: Carrier, beams: Complex, max_power: float) -> bool:
    """With room for rounding. Twice that of the SINR is kept in power, as the beams also interfere."""
    shared = carrier.shared
    loads = antenna_loads(beams).sum(0) * _ROUNDING_ROOM[shared.settings.weight_format] ** 2
    limits = np.inf if shared.antenna_limits is None else shared.antenna_limits * HEADROOM
    return bool(loads.sum() <= max_power and (loads <= limits).all())


def _solve_plainly(search: SharedPower, progress: Progress, start: Start, deadline: Deadline, workers: Workers) -> bool:
    """QoS for everyone, where that is quick or likely to succeed. Returns whether all subbands got beams."""
    carrier, count = search.carrier, len(progress.beams)
    if may_use_lanes(carrier):
        limits, trying = np.full(count, search.max_power), deadline.share(_PLAIN_SHARE)
        return bool(solve_in_lanes(carrier, np.arange(count), False, limits, start, progress, trying, workers).all())
    sample, trying = carrier.reachable().sum(1).argmax(keepdims=True), deadline.share(min(_SAMPLE_SHARE, 2 / count))
    solve_each(carrier, sample, False, np.full(count, search.max_power / count), start, progress, trying, workers)
    if progress.sinr_scales[sample[0]] < 1:
        return False
    progress.sinr_scales[:] = search.solve(False, start, deadline.share(_PLAIN_SHARE)).sinr_scale
    return True


def admit(carrier: Carrier, progress: Progress, start: Start, deadline: Deadline, workers: Workers) -> Carrier:
    """The carrier of the users who are kept. Their beams go into `progress`."""
    trials, shared = _CarrierTrials(carrier, progress, workers), carrier.shared
    everyone = carrier.users[carrier.stack.gains[:, carrier.users].any(0)]
    if _solve_plainly(search := trials.search_for(everyone), progress, start, deadline, workers):
        if progress.sinr_scales.min() >= 1 and _fits_limits(carrier, progress.beams, search.max_power):
            return carrier
        start = Start.OWN

    control = len(carrier.channels) * cost.carrier_control(*shared.served_size, shared.has_error).seconds
    choosing = deadline.earlier(_SHEDDING_ROUNDS * (3 * control + cost.PYTHON_STEP_SECONDS))
    first = trials.judge(everyone, *search.solve(True, start, choosing.share(0.4))[:2])
    largest = LargestSet(trials, first, choosing.share(0.85))
    largest.search(first)
    if largest.best is None:
        progress.beams = np.zeros_like(progress.beams)
        progress.stop[:] = DEADLINE if largest.is_late else progress.stop
        return replace(carrier, users=everyone[:0])

    # The least power for those who are kept. The beams of their trial serve them, should this fail.
    search = trials.search_for(largest.best.users)
    served = search.controlled(largest.best.beams, False)
    progress.beams = served.beams.copy()
    progress.beams = max(served, search.solve(False, Start.OWN, deadline), key=Shared.merit).beams
    progress.stop[:] = DEADLINE if largest.is_late else progress.stop
    return search.carrier

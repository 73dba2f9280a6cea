"""The one place where beams become the figures of a reply."""

from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from beamcast.solver.kernels.arrays import Complex, Index, Real
from beamcast.solver.kernels.dense import norm2, receive
from beamcast.solver.kernels.jit import kernel
from beamcast.solver.model.carrier import Carrier, Stack, read_rows
from beamcast.solver.model.outage import assured_sinr, beam_gram, set_user, spread_of
from beamcast.solver.model.problem import Problem, UserData

TOLERANCE_DB = 0.001


class Figures(NamedTuple):
    """NaN stands for no value."""

    sinr_db: Real
    group_sinr_db: Real
    margin_db: float  # −∞ where a served user receives nothing
    group_power: Real
    power: float
    peak_antenna_power: float
    assured_sinr_db: Real  # empty where channels are exact; else the groups' SINRs and the margin are of these

    @property
    def counted_sinr_db(self) -> Real:
        """Those that the targets speak of."""
        return self.assured_sinr_db if len(self.assured_sinr_db) else self.sinr_db

    @property
    def meets_targets(self) -> bool:
        return not self.margin_db < -TOLERANCE_DB


FigureValues = tuple[Real, Real, float, Real, float, float, Real]


@kernel
def compute_figures(channels: Complex, data: UserData, users: Index, beams: Complex) -> FigureValues:
    groups, antennas = beams.shape
    received = np.empty((len(channels), groups), np.complex128)
    receive(channels, beams, received)
    sinr_db, group_sinr_db, group_power = np.empty(len(channels)), np.empty(groups), np.empty(groups)
    for u in range(len(channels)):
        sinr_db[u] = np.nan

    loads, power, peak = np.zeros(antennas), 0.0, 0.0
    for g in range(groups):
        total = 0.0
        for n in range(antennas):
            loads[n] += norm2(beams[g, n])
            total += norm2(beams[g, n])
        group_sinr_db[g], group_power[g] = np.nan, total
        power += total
    for n in range(antennas):
        peak = max(peak, loads[n])

    margin, assured_sinr_db = np.inf, sinr_db[: len(data.error_share)].copy()
    spread, last_loss = spread_of(beam_gram(beams[: groups if len(data.error_share) else 0])), 0.5
    for u in users:
        own, disturbance = data.group_of[u], data.noise[u]
        for g in range(groups):
            disturbance += norm2(received[u, g]) if g != own else 0.0
        sinr = norm2(received[u, own]) / disturbance
        if sinr > 0:
            sinr_db[u] = 10 * np.log10(sinr)
        counted_db = sinr_db[u]
        if len(data.error_share):
            if data.error_share[u] > 0 and group_power[own] > 0:
                known, error = 1 - data.error_share[u], data.error_share[u] * data.gain[u] / antennas
                signal = known * norm2(received[u, own]) + error * group_power[own]
                on_average = signal / (disturbance + error * (power - group_power[own]))
                set_user(spread, received, u, np.sqrt(known))
                sinr = assured_sinr(spread, own, error, data.noise[u], data.outage_deviate, last_loss * on_average)
                last_loss = sinr / on_average if sinr > 0 else last_loss
            counted_db = assured_sinr_db[u] = 10 * np.log10(sinr) if sinr > 0 else np.nan
        margin = min(margin, sinr / data.target[u] if sinr > 0 else 0.0)
        if sinr > 0 and not group_sinr_db[own] < counted_db:
            group_sinr_db[own] = counted_db
    return (
        sinr_db,
        group_sinr_db,
        10 * np.log10(margin) if len(users) else np.nan,
        group_power,
        power,
        peak,
        assured_sinr_db,
    )


def figures(problem: Problem, users: Index, beams: Complex) -> Figures:
    """From the channels as given and `beams` as they will be returned, for the users that are not dropped."""
    return Figures(*compute_figures(problem.channels, problem.user_data, users, beams))


@kernel
def _stack_figures(
    stack: Stack, shared: UserData, subbands: Index, kept: NDArray[np.bool_], beams: Complex, out: Real
) -> None:
    """Row i of `out` gets the figures of subbands[i], one after another."""
    rows, groups = kept.shape[1], beams.shape[1]
    channels, every_row, users = (
        np.empty((rows, beams.shape[2]), np.complex128),
        np.arange(rows),
        np.empty(rows, np.int64),
    )
    for i in range(len(subbands)):
        k, count = subbands[i], 0
        for u in range(rows):
            users[count], count = u, count + kept[i, u]
        read_rows(stack, k, every_row, channels)
        data = UserData(
            stack.gains[k], shared.group_of, shared.target, shared.noise, shared.error_share, shared.outage_deviate
        )
        sinr, group_sinr, out[i, 0], group_power, out[i, 1], out[i, 2], assured = compute_figures(
            channels, data, users[:count], beams[i]
        )
        for g in range(groups):
            out[i, 3 + g], out[i, 3 + groups + g] = group_sinr[g], group_power[g]
        for u in range(rows):
            out[i, 3 + 2 * groups + u] = sinr[u]
        for u in range(len(assured)):
            out[i, 3 + 2 * groups + rows + u] = assured[u]


def carrier_figures(carrier: Carrier, subbands: Index, kept: NDArray[np.bool_], beams: Complex) -> list[Figures]:
    """`figures` for many subbands in one compiled call. `kept` and `beams` have an entry for each of `subbands`."""
    data, rows, groups = carrier.shared.user_data, kept.shape[1], beams.shape[1]
    out = np.empty((len(subbands), 3 + 2 * groups + rows + len(data.error_share)))
    _stack_figures(carrier.stack, data, subbands, kept, beams, out)
    numbers, group_sinr, group_power, sinr, assured = (
        out[:, start:end] for start, end in pairwise(accumulate([0, 3, groups, groups, rows, rows]))
    )
    margin, power, peak = numbers.T.tolist()
    return [*map(Figures, sinr, group_sinr, margin, group_power, power, peak, assured)]

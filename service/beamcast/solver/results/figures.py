"""The one place where beams become the figures of a reply."""

from typing import NamedTuple

import numpy as np

from beamcast.solver.kernels.arrays import Complex, Index, Real
from beamcast.solver.kernels.dense import norm2, receive
from beamcast.solver.kernels.jit import kernel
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

    @property
    def meets_targets(self) -> bool:
        return not self.margin_db < -TOLERANCE_DB


@kernel
def compute_figures(
    channels: Complex, data: UserData, users: Index, beams: Complex
) -> tuple[Real, Real, float, Real, float, float]:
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

    margin = np.inf
    for u in users:
        own, disturbance = data.group_of[u], data.noise[u]
        for g in range(groups):
            disturbance += norm2(received[u, g]) if g != own else 0.0
        sinr = norm2(received[u, own]) / disturbance
        margin = min(margin, sinr / data.target[u])
        if sinr > 0:
            sinr_db[u] = 10 * np.log10(sinr)
            if not group_sinr_db[own] < sinr_db[u]:
                group_sinr_db[own] = sinr_db[u]
    return sinr_db, group_sinr_db, 10 * np.log10(margin) if len(users) else np.nan, group_power, power, peak


def figures(problem: Problem, users: Index, beams: Complex) -> Figures:
    """From the channels as given and `beams` as they will be returned, for the users that are not dropped."""
    return Figures(*compute_figures(problem.channels, problem.user_data, users, beams))

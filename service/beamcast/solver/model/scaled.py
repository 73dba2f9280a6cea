"""The normal form that every method works on, in which nothing depends on the caller's units."""

from typing import NamedTuple

import numpy as np

from beamcast.solver.kernels.arrays import Complex, Index, Real
from beamcast.solver.kernels.dense import padded_zeros
from beamcast.solver.kernels.jit import inline_kernel, kernel
from beamcast.solver.model.problem import Problem, UserData

# With no max_power, QoS may spend this many times the sum of the powers that its users would each need alone.
CEILING = 1e6
# Rounding to complex64 can raise a power by 1.2e-7 of itself.
HEADROOM = 1 - 2.5e-7
NO_LIMITS: Real = np.zeros(0)


class ScaledProblem(NamedTuple):
    """Raise the SINR scale t at which every user has SINR ≥ t · target; then use the least power.

    MMF raises t as far as the limits allow. QoS stops at t = 1, so where it cannot be served it turns into MMF.
    There are U users, N antennas, and G groups that each have a user.
    """

    rows: Complex  # U × N, padded: channels of unit norm
    group_of: Index  # U
    target: Real  # U: linear
    noise: Real  # U: in the scale of `rows`
    groups: int
    max_power: float
    is_mmf: bool
    antenna_limits: Real  # N, or empty
    error_share: Real  # U: τ², with which the SINRs are the assured ones; or empty
    antennas: int  # N without padding
    outage_deviate: float

    @property
    def size(self) -> tuple[int, int, int]:
        """U, N and G."""
        return len(self.rows), self.rows.shape[1], self.groups

    def received_powers(self, beams: Complex) -> tuple[Real, Real]:
        """Each user's signal and interference, on its channel as sent."""
        gains = np.asarray(abs(self.rows[:, : beams.shape[1]] @ beams.T) ** 2, float)
        users = np.arange(len(gains))
        signal, gains[users, self.group_of] = gains[users, self.group_of], 0
        return signal, gains.sum(1)

    def single_user_power(self) -> float:
        """Σ over groups of what the weakest user would take alone: a lower bound on the power at t = 1."""
        weakest = np.zeros(self.groups)
        np.maximum.at(weakest, self.group_of, self.target * self.noise)
        return float(weakest.sum())

    def unlimited(self, sinr_scale: float = 1.0) -> "ScaledProblem":
        """QoS at `sinr_scale` times the targets, with only the ceiling on its power."""
        target = sinr_scale * self.target
        max_power = max(self.max_power, CEILING * float(target @ self.noise))
        return self._replace(target=target, max_power=max_power, is_mmf=False, antenna_limits=NO_LIMITS)


class Scaling(NamedTuple):
    """How a scaled problem stands to the problem that it was made from."""

    users: Index  # the problem's row for each scaled user
    groups: Index  # the problem's group for each scaled group
    unit: float  # the caller's power for a power of 1


@inline_kernel
def useful_scale(scaled: ScaledProblem, sinr_scale: float) -> float:
    """QoS gains nothing above its targets."""
    return sinr_scale if scaled.is_mmf else min(sinr_scale, 1.0)


@inline_kernel
def serves(scaled: ScaledProblem, sinr_scale: float) -> bool:
    """Whether the problem is QoS, and this scale meets its targets."""
    return sinr_scale >= 1 and not scaled.is_mmf


@kernel
def normalise(
    channels: Complex, data: UserData, users: Index, groups: int, max_power: float, is_mmf: bool
) -> tuple[ScaledProblem, Scaling]:
    """The unit of power is what the weakest user would take alone. A `max_power` of 0 stands for none."""
    rows = padded_zeros(len(users), channels.shape[1])
    group_of, target, noise = np.empty(len(users), np.int64), np.empty(len(users)), np.empty(len(users))
    error_share = np.empty(len(users) if len(data.error_share) else 0)
    for i in range(len(error_share)):
        error_share[i] = data.error_share[users[i]]
    place = np.zeros(groups, np.int64)
    unit = total_need = 0.0
    for i in range(len(users)):
        u = users[i]
        scale, source, row = 1 / np.sqrt(data.gain[u]), channels[u].view(np.float64), rows[i].view(np.float64)
        for n in range(len(source)):
            row[n] = scale * source[n]
        target[i], noise[i] = data.target[u], data.noise[u] / data.gain[u]
        unit = max(unit, target[i] * noise[i])
        total_need += target[i] * noise[i]
        place[data.group_of[u]] = 1
    present, count = np.empty(groups, np.int64), 0
    for g in range(groups):
        if place[g]:
            place[g], present[count] = count, g
            count += 1
    for i in range(len(users)):
        group_of[i] = place[data.group_of[users[i]]]
        noise[i] /= unit
    limit = (max_power if max_power > 0 else CEILING * total_need) * HEADROOM / unit
    scaled = ScaledProblem(
        rows,
        group_of,
        target,
        noise,
        count,
        limit,
        is_mmf,
        np.empty(0),
        error_share,
        channels.shape[1],
        data.outage_deviate,
    )
    return scaled, Scaling(users, present[:count], unit)


@kernel
def normalise_beams(beams: Complex, scaled: ScaledProblem, scaling: Scaling) -> Complex:
    """A problem's beams as the scaled problem's, each with a largest part of 1."""
    out = padded_zeros(scaled.groups, scaled.rows.shape[1])
    for g in range(scaled.groups):
        source, row, peak = beams[scaling.groups[g]].view(np.float64), out[g].view(np.float64), 1e-300
        for n in range(len(source)):
            peak = max(peak, abs(source[n]))
        for n in range(len(source)):
            row[n] = source[n] / peak
    return out


def scale_problem(problem: Problem, users: Index) -> tuple[ScaledProblem, Scaling]:
    """The scaled problem of some of a problem's users."""
    settings = problem.settings
    scaled, scaling = normalise(
        problem.channels, problem.user_data, users, problem.groups, settings.max_power or 0.0, settings.is_mmf
    )
    if problem.antenna_limits is not None:
        limits = problem.antenna_limits * (HEADROOM / scaling.unit)
        scaled = scaled._replace(max_power=min(scaled.max_power, float(limits.sum())), antenna_limits=limits)
    return scaled, scaling

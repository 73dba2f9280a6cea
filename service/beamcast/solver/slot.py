"""The normal form that every solver works on, in which nothing depends on the caller's units."""

from typing import NamedTuple

import numpy as np

from beamcast.solver.compute.arrays import Complex, Index, Real
from beamcast.solver.compute.dense import padded_zeros
from beamcast.solver.compute.jit import kernel
from beamcast.solver.problem import Problem

# With no max_power, QoS may spend this many times the sum of the powers that its users would each need alone.
CEILING = 1e6
# Rounding to complex64 can raise a power by 1.2e-7 of itself.
_HEADROOM = 1 - 2.5e-7
NO_LIMITS: Real = np.zeros(0)


class Slot(NamedTuple):
    """Raise the level t, up to `cap`, at which every user has SINR ≥ t · target; then use the least power.

    QoS is cap = 1 and MMF is cap = ∞, so an unservable QoS slot turns into MMF by itself.
    U users, N antennas, and G groups that each have a user.
    """

    rows: Complex  # U × N, padded: channels of unit norm
    owner: Index  # U: each user's group
    target: Real  # U: linear
    noise: Real  # U: in the scale of `rows`
    groups: int
    budget: float  # the most power
    cap: float
    antenna_limits: Real  # N, or empty

    @property
    def size(self) -> tuple[int, int, int]:
        """U, N and G."""
        return len(self.rows), self.rows.shape[1], self.groups

    def heard(self, beams: Complex) -> tuple[Real, Real]:
        """Each user's signal and interference."""
        gains = np.asarray(abs(self.rows[:, : beams.shape[1]] @ beams.T) ** 2, float)
        users = np.arange(len(gains))
        signal, gains[users, self.owner] = gains[users, self.owner], 0
        return signal, gains.sum(1)

    def lone_power(self) -> float:
        """Σ over groups of what the neediest user would take alone: a lower bound on the power at level 1."""
        neediest = np.zeros(self.groups)
        np.maximum.at(neediest, self.owner, self.target * self.noise)
        return float(neediest.sum())

    def unlimited(self, level: float = 1.0) -> "Slot":
        """QoS at `level` times the targets, with only the ceiling on its power."""
        target = level * self.target
        budget = max(self.budget, CEILING * float(target @ self.noise))
        return self._replace(target=target, budget=budget, cap=1.0, antenna_limits=NO_LIMITS)


class Frame(NamedTuple):
    """How a slot stands to the problem that it was made from."""

    users: Index  # the problem's row for each of the slot's users
    groups: Index  # the problem's group for each of the slot's
    unit: float  # the caller's power for a power of 1


@kernel
def normalise(
    channels: Complex, gains: Real, users: Index, owner: Index, target: Real, noise: Real, groups: int,
    max_power: float, cap: float,
) -> tuple[Slot, Frame]:  # fmt: skip
    """The unit of power is what the neediest user would take alone. A `max_power` of 0 stands for none."""
    rows = padded_zeros(len(users), channels.shape[1])
    slot_owner, slot_target, slot_noise = np.empty(len(users), np.int64), np.empty(len(users)), np.empty(len(users))
    place = np.zeros(groups, np.int64)
    unit = total_need = 0.0
    for i in range(len(users)):
        u = users[i]
        scale, source, row = 1 / np.sqrt(gains[u]), channels[u].view(np.float64), rows[i].view(np.float64)
        for n in range(len(source)):
            row[n] = scale * source[n]
        slot_target[i], slot_noise[i] = target[u], noise[u] / gains[u]
        unit = max(unit, slot_target[i] * slot_noise[i])
        total_need += slot_target[i] * slot_noise[i]
        place[owner[u]] = 1
    present, count = np.empty(groups, np.int64), 0
    for g in range(groups):
        if place[g]:
            place[g], present[count] = count, g
            count += 1
    for i in range(len(users)):
        slot_owner[i] = place[owner[users[i]]]
        slot_noise[i] /= unit
    budget = (max_power if max_power > 0 else CEILING * total_need) * _HEADROOM / unit
    slot = Slot(rows, slot_owner, slot_target, slot_noise, count, budget, cap, np.empty(0))
    return slot, Frame(users, present[:count], unit)


@kernel
def normalise_beams(beams: Complex, slot: Slot, frame: Frame) -> Complex:
    """A problem's beams as the slot's, each with a largest part of 1."""
    out = padded_zeros(slot.groups, slot.rows.shape[1])
    for g in range(slot.groups):
        source, row, peak = beams[frame.groups[g]].view(np.float64), out[g].view(np.float64), 1e-300
        for n in range(len(source)):
            peak = max(peak, abs(source[n]))
        for n in range(len(source)):
            row[n] = source[n] / peak
    return out


def make_slot(problem: Problem, users: Index) -> tuple[Slot, Frame]:
    """The slot of some of a problem's users."""
    slot, frame = normalise(
        problem.channels, problem.gains, users, problem.owner, problem.target, problem.noise, problem.groups,
        problem.settings.max_power or 0.0, problem.settings.cap,
    )  # fmt: skip
    if problem.antenna_limits is not None:
        limits = problem.antenna_limits * (_HEADROOM / frame.unit)
        slot = slot._replace(budget=min(slot.budget, float(limits.sum())), antenna_limits=limits)
    return slot, frame

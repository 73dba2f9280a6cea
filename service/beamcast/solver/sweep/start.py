"""What a descent begins with: the regularised inverse, a level and a point."""

from typing import NamedTuple

import numpy as np

from beamcast.solver.compute.arrays import Complex, Real
from beamcast.solver.compute.dense import copy, gram, invert, multiply, norm2, padded_zeros
from beamcast.solver.compute.jit import kernel, leaf
from beamcast.solver.compute.noise import Stream, draw
from beamcast.solver.slot import Slot

# A small ε keeps H W close to Z, so that few multiplier steps are needed. A large one keeps A well conditioned, so
# that few sweeps are. The best start depends on how independent the rows are.
EPSILON_INDEPENDENT, EPSILON_CLOSE, EPSILON_CROWDED = 1e-4, 0.02, 0.1
# 1 / A[u, u] is the share of a row that the other rows cannot imitate.
_CLOSE_DIAGONAL = 100.0
_FIRST_SINR = 10.0
# Groups of this size have relaxations of a higher rank.
_LARGE_GROUP = 12
# A warm start is believed if no beam ends less alike than this to where it began.
_STILL_ALIKE = 0.9


class Metric(NamedTuple):
    gram: Complex  # Q
    inverse: Complex  # A = (Q + εI)⁻¹
    epsilon: Real  # ε, in an array so that it can be changed


@leaf
def set_epsilon(metric: Metric, epsilon: float) -> float:
    """Invert for a new ε, and return the largest A[u, u]."""
    metric.epsilon[0], largest = epsilon, 0.0
    copy(metric.gram, metric.inverse)
    for u in range(len(metric.gram)):
        metric.inverse[u, u] += epsilon
    invert(metric.inverse)
    for u in range(len(metric.gram)):
        largest = max(largest, metric.inverse[u, u].real)
    return largest


@kernel
def make_metric(rows: Complex) -> Metric:
    users = len(rows)
    metric = Metric(padded_zeros(users, users), padded_zeros(users, users), np.empty(1))
    gram(rows, metric.gram)
    if users >= rows.shape[1]:
        set_epsilon(metric, EPSILON_CROWDED)
    elif set_epsilon(metric, EPSILON_INDEPENDENT) > _CLOSE_DIAGONAL:
        set_epsilon(metric, EPSILON_CLOSE)
    return metric


@leaf
def first_rank(slot: Slot) -> int:
    """How many columns each group begins with. Groups of one user need no lift."""
    users, antennas = slot.rows.shape
    return 1 if users == slot.groups else 3 if users >= min(antennas, _LARGE_GROUP * slot.groups) else 2


@leaf
def stayed_alike(start: Complex, end: Complex) -> bool:
    alike = True
    for g in range(len(start)):
        overlap, start_power, end_power = 0j, 0.0, 0.0
        for n in range(start.shape[1]):
            overlap += start[g, n].conjugate() * end[g, n]
            start_power, end_power = start_power + norm2(start[g, n]), end_power + norm2(end[g, n])
        alike &= norm2(overlap) > _STILL_ALIKE**2 * start_power * end_power
    return alike


@leaf
def guess_level(slot: Slot, metric: Metric) -> float:
    """From the power that zero-forcing would take, of which multicast beams need about half."""
    zero_forcing = highest_target = 0.0
    for u in range(len(slot.rows)):
        zero_forcing += slot.target[u] * slot.noise[u] * metric.inverse[u, u].real
        highest_target = max(highest_target, slot.target[u])
    level = min(slot.cap, 2 * slot.budget / zero_forcing)
    if slot.cap == np.inf and slot.groups > 1 and metric.epsilon[0] > EPSILON_INDEPENDENT:
        level = min(level, _FIRST_SINR / highest_target)  # interference may cap the level far below the guess
    return level


@kernel
def random_point(slot: Slot, metric: Metric, rank: int, level: float, stream: Stream) -> Complex:
    """Z with no interference and every target just met, at the phases that a random beam of each group gives."""
    x, heard = padded_zeros(len(slot.rows), slot.groups * rank), padded_zeros(len(slot.rows), slot.groups * rank)
    for u in range(len(x)):
        for c in range(slot.owner[u] * rank, (slot.owner[u] + 1) * rank):
            x[u, c] = draw(stream) * np.sqrt(slot.target[u] * slot.noise[u])
    multiply(metric.gram, x, heard)
    for u in range(len(x)):
        signal = 1e-300
        for c in range(slot.owner[u] * rank, (slot.owner[u] + 1) * rank):
            signal += norm2(heard[u, c])
        for c in range(slot.owner[u] * rank, (slot.owner[u] + 1) * rank):
            x[u, c] = heard[u, c] * (np.sqrt(level * slot.target[u] * slot.noise[u]) / np.sqrt(signal))
    return x

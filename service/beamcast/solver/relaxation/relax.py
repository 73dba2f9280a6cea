"""Solving a slot's relaxation, and drawing beams from it."""

from typing import NamedTuple

import numpy as np

from beamcast.solver import cost
from beamcast.solver.compute.arrays import Complex, Real
from beamcast.solver.compute.clock import now
from beamcast.solver.compute.dense import norm2
from beamcast.solver.compute.jit import kernel
from beamcast.solver.history import NO_HISTORY, RELAXATION, History, note
from beamcast.solver.power_control import balance, is_better
from beamcast.solver.relaxation.interior_point import Iterate, Program, step
from beamcast.solver.run import Run
from beamcast.solver.slot import Slot

_MOST_STEPS = 100
_TOLERANCE = 1e-6
_DRAWS = 200


class Relaxation(NamedTuple):
    covariances: Complex  # G × r × r
    multipliers: Real
    steps: int
    finished: bool  # not cut short by the deadline


def signs(slot: Slot) -> Real:
    """G × U: how each group's received power counts in each user's constraint."""
    return np.where(slot.owner == np.arange(slot.groups)[:, None], 1.0, -slot.target)


def relax(slot: Slot, bases: Complex, run: Run, enough: float, history: History = NO_HISTORY) -> Relaxation:
    """The relaxation of QoS at level 1, where user u receives bases[g, u] · x of a beam x with power |x|².

    It stops early once its lower bound passes `enough`.
    """
    users, order = bases.shape[1:]
    program = Program(bases, signs(slot), slot.target * slot.noise)
    lam = 0.5 / (np.bincount(slot.owner)[slot.owner] + slot.target)
    identity = np.eye(order, dtype=complex)
    s = identity - (bases.conj().mT * (program.signs * lam)[:, None]) @ bases
    size = program.demand.sum()
    point = Iterate(np.tile(size * identity, (slot.groups, 1, 1)), size / lam, s, lam, np.array([size]))

    infeasibility, pace = 1.0, cost.relaxation_step(users, slot.groups, order).seconds
    for steps in range(_MOST_STEPS):
        began = now()
        if began + pace > run.deadline:
            return Relaxation(point.x, lam, steps, False)
        factor = step(program, point)
        primal, dual = float(np.einsum("gii->", point.x).real), float(lam @ program.demand)
        note(history, RELAXATION, 1.0, dual)
        infeasibility *= factor
        is_solved = abs(primal - dual) < _TOLERANCE * dual and infeasibility * size < 0.01 * _TOLERANCE * dual
        if factor < 0 or dual > enough or is_solved:
            break
        pace = 1.2 * (now() - began)
    return Relaxation(point.x, lam, steps + 1, True)


@kernel
def _best_draw(slot: Slot, received: Complex, powers: Real) -> int:
    """received is G × U × draws, and powers is G × draws."""
    gains, loads, scales = np.empty((len(slot.rows), slot.groups)), np.empty((1, slot.groups)), np.empty(slot.groups)
    best, best_level, best_power = 0, -1.0, np.inf
    for draw in range(received.shape[2]):
        for g in range(slot.groups):
            loads[0, g] = powers[g, draw] / slot.budget
            for u in range(len(gains)):
                gains[u, g] = norm2(received[g, u, draw])
        level, power = balance(slot, gains, loads, scales), 0.0
        for g in range(slot.groups):
            power += scales[g] * powers[g, draw]
        if is_better(level, power, best_level, best_power):
            best, best_level, best_power = draw, level, power
    return best


class Randomiser:
    """Gaussian randomisation: beams x_g ~ CN(0, X_g), ranked by what power control makes of them."""

    def __init__(self, slot: Slot, bases: Complex, covariances: Complex) -> None:
        spreads, directions = np.linalg.eigh(np.nan_to_num(covariances, posinf=0, neginf=0))
        self._slot, self._bases = slot, bases
        self._factors = directions * np.sqrt(spreads.clip(0))[:, None]
        self._principal_tried = False

    def draw(self, run: Run, draws: int = _DRAWS) -> Complex:
        """The best of a batch, G × r. The first batch includes the principal eigenvectors."""
        groups, order, _ = self._factors.shape
        affordable = (run.deadline - now()) / cost.draw(len(self._slot.rows), groups, order).seconds
        mixes = run.random.standard_normal((groups, order, 2 * int(np.clip(affordable, 1, draws)))).view(complex)
        if not self._principal_tried:
            mixes[:, :, 0], self._principal_tried = np.arange(order) == order - 1, True
        beams = self._factors @ mixes
        return np.ascontiguousarray(beams[:, :, _best_draw(self._slot, self._bases @ beams, (abs(beams) ** 2).sum(1))])

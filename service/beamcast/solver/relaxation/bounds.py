"""Proven bounds from any multipliers λ ≥ 0.

Let M_g = Hᴴ diag(c) H, with c_u = λ_u for u in group g and −λ_u γ_u otherwise, and let m be the largest eigenvalue of
any M_g. Summing λ_u times each constraint shows that beams that meet the targets have m · power ≥ Σ λ_u γ_u noise_u.
"""

from functools import cached_property

import numpy as np

from beamcast.solver import cost
from beamcast.solver.compute.arrays import Complex, Real
from beamcast.solver.relaxation.relax import signs
from beamcast.solver.run import Run
from beamcast.solver.slot import Slot

_ROUNDING = np.finfo(float).eps
# Covers the rounding of the slot's own numbers, and the headroom that was taken from its budget.
SAFETY = 1e-6


class Span:
    """A slot in coordinates of the span of its channels, where no matrix grows with the number of antennas."""

    def __init__(self, slot: Slot) -> None:
        self.slot = slot
        self.cost = cost.bound(*slot.size)

    @cached_property
    def _factors(self) -> tuple[Complex, Complex]:
        basis, triangle = np.linalg.qr(self.slot.rows.conj().T)
        return basis, np.ascontiguousarray(triangle.conj().T)

    @property
    def rows(self) -> Complex:
        """U × min(U, N)"""
        return self._factors[1]

    def beams(self, coordinates: Complex) -> Complex:
        return coordinates @ self._factors[0].T

    def relaxation_cost(self) -> cost.Cost:
        """The least that is worth beginning: a few steps, and a bound from them."""
        step = cost.relaxation_step(len(self.slot.rows), self.slot.groups, min(self.slot.rows.shape))
        return cost.Cost(4 * step.seconds + 2 * self.cost.seconds, step.bytes + self.cost.bytes)

    def least_power(self, multipliers: Real, level: float = 1.0) -> float:
        """A lower bound on the power of any beams that reach `level`."""
        slot = self.slot._replace(target=level * self.slot.target)
        weights = signs(slot) * multipliers
        if not (np.isfinite(weights).all() and multipliers.any()):
            return 0.0
        largest = max(np.linalg.eigvalsh((self.rows.conj().T * c) @ self.rows)[-1] for c in weights)
        rounding = 8 * _ROUNDING * sum(slot.rows.shape) * abs(weights).sum(1).max()
        return float(multipliers @ (slot.target * slot.noise) / (max(largest, 0.0) + rounding) * (1 - SAFETY))

    def disproves(self, multipliers: Real | None, run: Run) -> bool:
        """Whether the slot's targets are shown to need more than its budget. A proof is kept in `run`."""
        slot = self.slot
        if slot.lone_power() * (1 - SAFETY) > slot.budget:
            need = slot.target * slot.noise
            run.proof = (
                np.array([need[u] == need[slot.owner == g].max() for u, g in enumerate(slot.owner)]) * slot.noise
            )
        elif multipliers is not None and run.may_begin(self.cost) and self.least_power(multipliers) > slot.budget:
            run.proof = multipliers
        return run.proof is not None

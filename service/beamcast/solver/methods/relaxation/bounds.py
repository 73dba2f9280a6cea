"""Proven bounds from any multipliers λ ≥ 0.

Let M_g = Hᴴ diag(c) H, with c_u = λ_u for u in group g and −λ_u γ_u otherwise, and let m be the largest eigenvalue of
any M_g. Summing λ_u times each constraint shows that beams that meet the targets have m · power ≥ Σ λ_u γ_u noise_u.
"""

from functools import cached_property

import numpy as np

from beamcast.solver.kernels.arrays import Complex, Real
from beamcast.solver.methods.relaxation.relax import signs
from beamcast.solver.model import cost
from beamcast.solver.model.attempt import Attempt, better, not_begun
from beamcast.solver.model.context import Context
from beamcast.solver.model.deadline import Deadline
from beamcast.solver.model.scaled import ScaledProblem

_ROUNDING = np.finfo(float).eps
# Covers the rounding of the problem's own numbers, and the headroom that was taken from max_power.
SAFETY = 1e-6


class ChannelSubspace:
    """A problem in coordinates of the span of its channels, where no matrix grows with the number of antennas."""

    def __init__(self, scaled: ScaledProblem) -> None:
        self.scaled = scaled
        self.cost = cost.bound(*scaled.size)

    @cached_property
    def _factors(self) -> tuple[Complex, Complex]:
        basis, triangle = np.linalg.qr(self.scaled.rows.conj().T)
        return basis, np.ascontiguousarray(triangle.conj().T)

    @property
    def rows(self) -> Complex:
        """U × min(U, N)"""
        return self._factors[1]

    def beams(self, coordinates: Complex) -> Complex:
        return coordinates @ self._factors[0].T

    def relaxation_cost(self) -> cost.Cost:
        """The least that is worth beginning: a few steps, and a bound from them."""
        step = cost.relaxation_step(len(self.scaled.rows), self.scaled.groups, min(self.scaled.rows.shape))
        return cost.Cost(4 * step.seconds + 2 * self.cost.seconds, step.bytes + self.cost.bytes)

    def least_power(self, multipliers: Real, sinr_scale: float = 1.0) -> float:
        """A lower bound on the power of any beams that reach `sinr_scale`."""
        scaled = self.scaled._replace(target=sinr_scale * self.scaled.target)
        weights = signs(scaled) * multipliers
        if not (np.isfinite(weights).all() and multipliers.any()):
            return 0.0
        largest = max(np.linalg.eigvalsh((self.rows.conj().T * c) @ self.rows)[-1] for c in weights)
        rounding = 8 * _ROUNDING * sum(scaled.rows.shape) * abs(weights).sum(1).max()
        return float(multipliers @ (scaled.target * scaled.noise) / (max(largest, 0.0) + rounding) * (1 - SAFETY))

    def with_proof(self, attempt: Attempt, multipliers: Real | None, deadline: Deadline, context: Context) -> Attempt:
        """`attempt`, with a proof if these multipliers show the targets to need more than max_power."""
        scaled = self.scaled
        if attempt.is_served or attempt.proof is not None:
            return attempt
        if scaled.single_user_power() * (1 - SAFETY) > scaled.max_power:
            need, weakest = scaled.target * scaled.noise, np.zeros(scaled.groups)
            np.maximum.at(weakest, scaled.group_of, need)
            return attempt._replace(proof=(need == weakest[scaled.group_of]) * scaled.noise)
        if multipliers is None:
            return attempt
        if not context.affords(self.cost, deadline):
            return better(attempt, not_begun(self.cost.seconds, deadline))
        return attempt._replace(proof=multipliers) if self.least_power(multipliers) > scaled.max_power else attempt

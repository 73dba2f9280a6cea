"""The optimal structure w_g = R⁻¹(λ) H_g a_g, equation (3), and the weight problem P₁ that it leaves."""

from typing import NamedTuple

import numpy as np

from beamcast.solver import cost
from beamcast.solver.compute.arrays import Complex, Index, Real
from beamcast.solver.compute.dense import norm2
from beamcast.solver.compute.jit import kernel, leaf
from beamcast.solver.power_control import balance
from beamcast.solver.run import Run
from beamcast.solver.slot import Slot

_FIXED_POINT_STEPS = 30
_LARGEST_MULTIPLIER, _LARGEST_LOADING = 1e6, 1e10


class Weights(NamedTuple):
    """P₁ in orthonormal coordinates x_g of the columns of R⁻¹ H_g: beam g has power |x_g|², and user u receives
    f[g, u] · x_g of it. Groups smaller than the largest, K, have columns of zeros."""

    f: Complex  # G × U × K
    directions: Complex  # G × K × N: the beam of each coordinate

    def beams(self, x: Complex) -> Complex:
        return np.ascontiguousarray((x[:, None] @ self.directions)[:, 0])


def weight_cost(slot: Slot) -> cost.Cost:
    return cost.structure(*slot.size, int(np.bincount(slot.owner).max()) + 1)


def _filter(gram: Complex, loading: Real) -> Complex:
    """T = (I + diag(λγ) Q)⁻¹, for which R⁻¹ Hᴴ = Hᴴ T: no N × N matrix is needed."""
    loading = np.nan_to_num(loading).clip(0, _LARGEST_LOADING)
    return np.asarray(np.linalg.inv(np.eye(len(gram)) + loading[:, None] * gram), complex)


def fixed_point_multipliers(slot: Slot, run: Run) -> Real:
    """λ_u = 1 / ((1 + γ_u) h_uᴴ R⁻¹ h_u), capped because it diverges where users are close or outnumber antennas."""
    gram, lam, step_cost = slot.rows @ slot.rows.conj().T, np.ones(len(slot.rows)), weight_cost(slot)
    for _ in range(_FIXED_POINT_STEPS):
        if not run.may_begin(cost.Cost(2 * step_cost.seconds)):
            break
        q = np.einsum("uv,vu->u", gram, _filter(gram, lam * slot.target)).real
        lam, last = np.clip((1 - lam * slot.target * q) / q, 0, _LARGEST_MULTIPLIER), lam
        if np.allclose(lam, last, rtol=1e-4):
            break
    return lam


def weight_problem(slot: Slot, multipliers: Real, extra: Complex | None = None) -> Weights:
    """P₁ for the given λ. `extra` adds one more beam to each group's span, so that a warm start lies inside it."""
    rows = slot.rows
    loading = multipliers.clip(0, _LARGEST_MULTIPLIER) * slot.target
    filtered = _filter(rows @ rows.conj().T, loading).T @ rows.conj()  # row u is R⁻¹ h_u
    size = int(np.bincount(slot.owner).max()) + (extra is not None)
    directions = np.zeros((slot.groups, min(size, rows.shape[1]), rows.shape[1]), complex)
    for g in range(slot.groups):
        spanning = filtered[slot.owner == g] if extra is None else np.vstack([filtered[slot.owner == g], extra[g]])
        spanning /= np.linalg.norm(spanning, axis=1, keepdims=True) + 1e-300
        spreads, mixes = np.linalg.eigh(spanning @ spanning.conj().T)
        kept = np.flatnonzero(spreads > 1e-10 * spreads[-1])[-directions.shape[1] :]
        directions[g, : len(kept)] = (mixes[:, kept] / np.sqrt(spreads[kept])).conj().T @ spanning
    return Weights(np.ascontiguousarray(rows @ directions.mT), directions)


@leaf
def forward(f: Complex, x: Complex, z: Complex) -> None:
    """z[g, u] = f[g, u] · x_g"""
    for g in range(f.shape[0]):
        for u in range(f.shape[1]):
            total = 0j
            for k in range(f.shape[2]):
                total += f[g, u, k] * x[g, k]
            z[g, u] = total


@leaf
def backward(f: Complex, z: Complex, x: Complex) -> None:
    """x_g = f[g]ᴴ z[g]"""
    for g in range(f.shape[0]):
        for k in range(f.shape[2]):
            x[g, k] = 0
        for u in range(f.shape[1]):
            for k in range(f.shape[2]):
                x[g, k] += f[g, u, k].conjugate() * z[g, u]


@leaf
def interference(z: Complex, owner: Index, u: int) -> float:
    total = 0.0
    for g in range(len(z)):
        total += norm2(z[g, u]) if g != owner[u] else 0.0
    return total


@leaf
def relative_change(x: Complex, before: Complex) -> float:
    """The paper's measure of convergence, for the group that moves most: their powers may lie 50 dB apart."""
    largest = 0.0
    for g in range(len(x)):
        moved = size = 1e-300
        for k in range(x.shape[1]):
            moved, size = moved + norm2(x[g, k] - before[g, k]), size + norm2(x[g, k])
        largest = max(largest, moved / size)
    return float(np.sqrt(largest))


@kernel
def control_weights(slot: Slot, f: Complex, x: Complex, out: Complex) -> tuple[float, float]:
    """out = x after power control. Returns the level and the power."""
    z = np.empty(f.shape[:2], np.complex128)
    gains, loads, powers = np.empty((len(slot.rows), slot.groups)), np.zeros((1, slot.groups)), np.empty(slot.groups)
    forward(f, x, z)
    for g in range(slot.groups):
        for u in range(len(gains)):
            gains[u, g] = norm2(z[g, u])
        for k in range(x.shape[1]):
            loads[0, g] += norm2(x[g, k]) / slot.budget
    level, power = balance(slot, gains, loads, powers), 0.0
    for g in range(slot.groups):
        power += powers[g] * loads[0, g] * slot.budget
        for k in range(x.shape[1]):
            out[g, k] = x[g, k] * np.sqrt(powers[g])
    return level, power

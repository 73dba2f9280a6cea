"""A primal-dual interior-point method for the relaxation of QoS.

    primal: min Σ_g tr X_g   with  Σ_g c[g, u] · b_gu X_g b_guᴴ − slack_u = demand_u,  X_g ⪰ 0,  slack ≥ 0
    dual:   max λ · demand   with  S_g = I − B_gᴴ diag(c[g] λ) B_g ⪰ 0,  λ ≥ 0

b_gu is row u of B_g. Each constraint has rank one, so a step needs only one U × U system. The direction is HKM's,
with Mehrotra's predictor and corrector. λ is dual feasible throughout, so every iterate gives a bound.
"""

from typing import NamedTuple

import numpy as np

from beamcast.solver.compute.arrays import Complex, Real
from beamcast.solver.compute.dense import copy, invert, is_definite, padded_zeros, product
from beamcast.solver.compute.jit import kernel, leaf
from beamcast.solver.compute.lapack import ADJOINT, PLAIN, UPPER, dposv

_BACKTRACK, _STAY_INSIDE = 0.8, 0.9


class Program(NamedTuple):
    bases: Complex  # G × U × r, or 1 × U × r where all groups share one
    signs: Real  # G × U: c
    demand: Real  # U


class Iterate(NamedTuple):
    x: Complex  # G × r × r
    slack: Real
    s: Complex  # G × r × r
    multipliers: Real


@leaf
def _add(base: Complex, length: float, direction: Complex, out: Complex) -> None:
    for i in range(len(out)):
        for j in range(len(out)):
            out[i, j] = base[i, j] + length * direction[i, j]


@leaf
def _inner(first: Complex, second: Complex) -> float:
    total = 0.0
    for i in range(len(first)):
        for j in range(len(first)):
            total += (first[i, j] * second[i, j].conjugate()).real
    return total


@leaf
def _apply(basis: Complex, signs: Real, matrix: Complex, tall: Complex, totals: Real) -> None:
    """totals[u] −= c_u · Re b_u M b_uᴴ"""
    product(basis, matrix, tall, PLAIN, PLAIN)
    for u in range(len(basis)):
        for j in range(basis.shape[1]):
            totals[u] -= signs[u] * (tall[u, j] * basis[u, j].conjugate()).real


@leaf
def dual_change(basis: Complex, signs: Real, multipliers: Real, tall: Complex, out: Complex) -> None:
    """out = −Bᴴ diag(c λ) B"""
    for u in range(len(basis)):
        for j in range(basis.shape[1]):
            tall[u, j] = -signs[u] * multipliers[u] * basis[u, j]
    product(basis, tall, out, ADJOINT, PLAIN)


@leaf
def _longest_step(matrices: Complex, changes: Complex, values: Real, value_changes: Real, scratch: Complex) -> float:
    """Nearly as far as stays positive definite. A few Cholesky tests cost far less than an eigenvalue."""
    length = 1 / _STAY_INSIDE
    for u in range(len(values)):
        if value_changes[u] < 0:
            length = min(length, -values[u] / value_changes[u])
    for g in range(len(matrices)):
        while length > 1e-8:
            _add(matrices[g], length, changes[g], scratch)
            if is_definite(scratch):
                break
            length *= _BACKTRACK
    return _STAY_INSIDE * length if length > 1e-8 else 0.0


@kernel
def step(program: Program, point: Iterate) -> float:
    """Move `point` one step. Returns the primal step's length, or -1 where rounding allows no further progress."""
    x, slack, s, lam = point
    signs, (groups, order, _), users = program.signs, x.shape, len(lam)
    s_inverse, pull = np.empty(x.shape, np.complex128), np.zeros(x.shape, np.complex128)
    dx, ds = np.empty(x.shape, np.complex128), np.empty(x.shape, np.complex128)
    square, other, padded = (
        np.empty(x[0].shape, np.complex128),
        np.empty(x[0].shape, np.complex128),
        padded_zeros(order, order),
    )
    tall = np.empty((users, order), np.complex128)
    primal_gram, dual_gram = np.empty((users, users), np.complex128), np.empty((users, users), np.complex128)
    schur, factor = np.zeros((users, users)), np.empty((users, users))
    dlam, dslack, slack_pull = np.empty(users), np.empty(users), np.zeros(users)

    # The Schur complement: Σ_g c_gu c_gv Re[(B X Bᴴ)_uv · conj(B S⁻¹ Bᴴ)_uv] + diag(slack / λ)
    gap = 0.0
    for g in range(groups):
        basis = program.bases[g % len(program.bases)]
        copy(s[g], padded)
        if not invert(padded):
            return -1.0
        copy(padded, s_inverse[g])
        product(basis, x[g], tall, PLAIN, PLAIN)
        product(tall, basis, primal_gram, PLAIN, ADJOINT)
        product(basis, s_inverse[g], tall, PLAIN, PLAIN)
        product(tall, basis, dual_gram, PLAIN, ADJOINT)
        for u in range(users):
            for v in range(users):
                schur[u, v] += signs[g, u] * signs[g, v] * (primal_gram[u, v] * dual_gram[u, v].conjugate()).real
        gap += _inner(x[g], s[g])
    for u in range(users):
        schur[u, u] = schur[u, u] * (1 + 1e-13) + slack[u] / lam[u]
        gap += slack[u] * lam[u]

    for predicting in (True, False):
        # The direction, where dX = pull − X − X dS S⁻¹. The predictor has no pull.
        for u in range(users):
            dlam[u] = program.demand[u] + slack_pull[u]
            for v in range(users):
                factor[u, v] = schur[u, v]
        for g in range(0 if predicting else groups):
            _apply(program.bases[g % len(program.bases)], signs[g], pull[g], tall, dlam)
        if dposv(UPPER, users, 1, factor, users, dlam, users) != 0:
            return -1.0
        for u in range(users):
            dslack[u] = slack_pull[u] - slack[u] - slack[u] * dlam[u] / lam[u]
        for g in range(groups):
            dual_change(program.bases[g % len(program.bases)], signs[g], dlam, tall, ds[g])
            product(x[g], ds[g], square, PLAIN, PLAIN)
            product(square, s_inverse[g], other, PLAIN, PLAIN)
            _add(pull[g], -1.0, other, other)
            for i in range(order):
                for j in range(order):
                    dx[g, i, j] = 0.5 * (other[i, j] + other[j, i].conjugate()) - x[g, i, j]
        primal_length, dual_length = (
            _longest_step(x, dx, slack, dslack, square),
            _longest_step(s, ds, lam, dlam, square),
        )

        # The corrector's pull: towards the central path, less the predictor's second-order term
        if predicting:
            centre = max(1 - min(primal_length, dual_length), 0.1) ** 2 * gap / (groups * order + users)
            for u in range(users):
                slack_pull[u] = (centre - primal_length * dual_length * dslack[u] * dlam[u]) / lam[u]
            for g in range(groups):
                product(dx[g], ds[g], square, PLAIN, PLAIN)
                for i in range(order):
                    for j in range(order):
                        square[i, j] = (centre if i == j else 0.0) - primal_length * dual_length * square[i, j]
                product(square, s_inverse[g], pull[g], PLAIN, PLAIN)

    if not primal_length + dual_length > 0:
        return -1.0
    for g in range(groups):
        _add(x[g], primal_length, dx[g], x[g])
        _add(s[g], dual_length, ds[g], s[g])
    for u in range(users):
        slack[u] += primal_length * dslack[u]
        lam[u] += dual_length * dlam[u]
    return primal_length

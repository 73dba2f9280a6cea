"""What a user can count on when a part of its channel is unknown.

The user receives z ~ CN(m, σ² W̃) of the G beams, where W̃ is their Gram matrix. It reaches the SINR γ when

    f = |z_own|² − γ Σ |z_other|² = zᴴ A z ≥ γ · noise,    A = (1 + γ) u uᴴ − γ I,  with u the own unit vector.

Weighing the density by exp(−θ f) gives another Gaussian, whose mean of f is f's quantile at the probability
Φ(w + log(v / w) / w): Barndorff-Nielsen's saddlepoint formula, with w = −sqrt(2 KL) and v = −θ sqrt(Var f). So at the
θ of a given outage, the tilted powers E|z_j|² are gains that can be treated as exact. They are also the quantile's
derivatives by the groups' powers, to first order.

In the eigenbasis of W̃, with λ_k the variances, A is diagonal plus rank one. So one eigendecomposition serves all users
and every γ, and a tilt costs O(G): first by exp(θ γ |z|²), which divides by d_k = 1 − θ γ λ_k, and then by
exp(−θ (1 + γ) |z_own|²), which is a rank-one update.
"""

from typing import NamedTuple

import numpy as np

from beamcast.solver.kernels.arrays import Complex, Real
from beamcast.solver.kernels.dense import norm2
from beamcast.solver.kernels.jit import inner_kernel, kernel
from beamcast.solver.kernels.lapack import UPPER, VECTORS, zheev

TIGHT, LOOSE = 2e-5, 3e-3  # tolerances on the normal deviate, and on the logarithm of an SINR
_MOST_STEPS = 60
_NEAR_POLE = 1e-4  # d_k = 0 is a removable pole, which θ steps around
_MEAN, _TILTED, _VARIANCE = range(3)


class Spread(NamedTuple):
    """How an error that is white over the antennas spreads over a set of beams."""

    basis: Complex  # G × G: row k takes z to its k-th uncorrelated part
    variances: Real  # of those parts, for an error of unit power on each antenna
    powers: Real  # of the beams
    scratch: Complex  # 3 × G, for the user in hand: the parts' means, and after a tilt their means and λ_k / d_k


@kernel
def spread_of(beam_gram: Complex) -> Spread:
    """beam_gram[g, j] = w_g · conj(w_j). It becomes the basis."""
    groups = len(beam_gram)
    spread = Spread(beam_gram, np.empty(groups), np.empty(groups), np.empty((3, groups), np.complex128))
    is_finite = groups > 0
    for g in range(groups):
        spread.powers[g], spread.variances[g] = beam_gram[g, g].real, np.nan
        is_finite &= spread.powers[g] < np.inf
    if is_finite:
        work, real_work = np.empty(4 * groups, np.complex128), np.empty(3 * groups)
        zheev(VECTORS, UPPER, groups, beam_gram, groups, spread.variances, work, len(work), real_work)
    for g in range(groups):
        spread.variances[g] = max(spread.variances[g], 0.0)
    return spread


@kernel
def beam_gram(beams: Complex) -> Complex:
    gram = np.empty((len(beams), len(beams)), np.complex128)
    for g in range(len(beams)):
        for j in range(g + 1):
            total = 0j
            for n in range(beams.shape[1]):
                total += beams[g, n] * beams[j, n].conjugate()
            gram[g, j], gram[j, g] = total, total.conjugate()
    return gram


@inner_kernel
def set_user(spread: Spread, received: Complex, u: int, amplitude: float) -> None:
    """Take in hand a user whose mean is `amplitude` times row u of `received`."""
    for k in range(len(spread.basis)):
        total = 0j
        for j in range(len(spread.basis)):
            total += spread.basis[k, j] * received[u, j]
        spread.scratch[_MEAN, k] = amplitude * total


@inner_kernel
def _tilt(
    spread: Spread, own: int, error: float, sinr: float, theta: float
) -> tuple[float, float, float, float, float]:
    """The normal deviate, its slope by log θ, the tilted signal and interference, and the rank-one update's weight.

    The deviate is −∞ where θ is too large.
    """
    basis, scratch, pull, push = spread.basis, spread.scratch, theta * (1 + sinr), theta * sinr
    mean, variance, determinant, negatives = 0j, 0.0, 1.0, 0
    sum_1 = sum_2 = own_2 = own_3 = 0.0  # Σ D, Σ D², and Σ |u|² D² and D³, of the variances D after the first tilt
    for k in range(len(basis)):
        d = 1 - push * error * spread.variances[k]
        inverse, share = 1 / d, norm2(basis[k, own])
        tilted = error * spread.variances[k] * inverse
        scratch[_TILTED, k], scratch[_VARIANCE, k] = scratch[_MEAN, k] * inverse, tilted
        mean += basis[k, own].conjugate() * scratch[_TILTED, k]
        variance, determinant, negatives = variance + share * tilted, determinant * d, negatives + (d < 0)
        sum_1, sum_2, own_2, own_3 = (
            sum_1 + tilted,
            sum_2 + tilted**2,
            own_2 + share * tilted**2,
            own_3 + share * tilted**3,
        )
    e = 1 + pull * variance
    if negatives > 1 or not determinant * e > 0:
        return -np.inf, 0.0, 0.0, 0.0, 0.0
    shrink = 1 / e
    weight, mean, variance = pull * shrink, mean * shrink, variance * shrink
    total = moved = spread_of_mean = 0.0
    along = 0j
    for k in range(len(basis)):
        tilted = scratch[_VARIANCE, k].real
        scratch[_TILTED, k] -= (pull * tilted) * mean * basis[k, own]
        gradient = (1 + sinr) * mean * basis[k, own] - sinr * scratch[_TILTED, k]
        total, moved = total + norm2(scratch[_TILTED, k]), moved + error * spread.variances[k] * norm2(gradient)
        spread_of_mean, along = (
            spread_of_mean + tilted * norm2(gradient),
            along + tilted * basis[k, own].conjugate() * gradient,
        )
    trace, square = sum_1 - weight * own_2, sum_2 - 2 * weight * own_3 + (weight * own_2) ** 2
    of_noise = ((1 + sinr) * variance) ** 2 - 2 * sinr * (1 + sinr) * own_2 * shrink**2 + sinr**2 * square
    v_squared = theta**2 * (max(of_noise, 0.0) + 2 * max(spread_of_mean - weight * norm2(along), 0.0))
    w_squared = 2 * (theta**2 * moved - theta * ((1 + sinr) * variance - sinr * trace) + np.log(determinant * e))
    signal = norm2(mean) + variance
    interference = max(total + trace - signal, 0.0)
    if not (w_squared > 1e-6 and v_squared > 0):
        return 0.0, 0.0, signal, interference, weight
    w = -np.sqrt(w_squared)
    return w + 0.5 * np.log(v_squared / w_squared) / w, v_squared / w, signal, interference, weight


@inner_kernel
def assured_powers(
    spread: Spread, own: int, error: float, sinr: float, deviate: float, theta: float, tolerance: float
) -> tuple[float, float, float, float]:
    """The signal and the interference of the user in hand at the outage Φ(deviate), for the threshold `sinr`.

    `error` is σ², and `theta` a guess or 0. Also returns θ, and a weight for `assured_gain`.
    """
    mean, others, interference = 0j, 0.0, 0.0
    for k in range(len(spread.basis)):
        mean += spread.basis[k, own].conjugate() * spread.scratch[_MEAN, k]
        others, interference = (
            others + (spread.powers[k] if k != own else 0.0),
            interference + norm2(spread.scratch[_MEAN, k]),
        )
    signal, interference, weight = norm2(mean), max(interference - norm2(mean), 0.0), 0.0
    sinr = sinr if others > 0 else 0.0  # it then has no effect, but would cost precision
    if not theta > 0:
        own_error, leak = error * spread.powers[own], sinr * error * others
        theta = -deviate / (
            np.sqrt(own_error * (own_error + 2 * signal) + leak * (leak + 2 * sinr * interference)) - deviate * leak
        )
    low, high, last_log, last_miss = -np.inf, np.inf, np.nan, np.nan
    for _ in range(_MOST_STEPS):
        for k in range(len(spread.basis)):
            if abs(1 - theta * sinr * error * spread.variances[k]) < _NEAR_POLE:
                theta, tolerance = (
                    (1 - 2 * _NEAR_POLE) / (sinr * error * spread.variances[k]),
                    max(tolerance, 10 * _NEAR_POLE),
                )
        reached, slope, tilted_signal, tilted_interference, tilted_weight = _tilt(spread, own, error, sinr, theta)
        miss, log_theta = reached - deviate, np.log(theta)
        if reached > -np.inf:
            signal, interference, weight = tilted_signal, tilted_interference, tilted_weight
        low, high = (log_theta, high) if miss > 0 else (low, log_theta)
        if abs(miss) < tolerance or (high - low < 1e-9 and reached > -np.inf):
            break
        secant = (miss - last_miss) / (log_theta - last_log)
        step = (
            min(max(-miss / (secant if -np.inf < secant < 0 else min(slope, -1e-3)), -2.0), 2.0)
            if reached > -np.inf
            else -1.0
        )
        last_log, last_miss = log_theta, miss
        theta = np.exp(log_theta + step if low < log_theta + step < high else (low + high) / 2)
    return signal, interference, theta, weight


@inner_kernel
def assured_gain(spread: Spread, own: int, j: int, weight: float) -> float:
    """Beam j's part in the powers that `assured_powers` last returned."""
    mean, coupling, variance = 0j, 0j, 0.0
    for k in range(len(spread.basis)):
        entry, tilted = spread.basis[k, j].conjugate(), spread.scratch[_VARIANCE, k].real
        mean, coupling = mean + entry * spread.scratch[_TILTED, k], coupling + tilted * entry * spread.basis[k, own]
        variance += tilted * norm2(entry)
    return max(norm2(mean) + variance - weight * norm2(coupling), 0.0)


@inner_kernel
def assured_sinr(spread: Spread, own: int, error: float, noise: float, deviate: float, guess: float) -> float:
    """The SINR that the user in hand falls below with the probability Φ(deviate), by the secant method."""
    log_sinr, theta = np.log(guess), 0.0
    low, high, last_log, last_miss = -np.inf, np.inf, np.nan, np.nan
    for step in range(_MOST_STEPS):
        signal, interference, theta, _ = assured_powers(
            spread, own, error, np.exp(log_sinr), deviate, theta, TIGHT if step else LOOSE
        )
        miss = np.log(signal / (noise + interference)) - log_sinr
        if step and (abs(miss) < TIGHT or high - low < TIGHT):
            break
        if step:
            low, high = (log_sinr, high) if miss > 0 else (low, log_sinr)
        secant = (miss - last_miss) / (log_sinr - last_log)
        change = min(max(-miss / secant if -np.inf < secant < -0.1 else miss, -20.0), 20.0)
        last_log, last_miss = log_sinr, miss
        log_sinr = log_sinr + change if low < log_sinr + change < high else (low + high) / 2
        theta = theta if abs(change) < 0.5 else 0.0
    return float(np.exp(log_sinr))

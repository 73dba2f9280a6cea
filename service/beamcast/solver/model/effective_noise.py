"""Channel error as the descents see it: a noise for each user, with which its channel can be treated as exact.

At its outage a user loses an amplitude δ of its signal, and receives the interference Ĩ (outage.py). Both change slowly
with the beams. It needs the amplitude δ + sqrt(γ (noise + Ĩ)) of its mean channel, and its effective noise is that at
which an exact channel would need the same. The descents renew it at their multiplier steps.
"""

from typing import NamedTuple

import numpy as np

from beamcast.solver.kernels.arrays import Complex, Real
from beamcast.solver.kernels.dense import norm2, receive
from beamcast.solver.kernels.jit import kernel
from beamcast.solver.model.outage import LOOSE, assured_powers, beam_gram, set_user, spread_of
from beamcast.solver.model.scaled import ScaledProblem

_LEAST_KNOWN = 1e-3  # aiming at a row of which less is known would take the power of all the others
# Two strong users of different groups can bound the ratio of their groups' powers from both sides, so that power
# control cannot make up for the least shortfall. This much more is asked for.
_MARGIN = 0.006
_LEAST_NOISE = 1e-2  # of the true noise


class EffectiveProblem(NamedTuple):
    exact: ScaledProblem  # with the effective noise, and no channel error
    theta: Real  # each user's last tilt, times its signal


@kernel
def effective_problem(scaled: ScaledProblem) -> EffectiveProblem:
    noise = scaled.noise.copy() if len(scaled.error_share) else scaled.noise
    exact = ScaledProblem(
        scaled.rows, scaled.group_of, scaled.target, noise, scaled.groups, scaled.max_power, scaled.is_mmf,
        scaled.antenna_limits, scaled.error_share[:0], scaled.antennas, scaled.outage_deviate,
    )  # fmt: skip
    return EffectiveProblem(exact, np.zeros(len(scaled.error_share)))


@kernel
def renew_noise(
    scaled: ScaledProblem,
    effective: EffectiveProblem,
    received: Complex,
    gram: Complex,
    sinr_scale: float,
    growth: float,
) -> float:
    """For beams with this Gram matrix of which the users receive `received`, with the error's power times `growth`.

    Both matrices are overwritten. Returns the largest relative change of a noise.
    """
    spread, noise, largest = spread_of(gram), effective.exact.noise, 0.0
    for u in range(len(noise)):
        share = scaled.error_share[u]
        if not share > 0:
            continue
        own, sinr, known = scaled.group_of[u], sinr_scale * scaled.target[u], max(1 - share, _LEAST_KNOWN)
        interference = 0.0
        for g in range(scaled.groups):
            interference += norm2(received[u, g]) if g != own else 0.0
        # δ and Ĩ are taken where the user would just be served, so that they do not depend on how far it is from that
        needed, present = sinr * (noise[u] + interference), norm2(received[u, own])
        received[u, own] = received[u, own] * np.sqrt(needed / present) if present > 0 else np.sqrt(needed)
        set_user(spread, received, u, np.sqrt(known))
        error, guess = growth * share / scaled.antennas, effective.theta[u] / needed
        signal, leak, theta, _ = assured_powers(spread, own, error, sinr, scaled.outage_deviate, guess, LOOSE)
        amplitude = np.sqrt(known * needed) - np.sqrt(signal) + np.sqrt(sinr * (scaled.noise[u] + leak))
        disturbance = max(amplitude, 0.0) ** 2 / (known * sinr)
        renewed = max(
            disturbance + _MARGIN * (disturbance - scaled.noise[u]) - interference, _LEAST_NOISE * scaled.noise[u]
        )
        if renewed < np.inf:
            largest = max(largest, abs(renewed - noise[u]) / (min(renewed, noise[u]) + interference))
            noise[u], effective.theta[u] = renewed, theta * needed
    return largest


@kernel
def renew_noise_for_beams(
    scaled: ScaledProblem, effective: EffectiveProblem, beams: Complex, sinr_scale: float
) -> float:
    received = np.empty((len(scaled.rows), scaled.groups), np.complex128)
    receive(scaled.rows, beams, received)
    return renew_noise(scaled, effective, received, beam_gram(beams), sinr_scale, 1.0)

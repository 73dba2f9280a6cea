"""The matched filter: w_g = Σ over g's users of sqrt(γ_u noise_u) · e^(iφ_u) · conj(h_u).

It takes one pass over the channels and ignores interference. It is for when the deadline allows nothing else.
"""

import numpy as np

from beamcast.solver.kernels.arrays import Complex
from beamcast.solver.kernels.dense import padded_zeros
from beamcast.solver.kernels.jit import inner_kernel
from beamcast.solver.model.attempt import Attempt
from beamcast.solver.model.scaled import ScaledProblem

# Irrational turns, so that no two users' channels cancel.
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))


@inner_kernel
def _add_rows(scaled: ScaledProblem, beams: Complex) -> None:
    for u in range(len(scaled.rows)):
        size, angle = np.sqrt(scaled.target[u] * scaled.noise[u]), _GOLDEN_ANGLE * u * u
        weight, g = complex(size * np.cos(angle), size * np.sin(angle)), scaled.group_of[u]
        for n in range(beams.shape[1]):
            beams[g, n] += weight * scaled.rows[u, n].conjugate()


def matched_filter(scaled: ScaledProblem) -> Attempt:
    _add_rows(scaled, beams := padded_zeros(scaled.groups, scaled.rows.shape[1]))
    return Attempt.of("matched_filter", scaled, beams)

"""The cheapest beams, for when the budget allows nothing else."""

import numpy as np

from beamcast.solver.compute.arrays import Complex
from beamcast.solver.compute.dense import padded_zeros
from beamcast.solver.compute.jit import leaf
from beamcast.solver.run import Candidate
from beamcast.solver.slot import Slot

# Irrational turns, so that no two users' channels cancel.
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))


@leaf
def _add_rows(slot: Slot, beams: Complex) -> None:
    for u in range(len(slot.rows)):
        size, angle = np.sqrt(slot.target[u] * slot.noise[u]), _GOLDEN_ANGLE * u * u
        weight, g = complex(size * np.cos(angle), size * np.sin(angle)), slot.owner[u]
        for n in range(beams.shape[1]):
            beams[g, n] += weight * slot.rows[u, n].conjugate()


def matched_filter(slot: Slot) -> Candidate:
    """Each group's beam is the sum of its users' conjugate channels, weighted by what they need."""
    _add_rows(slot, beams := padded_zeros(slot.groups, slot.rows.shape[1]))
    return Candidate.of(slot, beams)

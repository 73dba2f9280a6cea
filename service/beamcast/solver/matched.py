"""The cheapest beams, for when the budget allows nothing else."""

import numpy as np

from beamcast.solver.compute.dense import padded_zeros
from beamcast.solver.run import Candidate
from beamcast.solver.slot import Slot

# Irrational turns, so that no two users' channels cancel.
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))


def matched_filter(slot: Slot) -> Candidate:
    """Each group's beam is the sum of its users' conjugate channels, weighted by what they need."""
    users = np.arange(len(slot.rows))
    weights = np.zeros((slot.groups, len(users)), complex)
    weights[slot.owner, users] = np.sqrt(slot.target * slot.noise) * np.exp(1j * _GOLDEN_ANGLE * users**2)
    beams = padded_zeros(slot.groups, slot.rows.shape[1])
    return Candidate.of(slot, np.conjugate(weights @ slot.rows, out=beams))

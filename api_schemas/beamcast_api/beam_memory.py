"""Beams carried from slot to slot, by cell and group."""

import threading
from collections import OrderedDict
from collections.abc import Hashable, Sequence

import numpy as np

from beamcast_api.arrays import ComplexValues

_MOST_BEAMS = 4096


class BeamMemory:
    """The last beam of each group. Those unused for longest are forgotten first."""

    def __init__(self) -> None:
        self._beams: OrderedDict[Hashable, ComplexValues] = OrderedDict()
        self._lock = threading.Lock()

    def keep(self, cell: Hashable, group_ids: Sequence[Hashable], beams: ComplexValues) -> None:
        """`beams` is [subbands ×] groups × antennas."""
        with self._lock:
            for g, name in enumerate(group_ids):
                if beams[..., g, :].any():
                    self._beams[cell, name] = beams[..., g, :].copy()
                    self._beams.move_to_end((cell, name))
            while len(self._beams) > _MOST_BEAMS:
                self._beams.popitem(last=False)

    def recall(self, cell: Hashable, group_ids: Sequence[Hashable], shape: tuple[int, ...]) -> ComplexValues | None:
        """A warm start whose beams have this shape, with zeros for new groups. None if all are new."""
        with self._lock:
            known = [self._beams.get((cell, name)) for name in group_ids]
        silent = np.zeros(shape, np.complex64)
        beams = [beam if beam is not None and beam.shape == shape else silent for beam in known]
        return np.stack(beams, -2) if any(beam is not silent for beam in beams) else None

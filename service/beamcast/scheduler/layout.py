"""Which subbands and which DM-RS port each group gets.

A port is a track along the subbands, on which groups follow each other. Groups on different tracks overlap.
"""

from typing import NamedTuple

import numpy as np

from beamcast.scheduler import tuning
from beamcast.scheduler.link import Ladder
from beamcast.solver.kernels.arrays import Index, Real


class Layout(NamedTuple):
    """A group without a grant has a width of 0."""

    firsts: Index
    widths: Index
    ports: Index

    @property
    def used(self) -> int:
        return int((self.firsts + self.widths).max())

    @property
    def is_granted(self) -> np.ndarray:
        """Used subbands × groups."""
        subbands = np.arange(self.used)[:, None]
        return (subbands >= self.firsts) & (subbands < self.firsts + self.widths)


def _shares(weights: Real, total: int) -> Index:
    """Whole numbers of at least 1, in proportion."""
    ends = np.rint(np.cumsum(weights) / weights.sum() * (total - len(weights))).astype(np.int64)
    return 1 + np.diff(ends, prepend=0)


def wanted_widths(bits: Real, subbands: int, ladder: Ladder) -> Index:
    """As wide as a grant for so many bits can be, while its MCS is not needlessly low."""
    return np.minimum(ladder.sizes[1:, tuning.NARROW_MCS].searchsorted(bits) + 1, subbands)


def lay_out(bits: Real, subbands: int, layers: int, ladder: Ladder, conflicts: Real) -> Layout:
    """For groups that are to carry so many bits, on at most so many subbands and layers.

    Where groups must take turns, the tracks get equal loads, and groups with large `conflicts` share one.
    """
    wanted = wanted_widths(bits, subbands, ladder)
    order = [g for g in np.argsort(-bits, kind="stable").tolist() if bits[g] > 0][-layers * subbands :]
    # Tracks are equally long: 12 groups on 8 layers take turns on 6
    count = -(-len(order) // -(-len(order) // layers))
    tracks: list[list[int]] = []
    for g in order:
        open_ = [track for track in tracks if len(track) < subbands]
        if fitting := [track for track in open_ if wanted[track].sum() + wanted[g] <= subbands]:
            fitting[0].append(g)
        elif len(tracks) < count:
            tracks.append([g])
        else:
            min(open_, key=lambda track: (bits[track].sum(), -conflicts[g, track].sum())).append(g)
    firsts, widths, ports = np.zeros((3, len(bits)), np.int64)
    for port, track in enumerate(tracks):
        own = wanted[track] if wanted[track].sum() <= subbands else _shares(bits[track], subbands)
        firsts[track], widths[track], ports[track] = own.cumsum() - own, own, port
    return Layout(firsts, widths, ports)

"""Outer-loop link adaptation: from HARQ feedback to the request's `sinr_offset_db`."""

from collections import OrderedDict
from collections.abc import Hashable, Iterable, Mapping
from typing import Protocol

_HIGHEST_MCS = {"qam64": 28, "qam256": 27, "qam64LowSE": 28}
# A user with SINR to spare never sends a NACK, at any MCS that its group gets
_MOST_OFFSET_DB = 10.0
_MOST_USERS = 65_536  # as many as there are RNTIs


class _Grant(Protocol):
    @property
    def mcs(self) -> int: ...


class OuterLoop:
    """An offset for each user, which falls with a NACK and rises a little with an ACK.

    Users go by your own labels, such as RNTIs. Use one loop for each cell, on one thread.
    """

    def __init__(self, target: float = 0.1, *, step_db: float = 0.5, mcs_table: str = "qam64") -> None:
        """
        Args:
            target: the share of the feedback that is to be NACKs. Send the same as `outage`.
            step_db: what a NACK takes off. A larger step follows sooner, and less steadily.
            mcs_table: as in the requests.
        """
        if not 0 < target < 1:
            raise ValueError(f"target: is {target!r}; it must lie between 0 and 1")
        if not 0 < step_db <= _MOST_OFFSET_DB:
            raise ValueError(f"step_db: is {step_db!r}; it must be above 0, and at most {_MOST_OFFSET_DB:g}")
        if mcs_table not in _HIGHEST_MCS:
            raise ValueError(f"mcs_table: {mcs_table!r} is not one of {', '.join(_HIGHEST_MCS)}")
        self._down, self._up, self._highest = step_db, step_db * target / (1 - target), _HIGHEST_MCS[mcs_table]
        self._offsets: OrderedDict[Hashable, float] = OrderedDict()

    def offsets_db(self, user_ids: Iterable[Hashable]) -> list[float]:
        """For `sinr_offset_db`. A new user has 0."""
        return [self._offsets.get(user, 0.0) for user in user_ids]

    def record(self, grant: _Grant | None, acks: Mapping[Hashable, bool | None]) -> None:
        """One block's feedback: for each user of its group, True for an ACK and False for a NACK.

        None stands for a user who was not served. With no grant, nobody was. Such a user's offset eases back
        towards 0, or one that has cost it the grant would stay for ever. At the highest MCS no offset rises, and at
        the lowest none falls, since that could not change the block.
        """
        for user, is_ack in acks.items():
            offset = self._offsets.pop(user, 0.0)
            if grant is None or is_ack is None:
                offset = max(offset, min(offset + self._down, 0.0))
            elif is_ack and grant.mcs < self._highest:
                offset = min(offset + self._up, _MOST_OFFSET_DB)
            elif not is_ack and grant.mcs > 0:
                offset -= self._down
            self._offsets[user] = offset
        while len(self._offsets) > _MOST_USERS:
            self._offsets.popitem(last=False)

    def record_group(self, grant: _Grant | None, user_ids: Iterable[Hashable], nacked: bool) -> None:
        """For NACK-only feedback, which tells only whether someone in the group lost the block.

        The users move together, and `target` is then the share of blocks that anyone loses.
        """
        self.record(grant, dict.fromkeys(user_ids, not nacked))

"""The keyword arguments that the library and the client share."""

from collections.abc import Mapping, Sequence
from typing import Any, TypedDict

from numpy.typing import ArrayLike


class Fields(TypedDict, total=False):
    """The optional fields of a request, as in docs/api.md."""

    problem: str
    sinr_target_db: ArrayLike | None
    max_power: float | None
    max_antenna_power: ArrayLike | None
    solver: str
    init: str | None
    mmf_method: str | None
    options: Mapping[str, Any] | None
    time_budget_ms: float
    restarts: int
    warm_start: ArrayLike | None
    admission: bool
    certify: bool
    trace: bool
    weight_format: str
    seed: int
    cell_id: int | str | None
    slot: int | str | None
    user_ids: Sequence[int | str] | None
    group_ids: Sequence[int | str] | None

"""The numbers in a file, and what the file itself says of them."""

from dataclasses import dataclass, field
from typing import Any

from numpy.typing import NDArray


@dataclass
class Content:
    description: str
    values: NDArray[Any]
    notes: list[str] = field(default_factory=list)
    axes: list[str] | None = None  # where the file names them
    stacked_axes: int = 0  # the leading ones, which count cells, struct elements or files
    drops_last_ones: bool = False  # as MATLAB does to axes of length one
    doubt: str | None = None  # why not every column of a table may be an antenna
    place_of_parts: int | None = None  # among the axes, from the end, at which naming parts settles that doubt
    rows_doubt: str | None = None  # why its rows may not be users
    row_names: list[list[str]] = field(default_factory=list)  # each column that tells a table's rows apart
    warnings: list[str] = field(default_factory=list)
    request: dict[str, Any] | None = None  # the other fields of a saved request
    packed: bool = False  # the form of its channels

"""A table in text, parted into its headings and its rows of numbers."""

import re
from itertools import pairwise, takewhile
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from beamcast.cli.failure import BadInput
from beamcast.cli.files.headings import heading_in
from beamcast.cli.files.text import SPREADSHEET_ERROR, Row, comments, rows

_SPELLINGS = {"+-": "-", "*": "", " ": "", "infinity": "INF", "inf": "INF", "i": "j"}
_MISSING = re.compile(rf"|NA|N/A|{SPREADSHEET_ERROR}")
_OCTAVE_PAIR = re.compile(r"\(([-+]?[\d.]+(?:e[-+]?\d+)?),([-+]?[\d.]+(?:e[-+]?\d+)?)\)")


def _number(cell: str) -> complex | None:
    spelled = cell.lower().replace(",", ".").lstrip("'")
    for written, meant in _SPELLINGS.items():
        spelled = spelled.replace(written, meant)
    if "_" in spelled or re.search(r"\d\s+\d", cell) or not re.search(r"\d|nan|INF", spelled):
        return None
    try:
        return complex(spelled)
    except ValueError:
        return None


def is_complex(cell: str) -> bool:
    return cell.rstrip(")").lower().endswith(("i", "j")) and _number(cell) is not None


def is_word(cell: str) -> bool:
    return _number(cell) is None and not _MISSING.fullmatch(cell) and cell[0] not in "-+(.0123456789"


def is_whole(cell: str) -> bool:
    number = _number(cell)
    return number is not None and not is_complex(cell) and number.real.is_integer()


def are_counting(cells: list[str], among_other_numbers: bool) -> bool:
    """Whether they number things. Among numbers of another kind they need only rise; else they run 0, 1, 2."""
    numbers = [number.real for cell in cells if (number := _number(cell)) is not None and not is_complex(cell)]
    if len(numbers) < max(len(cells), 2):
        return False
    steps = [b - a for a, b in pairwise(numbers)]
    if among_other_numbers:
        return min(steps) >= 0 and sum(step > 0 for step in steps) >= len(steps) // 2 and max(steps) > 0
    return len(numbers) > 2 and numbers[0] in (0, 1) and set(steps) == {1}


class Table(NamedTuple):
    rows: list[Row]
    headings: list[list[str]]  # for each column, what stands above it
    notes: list[str]

    def column(self, n: int) -> list[str]:
        return [row.cells[n] if n < len(row.cells) else "" for row in self.rows]

    def called(self, n: int) -> str:
        return f"column {n + 1}" + f" ({' '.join(self.headings[n]):.40})" * bool(self.headings[n])

    def values(self, columns: list[int]) -> NDArray[np.complex128]:
        """An empty cell is NaN."""
        with_comma = next((row.line for row in self.rows for n in columns if "," in "".join(row.cells[n : n + 1])), 0)
        values = np.full((len(self.rows), len(columns)), np.nan, complex)
        for u, (line, cells) in enumerate(self.rows):
            if any(cells) and len(cells) <= columns[-1]:
                raise BadInput(f"line {line} has {len(cells)} values, but others have {columns[-1] + 1}")
            for k, n in enumerate(columns if any(cells) else ()):
                cell, place = cells[n], f"line {line}, column {n + 1}"
                if (number := np.nan if _MISSING.fullmatch(cell) else _number(cell)) is None:
                    raise BadInput(f"{place}: {cell!r:.40} is not a number such as 1+2i or (1+2j)")
                if cell.startswith("(") and not is_complex(cell):
                    raise BadInput(f"{place}: {cell!r:.40} may be a negative number in brackets; save with minus signs")
                if with_comma and "." in cell:
                    raise BadInput(
                        f"line {line} has a point in {cell!r:.40}, but line {with_comma} a comma; keep to one"
                    )
                values[u, k] = number
        return values


def _count_columns(numbers: list[str], stand_out: bool) -> bool:
    """Once, or over again for each part, as in 0, 1, 2, 0, 1, 2."""
    run = numbers[: numbers.index(numbers[0], 1)] if numbers[0] in numbers[1:] else numbers
    repeats = run * (len(numbers) // len(run)) == numbers
    return are_counting(numbers, stand_out) or (repeats and are_counting(run, stand_out))


def _is_heading(row: Row, last: Row, has_complex: bool) -> bool:
    """A row of channels with an empty or damaged cell must not pass for one."""
    cells, below = [cell for cell in row.cells if cell], [cell for cell in last.cells if _number(cell) is not None]
    numbers = [cell for cell in cells if _number(cell) is not None or _MISSING.fullmatch(cell)]
    if any(map(is_complex, cells)):
        return False
    if not numbers:  # but a user's name before empty cells is a user
        is_named_gap = len(cells) == 1 < len(row.cells) == len(last.cells) and is_word(last.cells[0])
        return not (is_named_gap and re.sub(r"\d+", "0", row.cells[0]) == re.sub(r"\d+", "0", last.cells[0]))
    is_title = len(numbers) < len(cells) and 2 * len(numbers) < len(below) and len(cells) < len(below)
    stand_out = has_complex or (all(map(is_whole, numbers)) and not all(map(is_whole, below)))
    # pandas leaves the corner above its index empty, and never writes a complex number as a bare 0
    has_corner = not row.cells[0] and (is_word(last.cells[0]) or is_whole(last.cells[0]))
    is_pandas = (
        stand_out and all(map(is_whole, cells)) and (has_corner or (len(cells) == 1 and last.cells[0][:1] == "("))
    )
    return is_title or (row is not last and (is_pandas or _count_columns(numbers, stand_out)))


def _headings(above: list[list[str]], used: int, width: int) -> list[list[str]]:
    above = [[""] * (len(cells) == used - 1) + cells for cells in above]  # R and pandas may leave out the corner
    fitting = [cells for cells in above if len(cells) >= used and 2 * sum(map(bool, cells)) >= used]
    headings = [[cells[n] for cells in fitting if n < len(cells) and cells[n]] for n in range(width)]
    # Over several rows of headings, pandas names those rows in the corner, and its index in a last row
    if len(fitting) > 1 and above[-1] not in fitting and len(above[-1]) == width:
        for n, name in enumerate(takewhile(bool, above[-1])):
            headings[n] = [name]
    return headings


def split_table(text: str) -> Table:
    lines, notes, above = rows(_OCTAVE_PAIR.sub(r"(\1+\2j)", text)), list[str](), list[list[str]]()
    filled = [row for row in lines if any(row.cells)]
    has_complex = any(is_complex(cell) for row in filled for cell in row.cells)
    while filled and _is_heading(filled[0], filled[-1], has_complex):
        line, cells = filled.pop(0)
        above.append(cells)
        notes.append(f"line {line} is a heading")
    if not filled:
        raise BadInput("it holds no numbers; expected rows of complex numbers such as 1+2i or (1+2j)")
    width = max(len(row.cells) for row in filled)
    used = max(n + 1 for row in filled for n, cell in enumerate(row.cells) if cell)
    headings = _headings(above, used, width)
    for line, comment in reversed(comments(text, filled[0].line)):
        if not any(headings) and (names := heading_in(comment, used)):
            headings = _headings([names], used, width)
            notes.append(f"line {line} is a heading")
    # pandas writes a row of NaN as empty cells, so such a row keeps its place
    first = filled[0].line
    while above and any(row.line == first - 1 and not any(row.cells) and len(row.cells) == width for row in lines):
        first -= 1
    return Table([row for row in lines if first <= row.line <= filled[-1].line], headings, notes)

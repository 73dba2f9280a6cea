"""A table of complex numbers in text, among whatever headings and names stand around it."""

import re
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beamcast.cli.failure import BadInput
from beamcast.cli.files.text import SPREADSHEET_ERROR, Row, rows

_SPELLINGS = {"+-": "-", "*": "", " ": "", "infinity": "INF", "inf": "INF", "i": "j"}
_MISSING = re.compile(rf"|NA|N/A|{SPREADSHEET_ERROR}")
_OCTAVE_PAIR = re.compile(r"\(([-+]?[\d.]+(?:e[-+]?\d+)?),([-+]?[\d.]+(?:e[-+]?\d+)?)\)")
_NAMES_ROWS = re.compile(r"|(user|ue|row)[ _]?(id)?|id|index|.?rnti|group|label|unnamed: 0", re.IGNORECASE)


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


def _is_complex(cell: str) -> bool:
    return cell.rstrip(")").lower().endswith(("i", "j")) and _number(cell) is not None


def _is_word(cell: str) -> bool:
    return _number(cell) is None and not _MISSING.fullmatch(cell) and cell[0] not in "-+(.0123456789"


def _are_rising(cells: list[str]) -> bool:
    return len(cells) > 1 and all(map(str.isdecimal, cells)) and all(int(a) < int(b) for a, b in pairwise(cells))


def _is_heading(row: Row, last: Row, is_complex: bool) -> bool:
    """A row of channels with one damaged cell must not pass for one."""
    cells = [cell for cell in row.cells if cell]
    numbers = [cell for cell in cells if _number(cell) is not None or _MISSING.fullmatch(cell)]
    if any(map(_is_complex, cells)):
        return False
    is_title = len(cells) < sum(map(bool, last.cells)) and len(numbers) < len(cells)
    return is_title or not numbers or ((is_complex or not row.cells[0]) and _are_rising(numbers))


def _kept_columns(table: list[Row], heading: list[str], is_complex: bool, notes: list[str]) -> range:
    """Without those at either side that name the rows, or that are empty."""
    width = max(len(row.cells) for row in table)

    def is_beside(n: int) -> bool:
        cells, name = [row.cells[n] if n < len(row.cells) else "" for row in table], "".join(heading[n : n + 1])
        if not any(cells):
            return not name
        are_whole = all(cell.removeprefix("-").isdecimal() for cell in cells)
        is_index = is_complex and n == 0 and _are_rising(cells) and len(cells) > 2
        if all(map(_is_word, cells)) or is_index or (are_whole and n < len(heading) and _NAMES_ROWS.fullmatch(name)):
            notes.append(f"column {n + 1} holds names")
            return True
        if are_whole and is_complex and len(set(cells)) > 1:
            notes.append(f"column {n + 1} has only whole numbers, and --select can leave it out")
        return False

    first = next((n for n in range(width - 1) if not is_beside(n)), width - 1)
    return range(first, next((n for n in range(width - 1, first, -1) if not is_beside(n)), first) + 1)


def _values(table: list[Row], columns: range) -> NDArray[np.complex128]:
    with_comma = next((row.line for row in table if any("," in row.cells[n] for n in columns if n < len(row.cells))), 0)
    values = np.empty((len(table), len(columns)), complex)
    for u, (line, cells) in enumerate(table):
        for k, cell in enumerate(cells[columns.start : columns.stop]):
            if (number := np.nan if _MISSING.fullmatch(cell) else _number(cell)) is None:
                place = f"line {line}, column {columns[k] + 1}"
                raise BadInput(f"{place}: {cell!r:.40} is not a number such as 1+2i or (1+2j)")
            if with_comma and "." in cell:
                raise BadInput(f"line {line} has a point in {cell!r:.40}, but line {with_comma} a comma; keep to one")
            values[u, k] = number
        if len(cells) < columns.stop:
            raise BadInput(f"line {line} has {len(cells)} values, but others have {columns.stop}")
    return values


def _paired(values: NDArray[np.float64], names: list[str]) -> NDArray[Any]:
    """Complex, if the heading names each column as a real or an imaginary part."""
    real, imaginary = (
        [n for n, name in enumerate(names) if re.search(f"(?<![a-z])({words})(?![a-z])", name.lower())]
        for words in ("re|real|r", "im|imag|i")
    )
    is_paired = 2 * len(real) == 2 * len(imaginary) == values.shape[1] == len({*real, *imaginary})
    return values[:, real] + 1j * values[:, imaginary] if is_paired else values


def read_table(text: str) -> tuple[NDArray[Any], list[str]]:
    """The numbers, and a note on each thing that was passed over. An empty cell is NaN."""
    lines, notes, heading = rows(_OCTAVE_PAIR.sub(r"(\1+\2j)", text)), list[str](), list[str]()
    table = [row for row in lines if any(row.cells)]
    is_complex = any(_is_complex(cell) for row in table for cell in row.cells)
    while table and _is_heading(table[0], table[-1], is_complex):
        line, heading = table.pop(0)
        notes.append(f"line {line} is a heading")
    if not table:
        raise BadInput("it holds no numbers; expected rows of complex numbers such as 1+2i or (1+2j)")
    if empty := [row.line for row in lines if table[0].line < row.line < table[-1].line and not any(row.cells)]:
        notes.append(f"{len(empty)} rows of empty cells are not counted, the first on line {empty[0]}")
    heading = heading if len(heading) == len(table[0].cells) else []
    columns = _kept_columns(table, heading, is_complex, notes)
    values = _values(table, columns)
    return values if is_complex else _paired(values.real, heading[columns.start : columns.stop]), notes

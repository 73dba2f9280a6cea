"""Text files as spreadsheets, MATLAB and NumPy write them."""

import csv
import json
import re
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from beamcast.cli.failure import BadInput

_PLAIN = str.maketrans({"−": "-", "–": "-", "\u00a0": " ", "\u202f": " ", "\ufeff": None, "\u200b": None, "\x1a": None})
_SPACED_SIGN = re.compile(r"\s*([+-])\s+")
_SIGNS = {"+-": "-", "*": "", " ": "", "inf": "INF", "infinity": "INF", "INFinity": "INF", "i": "j"}


class Row(NamedTuple):
    line: int
    cells: list[str]


def decode(content: bytes) -> str | None:
    """None if it is not text."""
    try:
        text = content.decode(json.detect_encoding(content))
    except UnicodeError:
        text = content.decode("cp1252", "replace")
    return None if "\0" in text else text


def rows(text: str) -> list[Row]:
    """The cells of each line that has any, split at the delimiter of the last line. Comments are left out."""
    lines = [(n, line) for n, line in enumerate(re.split(r"\r\n|\r|\n", text.translate(_PLAIN)), 1) if line.strip()]
    lines = [(n, line) for n, line in lines if not line.lstrip().startswith(("#", "%", "sep=", "```"))]
    sample = next((line.strip() for _, line in reversed(lines) if line.strip(',;|"\t ')), "")
    unquoted = re.sub(r'"[^"]*"', "", sample)
    delimiter = next((mark for mark in ";\t|," if mark in unquoted), None)
    found = []
    for n, line in lines:
        try:
            cells = next(csv.reader([line.strip(" ")], delimiter=delimiter or " ", skipinitialspace=True))
        except csv.Error as error:
            raise BadInput(f"line {n}: {error}") from None
        if delimiter is None and '"' not in line:
            cells = _SPACED_SIGN.sub(r"\1", line).split()
        cells = [cell.strip() for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        if any(cell.strip(",;") for cell in cells):
            found.append(Row(n, cells))
    return found


def _number(cell: str) -> complex | None:
    spelled = cell.lower().replace(",", ".").lstrip("'")
    for written, meant in _SIGNS.items():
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
    return _number(cell) is None and bool(re.match(r"[^-+(.\d]", cell))


def _counts_up(cells: list[str]) -> bool:
    return any(cells == [str(k) for k in range(first, first + len(cells))] for first in (0, 1))


def _is_heading(row: Row, width: int, is_complex: bool) -> bool:
    """A row of channels with one damaged cell must not pass for one."""
    if any(map(_is_complex, row.cells)):
        return False
    numbers = [cell for cell in row.cells if _number(cell) is not None]
    if len(row.cells) != width and len(numbers) < len(row.cells):
        return True
    return not numbers or (is_complex and len(numbers) > 1 and _counts_up(numbers))


def read_table(text: str) -> tuple[NDArray[np.complex128] | NDArray[np.float64], list[str]]:
    """The numbers, and a note on each thing that was passed over."""
    table, notes = rows(text), []
    is_complex = any(_is_complex(cell) for row in table for cell in row.cells)
    while table and _is_heading(table[0], len(table[-1].cells), is_complex):
        notes.append(f"line {table.pop(0).line} is a heading")
    if not table:
        raise BadInput("it holds no numbers; expected rows of complex numbers such as 1+2i or (1+2j)")
    firsts = [row.cells[0] for row in table]
    if len(table[0].cells) > 1 and (all(map(_is_word, firsts)) or (is_complex and notes and _counts_up(firsts))):
        table = [Row(line, cells[1:]) for line, cells in table]
        notes.append("the first column names the rows")
    if len(table) > 1 and all(len(row.cells) > 1 and _is_word(row.cells[-1]) for row in table):
        table = [Row(line, cells[:-1]) for line, cells in table]
        notes.append("the last column holds remarks")

    with_comma = next((row.line for row in table if any("," in cell for cell in row.cells)), None)
    values = np.empty((len(table), len(table[0].cells)), complex)
    for u, (line, cells) in enumerate(table):
        for n, cell in enumerate(cells[: values.shape[1]]):
            if (number := _number(cell)) is None:
                raise BadInput(f"line {line}, column {n + 1}: {cell!r:.40} is not a number such as 1+2i or (1+2j)")
            if with_comma and "." in cell:
                raise BadInput(f"line {line} has a point in {cell!r:.40}, but line {with_comma} a comma; keep to one")
            values[u, n] = number
        if len(cells) != values.shape[1]:
            raise BadInput(f"line {line} has {len(cells)} values, but line {table[0].line} has {values.shape[1]}")
    return values if is_complex else values.real, notes

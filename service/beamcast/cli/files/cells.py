"""What one cell of a table holds."""

import re

from beamcast.cli.files.text import SPREADSHEET_ERROR

_SPELLINGS = {"+-": "-", "*": "", " ": "", "infinity": "INF", "inf": "INF", "i": "j"}
MISSING = re.compile(rf"|NA|N/A|{SPREADSHEET_ERROR}")


def number_in(cell: str) -> complex | None:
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
    return cell.rstrip(")").lower().endswith(("i", "j")) and number_in(cell) is not None


def is_word(cell: str) -> bool:
    return number_in(cell) is None and not MISSING.fullmatch(cell) and cell[0] not in "-+(.0123456789"


def is_name(cell: str) -> bool:
    """A word, or a hexadecimal number such as an RNTI."""
    return is_word(cell) or bool(re.fullmatch("0x[0-9a-f]+", cell, re.IGNORECASE))


def is_whole(cell: str) -> bool:
    number = number_in(cell)
    return number is not None and not is_complex(cell) and number.real.is_integer()

"""What each column of a table is: an antenna or a part of one, an index of the long form, or none of these."""

import re
from collections import Counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beamcast.cli.failure import BadInput
from beamcast.cli.files.content import Content
from beamcast.cli.files.ranges import spell_rows
from beamcast.cli.files.text_table import Table, are_counting, is_complex, is_whole, is_word, split_table
from beamcast.cli.files.variables import join_parts

_INDEXES = {
    "slots": "slot|snapshot|frame|time|t|sample",
    "subbands": "subband|subcarrier|sc|rb|prb|prg|tone|freq(uency)?([ _]?[kmg]?hz)?",
    "ports": "port|rx([ _]?ant(enna)?)?",
    "users": "user|ue|row|id|index|.?rnti|unnamed: 0",
    "antennas": "((tx|bs)[ _]?)?(antenna|ant|element)|tx",
}
_LABELS = re.compile(r"(group|label|name)s?([ _]?id)?", re.IGNORECASE)
_PAIRS = [("re|real|r", "im|imag|imaginary|i"), ("i|inphase", "q|quadrature")]
_POLAR = ("mag|magnitude|abs|amp|amplitude", "phase|ph|phi|angle|ang|arg")

Named = list[tuple[int, str]]  # columns, each with its heading in lower case


def _index_of(table: Table, n: int) -> str | None:
    for axis, words in _INDEXES.items():
        if any(re.fullmatch(f"({words})[ _]?(id|idx|index|no)?", name, re.I) for name in table.headings[n]):
            return None if any(map(is_complex, table.column(n))) else axis
    return None


def _holds_names(table: Table, n: int) -> bool:
    cells = [cell for cell in table.column(n) if cell]
    if all(map(is_word, cells)) or any(map(_LABELS.fullmatch, table.headings[n])):
        return True
    if n or table.headings[0] or len(table.headings) == 1 or not all(map(is_whole, cells)):
        return False
    has_corner = all(table.headings[1:])
    return has_corner or (len(cells) > 2 and are_counting(cells, any(map(is_complex, table.rows[-1].cells))))


def _in_words(heading: list[str]) -> str:
    """In lower case, with hRe parted into h re."""
    return re.sub(r"(?<=[a-z])(?<!d)(?=[A-Z])|(?<=d)(?=[AC-Z])", " ", " ".join(heading)).lower()


def _having(words: str, columns: Named) -> Named:
    return [(n, name) for n, name in columns if re.search(f"(?<![a-z])({words})(?![a-z])", name)]


def _numbers_in(name: str) -> tuple[int, ...]:
    return tuple(map(int, re.findall(r"\d{1,12}", name)))


def _matched(table: Table, words: tuple[str, str], columns: Named) -> tuple[Named, Named] | None:
    """The columns of both halves, in step by the numbers in their headings."""
    first, second = _having(words[0], columns), _having(words[1], columns)
    if not first or not second or set(first) & set(second):
        return None
    waiting, partners = list(second), []
    for n, name in first:
        partner = next((other for other in waiting if _numbers_in(other[1]) == _numbers_in(name)), None)
        if partner is None:
            raise BadInput(f"{table.called(n)} is half of a complex number, and no column is headed as its other half")
        waiting.remove(partner)
        partners.append(partner)
    if waiting:
        raise BadInput(f"{table.called(waiting[0][0])} is half of a complex number, and no column is its other half")
    return first, partners


def _reals(table: Table, columns: Named) -> NDArray[np.float64]:
    order = np.argsort(numbers := [n for n, _ in columns])
    return table.values(sorted(numbers)).real[:, np.argsort(order)]


def _from_polar(table: Table, magnitudes: Named, phases: Named) -> NDArray[Any]:
    magnitude, phase = _reals(table, magnitudes), _reals(table, phases)
    if _having("db", magnitudes):
        magnitude = 10 ** (magnitude / 20)
    elif (magnitude < 0).any():
        raise BadInput(
            f"{table.called(magnitudes[0][0])} and its like go below 0; if they are in dB, add dB to their headings"
        )
    if _having("deg|degrees?|°", phases):
        phase = np.radians(phase)
    elif not _having("rad|radians?", phases):
        if not 1 < np.nanmax(abs(phase), initial=0) < 6.3:
            raise BadInput(f"{table.called(phases[0][0])} has no unit; add deg or rad to the headings of the phases")
        table.notes.append("the phases are taken as radians")
    return magnitude * np.exp(1j * phase)


def _antennas(table: Table, columns: Named) -> tuple[NDArray[Any], Named]:
    """The values, and the column that each antenna comes from."""
    if any(is_complex(cell) for n, _ in columns for cell in table.column(n)):
        return table.values([n for n, _ in columns]), columns
    for words in (*_PAIRS, _POLAR):
        if pair := _matched(table, words, columns):
            table.notes.extend(
                f"{table.called(n)} is left out" for n, name in columns if (n, name) not in pair[0] + pair[1]
            )
            if words is _POLAR:
                return _from_polar(table, *pair), pair[0]
            return join_parts(_reals(table, pair[0]), _reals(table, pair[1])), pair[0]
    return _reals(table, columns), columns


def _unlike_complex_ones(values: NDArray[Any]) -> list[bool]:
    """Real columns among complex ones. The antenna that phases refer to is real too, but as strong as the others."""
    known = np.nan_to_num(values, posinf=0, neginf=0)
    are_real, sizes = known.any(0) & ~known.imag.any(0), abs(known).max(0)
    if not (others := sizes[known.imag.any(0)]).size:
        return [False] * len(sizes)
    may_be_reference = (
        (sizes > others.min() / 2) & (sizes < 2 * others.max()) & (np.arange(len(sizes)) < len(sizes) - 1)
    )
    return (are_real & ~may_be_reference).tolist()


def _doubt(table: Table, columns: Named, values: NDArray[Any]) -> str | None:
    """Antennas are headed alike, with one running number, and are all complex or all real."""
    families = [re.sub(r"[\d.]+", "0", name) for _, name in columns]
    usual, count = Counter(families).most_common(1)[0]
    complex_ones = [any(map(is_complex, table.column(n))) for n, _ in columns]
    if count > 1 and "0" in usual:
        are_odd = [family != usual for family in families]
    else:
        are_odd = [
            is_odd or (any(complex_ones) and not has_complex and any(table.column(n)))
            for is_odd, has_complex, (n, _) in zip(_unlike_complex_ones(values), complex_ones, columns, strict=True)
        ]
    if any(are_odd):
        others = spell_rows((k for k, is_odd in enumerate(are_odd) if not is_odd), len(columns)).replace(" ", "")
        odd = table.called(columns[are_odd.index(True)][0])
        return f"{odd} is unlike the other antennas; say which to use, as in --select antennas={others}"
    numbers = [_numbers_in(name) for _, name in columns]
    are_indexes = not any("." in name for _, name in columns)
    if (
        are_indexes
        and sum(len(set(place)) > 1 for place in zip(*numbers, strict=False)) > 1
        and len(set(families)) == 1
    ):
        return f"the headings count two things, as {table.called(columns[-1][0])} does; choose with --select antennas="
    return None


def _positions(cells: list[str]) -> list[int]:
    """In the order of the numbers that they are or hold, as ue2 before ue10; or else as they first appear."""
    try:
        keys: list[Any] = [float(cell) for cell in cells]
        order = sorted(set(keys))
    except ValueError:
        keys, order = cells, sorted(dict.fromkeys(cells), key=_numbers_in)
    place = {key: k for k, key in enumerate(order)}
    return [place[key] for key in keys]


def _from_long_form(table: Table, indexes: dict[str, int], values: NDArray[Any]) -> NDArray[Any]:
    """A row for each combination of the indexes. One that is absent is NaN."""
    filled = [k for k, row in enumerate(table.rows) if any(row.cells)]
    places = np.array([_positions([cells[k] for k in filled]) for cells in map(table.column, indexes.values())])
    seen: dict[tuple[int, ...], int] = {}
    for place, k in zip(map(tuple, places.T.tolist()), filled, strict=True):
        if (earlier := seen.setdefault(place, k)) != k:
            lines = f"lines {table.rows[earlier].line} and {table.rows[k].line}"
            raise BadInput(
                f"{lines} are for the same {', '.join(indexes)}; head what tells them apart slot, subband or port"
            )
    shape = (*(places.max(1) + 1), values.shape[1])
    if np.prod(shape[:-1], dtype=float) > 4 * len(filled):
        raise BadInput(f"most combinations of {', '.join(indexes)} have no row; remove the columns that are no index")
    spread = np.full(shape, np.nan, values.dtype)
    spread[tuple(places)] = values[filled]
    table.notes.append("long form, with each index counted from 0")
    return spread


def _is_long(table: Table, indexes: dict[str, int]) -> bool:
    """Whether a user has several rows. A column of times beside distinct users only labels them."""
    cells = [cell for cell in table.column(indexes["users"]) if cell] if "users" in indexes else []
    if len(set(cells)) < len(cells):
        return any(len(set(table.column(n))) > 1 for axis, n in indexes.items() if axis != "users")
    return "users" not in indexes and "antennas" in indexes and len(indexes) > 1


def read_table(text: str) -> Content:
    table, indexes, columns = split_table(text), dict[str, int](), Named()
    used = [n for n, heading in enumerate(table.headings) if heading or any(table.column(n))]
    for n in range(used[0], used[-1] + 1):
        if axis := _index_of(table, n):
            if axis not in indexes or len(set(table.column(n))) < len(set(table.column(indexes[axis]))):
                indexes[axis] = n
            table.notes.append(f"{table.called(n)} is an index")
        elif any(table.column(n)) and _holds_names(table, n):
            table.notes.append(f"{table.called(n)} holds names")
        else:
            columns.append((n, _in_words(table.headings[n])))
    if not columns:
        raise BadInput("it holds names and indexes, but no channels")
    values, columns = _antennas(table, columns)
    content = Content("text", values, table.notes, doubt=_doubt(table, columns, values))
    are_users = all(re.fullmatch(r"(user|ue)[ _]?\d+", name) for _, name in columns)
    if set(indexes) <= {"antennas"} and (are_users or (indexes and values.shape[1] > 1)):
        content.axes = ["antennas", "users"]
    elif _is_long(table, indexes):
        content.values, content.axes = _from_long_form(table, indexes, values), [*indexes]
        if "antennas" not in indexes:
            content.axes.append("antennas")
            return content
        complex_ones = [k for k, (n, _) in enumerate(columns) if any(map(is_complex, table.column(n)))]
        if len(holding := complex_ones or range(len(columns))) > 1:
            raise BadInput(
                f"{table.called(columns[holding[1]][0])} is a second value in a row; keep one, or head them re and im"
            )
        content.values, content.doubt = content.values[..., holding[0]], None
    elif "users" not in indexes and (varying := [n for n in indexes.values() if len(set(table.column(n))) > 1]):
        content.rows_doubt = f"{table.called(varying[0])} suggests that the rows are not users"
    return content

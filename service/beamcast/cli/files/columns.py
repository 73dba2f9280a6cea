"""The antennas in a table's columns of numbers: whole, or in parts, and whether all are alike."""

from collections import Counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beamcast.cli.failure import BadInput
from beamcast.cli.files.content import Content
from beamcast.cli.files.headings import PAIRS, POLARS, Named, family, has_word, numbers_in
from beamcast.cli.files.ranges import spell_rows
from beamcast.cli.files.text_table import Table, is_complex
from beamcast.cli.files.variables import join_parts


def _having(words: str, columns: Named) -> Named:
    return [(n, name) for n, name in columns if has_word(words, name)]


def _matched(table: Table, words: tuple[str, str], columns: Named) -> tuple[Named, Named] | None:
    """The columns of both halves, in step by the numbers in their headings."""
    first, second = _having(words[0], columns), _having(words[1], columns)
    if not first or not second or set(first) & set(second):
        return None
    waiting, partners = list(second), []
    for n, name in first:
        partner = next((other for other in waiting if numbers_in(other[1]) == numbers_in(name)), None)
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
    elif _having("gain", magnitudes):
        raise BadInput(
            f"{table.called(magnitudes[0][0])} may be an amplitude or a power; head amplitudes mag, or add dB"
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
    for words in (*PAIRS, *POLARS):
        if pair := _matched(table, words, columns):
            table.notes.extend(
                f"{table.called(n)} is left out" for n, name in columns if (n, name) not in pair[0] + pair[1]
            )
            if words in POLARS:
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
    families = [family(name) for _, name in columns]
    usual, count = Counter(families).most_common(1)[0]
    complex_ones = [any(map(is_complex, table.column(n))) for n, _ in columns]
    if count > 1 and "0" in usual:
        are_odd = [kind != usual for kind in families]
    else:
        are_odd = [
            is_odd or (any(complex_ones) and not has_complex and any(table.column(n)))
            for is_odd, has_complex, (n, _) in zip(_unlike_complex_ones(values), complex_ones, columns, strict=True)
        ]
    if any(are_odd):
        others = spell_rows((k for k, is_odd in enumerate(are_odd) if not is_odd), len(columns)).replace(" ", "")
        odd = table.called(columns[are_odd.index(True)][0])
        return f"{odd} is unlike the other antennas; say which to use, as in --select antennas={others}"
    numbers = [numbers_in(name) for _, name in columns]
    are_indexes = not any("." in name for _, name in columns)
    if (
        are_indexes
        and sum(len(set(place)) > 1 for place in zip(*numbers, strict=False)) > 1
        and len(set(families)) == 1
    ):
        return f"the headings count two things, as {table.called(columns[-1][0])} does; choose with --select antennas="
    return None


def _place_of_parts(names: list[str]) -> int | None:
    """Where each number heads two columns: -1 if those are neighbours, and -2 if half of the table apart."""
    half = len(names) // 2
    for place, halves in {-1: (names[::2], names[1::2]), -2: (names[:half], names[half:])}.items():
        first, second = ([*map(numbers_in, part)] for part in halves)
        if first == second and len(set(first)) == half > 1 and all(len({*map(family, part)}) == 1 for part in halves):
            return place
    return None


def read_columns(table: Table, columns: Named) -> tuple[Content, Named]:
    """Rows × antennas, and the column that each antenna comes from."""
    values, columns = _antennas(table, columns)
    content = Content("text", values, table.notes, doubt=_doubt(table, columns, values))
    if values.dtype.kind != "c" and (place := _place_of_parts([name for _, name in columns])):
        first, second = (table.called(columns[k][0]) for k in (0, 1 if place == -1 else len(columns) // 2))
        content.place_of_parts, content.doubt = place, f"{first} and {second} look like a pair"
    return content, columns

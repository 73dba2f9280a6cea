"""Which way a table runs, by its indexes, its headings and the names of its rows."""

from beamcast.cli.failure import BadInput
from beamcast.cli.files.columns import read_columns
from beamcast.cli.files.content import Content
from beamcast.cli.files.headings import (
    LABELS,
    PAIRS,
    Named,
    are_antennas,
    are_out_of_order,
    axis_headed,
    has_word,
    in_words,
    users_named,
)
from beamcast.cli.files.long_form import from_long_form, is_long
from beamcast.cli.files.text_table import Table, are_counting, is_complex, is_whole, is_word, split_table


def _index_of(table: Table, n: int) -> str | None:
    axis = next(filter(None, map(axis_headed, table.headings[n])), None)
    return None if axis is None or any(map(is_complex, table.column(n))) else axis


def _holds_names(table: Table, n: int) -> bool:
    cells = _filled(table, n)
    if all(map(is_word, cells)) or any(map(LABELS.fullmatch, table.headings[n])):
        return True
    if n or table.headings[0] or len(table.headings) == 1 or not all(map(is_whole, cells)):
        return False
    has_corner = all(table.headings[1:])
    return has_corner or (len(cells) > 2 and are_counting(cells, any(map(is_complex, table.rows[-1].cells))))


def _filled(table: Table, n: int) -> list[str]:
    return [cell for cell in table.column(n) if cell]


def _refuse_parts_in_rows(table: Table, n: int) -> None:
    names = [in_words([cell]) for cell in _filled(table, n)]
    if all(2 * sum(has_word(words, name) for name in names) == len(names) > 0 for words in PAIRS[0]):
        raise BadInput(f"{table.called(n)} names real and imaginary rows; put the parts in columns headed re and im")


def _may_head(table: Table, columns: Named) -> bool:
    """Whether the first row alone is of whole numbers, and these vary as no row of ones and zeros does."""
    rows = ([row.cells[n] for n, _ in columns] for row in table.rows if any(row.cells))
    first = next(rows)
    return len(set(first)) > 2 and all(map(str.isdigit, first)) and not all(map(is_whole, filter(None, next(rows, []))))


def _spread(table: Table, content: Content, indexes: dict[str, int], columns: Named) -> None:
    content.values, content.axes = from_long_form(table, indexes, content.values), [*indexes]
    if "antennas" not in indexes:
        content.axes.append("antennas")
        return
    complex_ones = [k for k, (n, _) in enumerate(columns) if any(map(is_complex, table.column(n)))]
    if len(holding := complex_ones or range(len(columns))) > 1:
        raise BadInput(
            f"{table.called(columns[holding[1]][0])} is a second value in a row; keep one, or head them re and im"
        )
    content.values, content.doubt = content.values[..., holding[0]], None


def _orient(table: Table, content: Content, indexes: dict[str, int], labels: list[int], columns: Named) -> None:
    """The rows are users unless something says otherwise. Where that is not plain, --axes must settle it."""
    names = [name for _, name in columns]
    antennas = next((n for n in labels if are_antennas(_filled(table, n))), None)
    users = _filled(table, indexes["users"]) if "users" in indexes else []
    varying = [n for n in indexes.values() if len(set(table.column(n))) > 1]
    rows_are_antennas = antennas is not None and content.values.dtype.kind == "c" and not are_antennas(names)
    if set(indexes) <= {"antennas"} and (indexes or rows_are_antennas or users_named(names) == len(names)):
        content.axes = ["antennas", "users"]
    elif users_named(names) > 1:
        content.rows_doubt = f"{table.called(columns[-1][0])} and its like suggest that the columns are users"
    elif len(set(users)) < len(users):
        lacking = "as in long form, but no column headed antenna, subband, slot or port tells those rows apart"
        content.rows_doubt = f"{table.called(indexes['users'])} names a user twice, {lacking}"
    elif suspects := [antennas] if antennas is not None else [] if users else varying:
        content.rows_doubt = f"{table.called(suspects[0])} suggests that the rows are not users"


def read_table(text: str) -> Content:
    table, indexes, labels, columns = split_table(text), dict[str, int](), list[int](), Named()
    used = [n for n, heading in enumerate(table.headings) if heading or any(table.column(n))]
    for n in range(used[0], used[-1] + 1):
        if axis := _index_of(table, n):
            if axis not in indexes or len(set(table.column(n))) < len(set(table.column(indexes[axis]))):
                indexes[axis] = n
            table.notes.append(f"{table.called(n)} is an index")
        elif any(table.column(n)) and _holds_names(table, n):
            table.notes.append(f"{table.called(n)} holds names")
        else:
            columns.append((n, in_words(table.headings[n])))
            continue
        labels.append(n)
    if not columns:
        raise BadInput("it holds names and indexes, but no channels")
    content, columns = read_columns(table, columns)
    for n in labels if content.values.dtype.kind != "c" else ():
        _refuse_parts_in_rows(table, n)
    if _may_head(table, columns):
        line = table.rows[0].line
        content.warnings.append(f"assumed that the whole numbers of line {line} are channels; put # before a heading")
    if are_out_of_order([name for _, name in columns]):
        content.warnings.append("the columns are taken in the file's order, which is not that of their numbers")

    if is_long(table, indexes):
        _spread(table, content, indexes, columns)
    elif set(indexes) == {"antennas"} and len(columns) == 1:  # one user's file
        content.values, content.axes = from_long_form(table, indexes, content.values), ["antennas", "users"]
    else:
        _orient(table, content, indexes, labels, columns)
        naming = [n for n in labels if len(set(table.column(n))) == len(table.rows)]
        content.row_names = [table.column(n) for n in naming]
        if mixed := [n for n in naming if are_out_of_order(table.column(n))]:
            content.warnings.append(
                f"the rows are taken in the file's order, which is not that of the numbers in {table.called(mixed[0])}"
            )
    return content

"""Whether the whole numbers in a table's first row or column number the others, or are channels themselves."""

from itertools import pairwise

from beamcast.cli.files.cells import is_complex, is_whole, number_in


def _whole_numbers(cells: list[str]) -> list[int]:
    """None unless all are."""
    return [int((number_in(cell) or 0).real) for cell in cells] if all(map(is_whole, cells)) else []


def count_from(first: int, cells: list[str]) -> bool:
    return bool(cells) and _whole_numbers(cells) == [*range(first, first + len(cells))]


def count_for_each_part(cells: list[str], least: int) -> bool:
    """As in 0, 1, 2, 0, 1, 2 or 0, 0, 1, 1, 2, 2."""
    half = len(cells) // 2
    return half >= least and any(
        first == second and (count_from(0, first) or count_from(1, first))
        for first, second in ((cells[:half], cells[half:]), (cells[::2], cells[1::2]))
    )


def are_rising(cells: list[str]) -> bool:
    return len(cells) > 1 and all(map(str.isdecimal, cells)) and all(int(a) < int(b) for a, b in pairwise(cells))


def surely_number(cells: list[str], others: list[str], least_rising: int) -> bool:
    """Exactly 0 to n − 1 beside numbers that are not all whole, as pandas writes them; or bare integers that rise
    beside complex numbers."""
    if any(map(is_complex, others)) and len(cells) >= least_rising and are_rising(cells):
        return True
    is_plain = len(cells) > 2 or (len(cells) == 2 and all(map(str.isdecimal, cells)))
    return is_plain and count_from(0, cells) and not all(is_whole(cell) for cell in others if cell)


def may_number(cells: list[str], others: list[str]) -> bool:
    """Whether to warn that they were read as channels."""
    numbers = _whole_numbers(cells)
    if len(set(numbers)) < min(max(len(cells), 2), 3) or min(numbers) < 0:
        return False
    return count_from(numbers[0], cells) or not all(is_whole(cell) for cell in others if cell)

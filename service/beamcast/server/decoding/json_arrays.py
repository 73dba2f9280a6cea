"""Nested JSON lists of numbers, read straight into an array.

A library would make a Python object of each number, and hold the GIL all the while.
"""

import numpy as np

from beamcast.server.decoding.decimals import MINUS, Text, peek, read_number
from beamcast.solver.compute.arrays import Index, Real
from beamcast.solver.compute.jit import inlined, leaf

_OPEN, _CLOSE, _COMMA, _SPACE = b"[], "
_BLANKS = sum(1 << letter for letter in b" \t\r\n")
_NAN, _NULL, _INFINITY = (tuple(word) for word in (b"NaN", b"null", b"Infinity"))
_MOST_AXES = 3
_READ, _BROKEN, _RAGGED, _TOO_DEEP = range(4)


class NotNumbers(ValueError):
    """Something other than a list of numbers stands at `position`."""

    def __init__(self, position: int) -> None:
        self.position = position


@inlined
def _skip_space(text: Text, at: int) -> int:
    while peek(text, at) <= _SPACE and _BLANKS >> peek(text, at) & 1:
        at += 1
    return at


@leaf
def _spells(text: Text, at: int, word: tuple[int, ...]) -> bool:
    for k in range(len(word)):  # noqa: SIM110, as Numba has no all()
        if peek(text, at + k) != word[k]:
            return False
    return True


@leaf
def _read_word(text: Text, at: int) -> tuple[int, float]:
    """What Python and MATLAB write for values that are not finite. They are refused later, by row and antenna."""
    if _spells(text, at, _NAN):
        return at + len(_NAN), np.nan
    if _spells(text, at, _NULL):
        return at + len(_NULL), np.nan
    at += peek(text, at) == MINUS  # the sign does not matter
    return at + len(_INFINITY) if _spells(text, at, _INFINITY) else -1, np.inf


@leaf
def _scan(text: Text, at: int, values: Real, shape: Index, counts: Index) -> tuple[int, int, int]:
    """Fill `values`, and `shape` where it is -1. Returns the outcome, where reading ended, and the number of values."""
    depth = axes = found = 0
    while True:
        # One item: any lists that open, then a number unless the last of them is empty
        at = _skip_space(text, at)
        while peek(text, at) == _OPEN:
            if depth == _MOST_AXES:
                return _TOO_DEEP, at, found
            counts[depth], depth, at = 0, depth + 1, _skip_space(text, at + 1)
        axes = axes or depth
        if peek(text, at) != _CLOSE or counts[depth - 1]:
            end, values[found] = read_number(text, at)
            if end < 0:
                end, values[found] = _read_word(text, at)
            if end < 0:
                return _BROKEN, at, found
            found, at = found + 1, _skip_space(text, end)
            counts[depth - 1] += 1
        if depth != axes:
            return _RAGGED, at, found

        # Any lists that close, then a comma
        while peek(text, at) == _CLOSE:
            depth -= 1
            if shape[depth] >= 0 and shape[depth] != counts[depth]:
                return _RAGGED, at, found
            shape[depth] = counts[depth]
            if depth == 0:
                return _READ, at + 1, found
            counts[depth - 1] += 1
            at = _skip_space(text, at + 1)
        if peek(text, at) != _COMMA:
            return _BROKEN, at, found
        at += 1


def read_array(body: bytes, at: int) -> tuple[Real, int]:
    """The array whose bracket opens at `at`, and where it ends. Raises NotNumbers, or ValueError if it has no shape."""
    values = np.empty((len(body) - at) // 2 + 1)  # pages that stay untouched take no memory
    shape, counts = np.array([[-1] * _MOST_AXES] * 2)
    outcome, end, found = _scan(np.frombuffer(body, np.uint8), at, values, shape, counts)
    if outcome == _BROKEN:
        raise NotNumbers(end)
    if outcome == _TOO_DEEP:
        raise ValueError(f"has more than {_MOST_AXES} axes")
    if outcome == _RAGGED:
        raise ValueError(f"its rows differ in length, first at number {found}")
    return values[:found].reshape([length for length in shape.tolist() if length >= 0]), end

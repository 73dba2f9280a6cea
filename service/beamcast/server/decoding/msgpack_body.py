"""A MessagePack request. A large one is taken apart piece by piece, and its bytes are not copied."""

from typing import Any

import msgspec
from msgspec import Raw

from beamcast.server.decoding.bounds import ARRAY_FIELDS, MOST_PLAIN_BYTES, too_much_beside_arrays
from beamcast.solver.compute.arrays import Real
from beamcast_api.arrays import as_floats
from beamcast_api.errors import InvalidRequest, MalformedBody

_decode = msgspec.msgpack.decode
_FIXMAP, _MAP16, _FIXARRAY, _ARRAY16, _BIN32 = 0x80, 0xDE, 0x90, 0xDC, 0xC6
_MOST_KEYS, _MOST_ITEMS, _MOST_AXES = 1024, 1 << 16, 3


def _count(piece: Raw, fixed: int, sixteen: int) -> int:
    """The length that the header of a map or an array states, or -1 for any other type."""
    head = memoryview(piece)[:5]
    if head[0] & 0xF0 == fixed:
        return head[0] & 0x0F
    return int.from_bytes(head[1:3] if head[0] == sixteen else head[1:]) if head[0] in (sixteen, sixteen + 1) else -1


def is_map(body: bytes) -> bool:
    return bool(body) and _count(Raw(body), _FIXMAP, _MAP16) >= 0


def _entries(piece: Raw) -> dict[str, Raw]:
    if not 0 <= _count(piece, _FIXMAP, _MAP16) <= _MOST_KEYS:
        raise too_much_beside_arrays()
    return _decode(piece, type=dict[str, Raw])


def _numbers(piece: Raw, axes: int = _MOST_AXES) -> Real:
    if len(piece) <= MOST_PLAIN_BYTES // 8:
        return as_floats(_decode(piece))
    if not (axes and 0 < _count(piece, _FIXARRAY, _ARRAY16) <= _MOST_ITEMS):
        raise ValueError(f"must be lists of at most {_MOST_ITEMS} numbers, on at most {_MOST_AXES} axes")
    return as_floats([_numbers(item, axes - 1) for item in _decode(piece, type=list[Raw])])


def _decode_large(body: bytes) -> dict[str, Any]:
    room = MOST_PLAIN_BYTES

    def plain(piece: Raw) -> Any:
        nonlocal room
        if (room := room - len(piece)) < 0:
            raise too_much_beside_arrays()
        return _decode(piece)

    def part(field: str, name: str, piece: Raw) -> Any:
        if name == "data" and memoryview(piece)[0] == _BIN32:
            return memoryview(piece)[5:]
        if name not in ("re", "im"):
            return plain(piece)
        try:
            return _numbers(piece)
        except ValueError as error:
            raise InvalidRequest(f"{field}.{name}: {error}") from None

    return {
        field: {name: part(field, name, piece) for name, piece in _entries(value).items()}
        if field in ARRAY_FIELDS and _count(value, _FIXMAP, _MAP16) >= 0
        else plain(value)
        for field, value in _entries(Raw(body)).items()
    }


def decode_msgpack(body: bytes) -> Any:
    try:
        if len(body) <= MOST_PLAIN_BYTES:
            return _decode(body)
        if not is_map(body):
            raise MalformedBody("the body is not a MessagePack map")
        return _decode_large(body)
    except RecursionError:
        raise MalformedBody("the body is nested too deeply") from None
    except (msgspec.DecodeError, UnicodeError, TypeError, OverflowError) as error:
        raise MalformedBody(f"the body is not MessagePack: {error!s:.100}") from None

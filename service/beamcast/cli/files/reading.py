"""Telling a file by its content, and reading it."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beamcast.cli.failure import BadInput
from beamcast.cli.files import text, variables
from beamcast.cli.files.containers import read_container
from beamcast.cli.files.text_table import read_table
from beamcast.server.codecs import encodings
from beamcast.server.engine.intake import arguments
from beamcast_api import ServiceError, media
from beamcast_api.arrays import PackedArray
from beamcast_api.request import read_request

_FORMATS = "a saved request, .npy, .npz, MAT v5 or v7.3, HDF5, or CSV"


@dataclass
class Content:
    description: str
    values: NDArray[Any]
    notes: list[str] = field(default_factory=list)
    request: dict[str, Any] | None = None  # the other fields of a saved request
    packed: bool = False  # the form of its channels


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise BadInput(f"{path}: {error.strerror}") from None


def _saved_body(content: bytes, encoding: str) -> Content:
    """A request, or the bare complex array that `--out` saves."""
    kind = "JSON" if encoding == media.JSON else "MessagePack"
    words = text.decode(content) if encoding == media.JSON else None
    if words and '"channels"' not in words and '"re"' in words:
        try:
            parts = json.loads(words)
            return Content("JSON array", np.array([parts["re"], parts["im"]], float).T.dot([1, 1j]).T)
        except (ValueError, KeyError, TypeError):
            raise BadInput("it is neither a request, nor JSON with arrays re and im of one shape") from None
    fields = encodings.decode(content, encoding)
    missing = {name: value for name, value in {"groups": [], "noise_power": 1}.items() if name not in fields}
    request = read_request(fields | missing)  # flags may yet supply them
    fields = {name: value for name, value in arguments(request).items() if name not in missing}
    packed, channels = isinstance(request.channels, PackedArray), fields.pop("channels")
    if isinstance(request.channels, PackedArray) and request.channels.dtype == "cint16":
        channels = channels.astype(np.complex64)
    return Content(f"saved request in {kind}", channels, request=fields, packed=packed)


def _recognise(content: bytes, var: str | None) -> Content:
    if container := read_container(content):
        name, values = variables.choose(container[1], var)
        return Content(container[0] + f", variable {name}" * bool(name), values)
    if var is not None:
        raise BadInput("--var: this kind of file has no variables; remove it")
    if content[:1] == b"\x80" and content[1:2] in (b"\x02", b"\x03", b"\x04", b"\x05"):
        raise BadInput("it is a pickle, which is never loaded; save a plain numeric array as .npy")
    if encodings.recognise(content) == media.MSGPACK and b"channels" in content:
        return _saved_body(content, media.MSGPACK)
    if (words := text.decode(content)) is None:
        raise BadInput(f"it is none of {_FORMATS}")
    if words.lstrip().startswith("{"):
        return _saved_body(content, media.JSON)
    return Content("text", *read_table(words))


def read_file(path: Path, var: str | None = None) -> Content:
    content = read_bytes(path)
    try:
        return _recognise(content, var)
    except (BadInput, ServiceError) as error:
        raise BadInput(f"{path}: {error}") from None

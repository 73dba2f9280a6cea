"""From a file's axes to slots × subbands × users × antennas."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beamcast.cli.failure import BadInput
from beamcast.cli.files.ranges import parse_rows
from beamcast_api.arrays import ComplexValues

_ORDER = ("slots", "subbands", "users", "antennas")
_NAMES = {name.removesuffix("s"): name for name in (*_ORDER, "parts")} | {"subcarrier": "subbands", "position": "users"}


@dataclass
class Channels:
    values: ComplexValues  # slots × subbands × users × antennas
    description: str  # of the file's axes, in its order
    slots: list[int] | None  # their numbers in the file; None where it has no such axis
    subbands: list[int] | None

    def shaped(self, array: NDArray[Any]) -> NDArray[Any]:
        """Without those of the two leading axes that the file does not have."""
        return array[0 if self.slots is None else slice(None), 0 if self.subbands is None else slice(None)]


def _axis_name(flag: str, word: str) -> str:
    if (name := _NAMES.get(word.strip().lower().removesuffix("s"))) is None:
        raise BadInput(f"{flag}: {word!r} is not one of users, antennas, subbands, slots, parts")
    return name


def _usual_names(values: NDArray[Any]) -> list[str]:
    lengths = [length for length in values.shape if length > 1]
    if len(lengths) > 3 or (len(lengths) == 3 and values.dtype.kind != "c" and 2 in lengths):
        example = "users,antennas,parts" if len(lengths) == 3 else "slots,subbands,users,antennas"
        raise BadInput(f"say what the axes of shape {list(values.shape)} are, as in --axes {example}")
    return list(_ORDER[-max(2, len(lengths)) :])


def _fit(values: NDArray[Any], names: list[str]) -> NDArray[Any]:
    """Axes of length one need not be named, and MATLAB drops them at the end."""
    shape = list(values.shape)
    while len(shape) > len(names) and 1 in shape:
        shape.remove(1)
    if (
        "parts" in names
        and len(shape) == len(names) - 1
        and shape[-1] % 2 == 0
        and names.index("parts") >= len(names) - 2
    ):
        shape[-1:] = [shape[-1] // 2, 2] if names[-1] == "parts" else [2, shape[-1] // 2]  # side by side in a table
    if len(shape) == 1 and len(names) == 2:
        shape = [1, *shape] if names[0] == "users" else [*shape, 1]
    if len(shape) > len(names):
        raise BadInput(f"--axes: names {len(names)} axes, but the channels have shape {list(values.shape)}")
    return values.reshape(shape + [1] * (len(names) - len(shape)))


def arrange(values: NDArray[Any], axes: str | None, selections: list[str]) -> Channels:
    names = _usual_names(values) if axes is None else [_axis_name("--axes", word) for word in axes.split(",")]
    if len(set(names)) < len(names) or not {"users", "antennas"} <= set(names):
        raise BadInput(f"--axes: {axes} must name users and antennas, and no axis twice")
    values = _fit(values, names)
    description = " × ".join(f"{n} {name if n > 1 else name[:-1]}" for n, name in zip(values.shape, names, strict=True))
    if "parts" in names:
        if values.shape[names.index("parts")] != 2 or values.dtype.kind == "c":
            raise BadInput(f"--axes: parts must be a real and an imaginary one, but the file has {description}")
        real, imaginary = np.moveaxis(values, names.index("parts"), 0)
        values, names = real + 1j * imaginary, [name for name in names if name != "parts"]
    elif values.dtype.kind != "c":
        description += ", all real"

    numbers = {name: list(range(length)) for name, length in zip(names, values.shape, strict=True)}
    for selection in selections:
        word, _, ranges = selection.partition("=")
        if (name := _axis_name("--select", word)) not in names or name == "users":
            raise BadInput(f"--select: cannot choose among {name} in {description}; --groups chooses the users")
        chosen = parse_rows("--select", ranges, len(numbers[name]), name)
        values, numbers[name] = values.take(chosen, names.index(name)), [numbers[name][k] for k in chosen]
        if len(chosen) == 1 and name != "antennas":
            values = values.squeeze(names.index(name))
            names.remove(name)

    slots, subbands = (numbers[name] if name in names else None for name in _ORDER[:2])
    present = [name for name in _ORDER if name in names]
    values = values.transpose([names.index(name) for name in present])
    values = np.expand_dims(values, tuple(k for k, name in enumerate(_ORDER) if name not in names))
    single = values.dtype.char in "Ffe"
    return Channels(values.astype(np.complex64 if single else complex, copy=False), description, slots, subbands)

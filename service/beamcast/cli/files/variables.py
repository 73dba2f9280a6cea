"""Which of a file's variables holds the channels."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beamcast.cli.failure import BadInput
from beamcast.cli.files.containers import Variables

_PARTS = [("real", "imaginary"), ("real", "imag"), ("re", "im"), ("r", "i"), ("i", "q")]
_MOST_LISTED = 20


def _join(real: NDArray[Any], imaginary: NDArray[Any]) -> NDArray[Any]:
    values = np.empty(real.shape, np.complex64 if real.dtype.char == imaginary.dtype.char == "f" else complex)
    values.real, values.imag = real, imaginary
    return values


def _are_parts(real: NDArray[Any], imaginary: NDArray[Any]) -> bool:
    return real.shape == imaginary.shape and "c" not in real.dtype.kind + imaginary.dtype.kind


def _pairs(variables: Variables) -> dict[str, tuple[str, str]]:
    """Real and imaginary parts that were saved apart, such as H_r and H_i, by the name that they share."""
    by_lower, pairs = {name.lower(): name for name in variables}, {}
    for name in variables:
        for real, imaginary in _PARTS:
            ending, beginning = re.fullmatch(f"(.*){real}", name, re.I), re.fullmatch(f"{real}(.+)", name, re.I)
            for found, other in [(ending, "{}" + imaginary), (beginning, imaginary + "{}")]:
                partner = found and by_lower.get(other.format(found[1].lower()))
                if found and partner and _are_parts(variables[name], variables[partner]):
                    stem = found[1].strip("_./ ")
                    pairs[stem if stem and stem not in variables else f"{name},{partner}"] = name, partner
    return pairs


def _listing(variables: Variables) -> str:
    shown = [f"{name} ({'×'.join(map(str, array.shape)) or 1} {array.dtype.name})" for name, array in variables.items()]
    return ", ".join(shown[:_MOST_LISTED]) + ", …" * (len(shown) > _MOST_LISTED)


def choose(variables: Variables, wanted: str | None) -> tuple[str, NDArray[Any]]:
    """The one that `--var` names, or else the only complex one. A bare array may be real."""
    pairs = _pairs(variables)
    halves = {half: stem for stem, pair in pairs.items() for half in pair}
    whole = {name: array for name, array in variables.items() if name not in halves}
    whole |= {stem: _join(variables[real], variables[imaginary]) for stem, (real, imaginary) in pairs.items()}
    if not whole:
        raise BadInput("it holds no array of numbers")
    if wanted is not None:
        name = halves.get(wanted.strip("/"), wanted.strip("/"))
        real, _, imaginary = (part.strip(" /") for part in wanted.partition(","))
        if name in whole:
            return name, whole[name]
        if real in variables and imaginary in variables and _are_parts(variables[real], variables[imaginary]):
            return wanted, _join(variables[real], variables[imaginary])
        raise BadInput(f"--var: it has no variable {wanted!r}; it holds {_listing(whole)}")
    complex_ones = [name for name, array in whole.items() if array.dtype.kind == "c"]
    candidates = [name for name in complex_ones if whole[name].size > 1] or complex_ones or [""] * ("" in whole)
    if len(candidates) != 1:
        count = "several complex variables" if complex_ones else "no complex variable"
        raise BadInput(
            f"it has {count}; name the channels with --var, or their two parts as --var a,b. It holds {_listing(whole)}"
        )
    return candidates[0], whole[candidates[0]]

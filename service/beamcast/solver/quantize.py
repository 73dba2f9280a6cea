"""The public type of quantized weights. Saved results name this module."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Quantized:
    """Each weight is `scale` times the integers that `data` decodes to."""

    format: str
    scale: float
    data: bytes

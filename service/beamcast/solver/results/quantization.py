"""Weights as the radio takes them: FAPI int16 I/Q, and O-RAN 9-bit block floating point."""

from typing import NamedTuple

import numpy as np

from beamcast.solver.kernels.arrays import Complex, Index, Real
from beamcast.solver.quantize import Quantized

_INT16_PEAK = 32767
_MANTISSA_BITS, _MANTISSA_PEAK, _LARGEST_EXPONENT = 9, 255, 7  # so that decompressed values fit an int16


class Grid(NamedTuple):
    """Beams as mantissa · 2^exponent · scale."""

    format: str
    mantissas: Index  # G × 2N, I then Q
    exponents: Index  # G
    scale: float

    @classmethod
    def nearest(cls, beams: Complex, weight_format: str) -> "Grid":
        parts = beams.view(float)
        peaks, exponents = abs(parts).max(1), np.zeros(len(beams), np.int64)
        widest = _INT16_PEAK if weight_format == "cint16" else _MANTISSA_PEAK << _LARGEST_EXPONENT
        scale = float(peaks.max() / widest) or 1.0
        if weight_format == "bfp9":
            needed = np.log2(np.maximum(peaks / scale / (_MANTISSA_PEAK + 0.25), 1))
            exponents = np.ceil(needed).astype(np.int64)
        return cls(weight_format, np.rint(parts / (scale * 2.0**exponents)[:, None]).astype(np.int64), exponents, scale)

    def beams(self) -> Complex:
        return ((self.mantissas << self.exponents[:, None]) * self.scale).view(complex)

    def rounding_powers(self) -> Real:
        """For each beam, the mean power of the rounding error of one weight."""
        return (self.scale * 2.0**self.exponents) ** 2 / 6

    def encode(self) -> Quantized:
        if self.format == "cint16":
            return Quantized(self.format, self.scale, self.mantissas.astype("<i2").tobytes())
        bits = (self.mantissas[..., None] >> np.arange(_MANTISSA_BITS - 1, -1, -1)) & 1
        packed = np.packbits(bits.reshape(len(bits), -1).astype(np.uint8), axis=1)
        return Quantized(self.format, self.scale, np.column_stack([self.exponents.astype(np.uint8), packed]).tobytes())

"""Weights as the radio takes them: FAPI int16 I/Q, and O-RAN 9-bit block floating point."""

from typing import NamedTuple

import numpy as np

from beamcast.solver.kernels.arrays import Complex, Index, Real
from beamcast.solver.quantize import Quantized

FULL_SCALE = 32767  # read as Q15, no antenna's Σ|w|² over the groups may pass 1
_MANTISSA_BITS, _MANTISSA_PEAK, _LARGEST_EXPONENT = 9, 255, 7  # so that decompressed values fit an int16


def least_scale(beams: Complex, weight_format: str) -> float:
    """At which the hottest antenna is within full scale, however its G weights are rounded. Beams are [S ×] G × N."""
    hottest = np.sqrt((beams.real**2 + beams.imag**2).sum(-2).max())
    largest_step = 1 if weight_format == "cint16" else 1 << _LARGEST_EXPONENT
    return float(hottest / (FULL_SCALE - largest_step * max(1.0, np.sqrt(beams.shape[-2] / 2)))) or 1.0


class Grid(NamedTuple):
    """Beams as mantissa · 2^exponent · scale, with any leading axis of subbands."""

    format: str
    mantissas: Index  # G × 2N, I then Q
    exponents: Index  # G
    scale: float

    @classmethod
    def nearest(cls, beams: Complex, weight_format: str, scale: float | None = None) -> "Grid":
        scale, parts = scale or least_scale(beams, weight_format), beams.view(float)
        exponents, peak = np.zeros(beams.shape[:-1], np.int64), FULL_SCALE
        if weight_format == "bfp9":
            needed = np.log2(np.maximum(abs(parts).max(-1) / scale / (_MANTISSA_PEAK + 0.25), 1))
            exponents, peak = np.minimum(np.ceil(needed).astype(np.int64), _LARGEST_EXPONENT), _MANTISSA_PEAK
        mantissas = np.rint(parts * (0.5**exponents / scale)[..., None]).clip(-peak, peak)
        return cls(weight_format, mantissas.astype(np.int64), exponents, scale)

    def beams(self) -> Complex:
        return (self.mantissas * (2.0**self.exponents * self.scale)[..., None]).view(complex)

    def rounding_powers(self) -> Real:
        """For each beam, the mean power of the rounding error of one weight."""
        return (self.scale * 2.0**self.exponents) ** 2 / 6

    def encode(self) -> list[Quantized]:
        """One for each subband."""
        words = self.mantissas.astype("<i2").reshape(-1, *self.mantissas.shape[-2:])
        if self.format == "bfp9":
            bits = np.unpackbits(words.astype(">i2")[..., None].view(np.uint8), -1)[..., -_MANTISSA_BITS:]
            packed = np.packbits(bits.reshape(*words.shape[:2], -1), -1)
            words = np.concatenate([self.exponents.astype(np.uint8).reshape(*words.shape[:2], 1), packed], -1)
        return [Quantized(self.format, self.scale, subband.tobytes()) for subband in words]

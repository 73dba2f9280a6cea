"""Vectors of doubles, which fill two registers. The functions of lanes.py that take vectors take these too.

The work of the two overlaps. With four, as 16 doubles take without AVX-512, most values would be spilt to memory.
"""

from typing import Any

from numba import types

from beamcast.solver.kernels import vectors
from beamcast.solver.kernels.register import WIDTH
from beamcast.solver.kernels.vectors import VectorType, emitter, primitive

LANES = WIDTH
load, store, _ = vectors.of_width(LANES)


@primitive
def doubles(typing: Any, number: Any) -> Any:
    return VectorType(types.float64, LANES)(number), emitter(lambda builder, value: value)

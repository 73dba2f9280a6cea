"""The clock that deadlines are set on. Kernels read the same one as Python."""

import time

import numpy as np
from numba import types

from beamcast.solver.compute.jit import kernel

_CLOCK = time.CLOCK_MONOTONIC
_clock_gettime = types.ExternalFunction("clock_gettime", types.int32(types.int32, types.uintp))


def now() -> float:
    """Seconds."""
    return time.clock_gettime(_CLOCK)


@kernel
def kernel_now() -> float:
    timespec = np.empty(2, np.int64)
    _clock_gettime(np.int32(_CLOCK), timespec.ctypes.data)
    return float(timespec[0] + 1e-9 * timespec[1])

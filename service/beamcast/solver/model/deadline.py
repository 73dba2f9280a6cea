"""When work must end."""

from typing import NamedTuple

from beamcast.solver.kernels.clock import kernel_now, now
from beamcast.solver.kernels.jit import inline_kernel

_LONGEST_SECONDS = 1e9  # stands in for no deadline, where a share of the time is wanted


class Deadline(NamedTuple):
    at: float  # on the solver's clock

    @classmethod
    def after(cls, seconds: float) -> "Deadline":
        return cls(now() + seconds)

    def remaining(self) -> float:
        """Seconds; below 0 once it has passed."""
        return min(self.at - now(), _LONGEST_SECONDS)

    def allows(self, seconds: float = 0.0) -> bool:
        return self.remaining() > seconds

    def earlier(self, seconds: float) -> "Deadline":
        return Deadline(self.at - seconds)

    def share(self, fraction: float) -> "Deadline":
        """The end of the first `fraction` of the remaining time."""
        return self.earlier((1 - fraction) * max(self.remaining(), 0.0))


@inline_kernel
def remaining(deadline: Deadline) -> float:
    """`Deadline.remaining`, for kernels."""
    return float(deadline.at - kernel_now())

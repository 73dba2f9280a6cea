"""The subbands of one request: a stack of channel matrices, and the fields that they share."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from beamcast.solver.kernels.arrays import Complex, Index, Real, Single
from beamcast.solver.kernels.dense import padded_zeros
from beamcast.solver.kernels.jit import kernel
from beamcast.solver.kernels.lanes import item
from beamcast.solver.kernels.simd import WIDTH, load, totals, zero
from beamcast.solver.model.problem import Problem
from beamcast.solver.model.scaled import NO_LIMITS, ScaledProblem

ComplexStack = NDArray[np.complexfloating[Any, Any]]


class Stack(NamedTuple):
    """The channels for kernels, in the precision in which they came: S × U × 2N real and imaginary parts."""

    single: Single
    double: Real  # one of the two is empty
    gains: Real  # S × U: each row's squared norm


@kernel
def read_rows(stack: Stack, k: int, users: Index, out: Complex) -> None:
    """These rows of subband k, in double precision."""
    parts = out.view(np.float64)
    for i in range(len(users)):
        u = users[i]
        for n in range(stack.single.shape[2]):
            parts[i, n] = item(stack.single, (k, u, n))
        for n in range(stack.double.shape[2]):
            parts[i, n] = item(stack.double, (k, u, n))


@kernel
def _fill_gains(stack: Stack, users: Index, rows: Complex) -> None:
    """`rows` is padded."""
    for k in range(len(stack.gains)):
        read_rows(stack, k, users, rows)
        for u in users:
            squares = zero()
            for n in range(0, rows.shape[1], WIDTH):
                squares += load(rows, u, n) * load(rows, u, n)
            stack.gains[k, u] = totals(squares, squares).real


def _frozen(array: NDArray[Any]) -> NDArray[Any]:
    """Arrays over a request's bytes are read-only. If all are, each kernel is compiled once."""
    (view := array.view()).flags.writeable = False
    return view


_NO_SINGLES, _NO_DOUBLES = (_frozen(np.zeros((0, 0, 0), kind)) for kind in (np.float32, np.float64))


def make_stack(channels: NDArray[Any]) -> Stack:
    is_single = channels.dtype.char in "Ffe"
    values = _frozen(
        np.require(channels, np.complex64 if is_single else np.complex128, ["C", "A"]).view("f" if is_single else "d")
    )
    stack = Stack(
        values if is_single else _NO_SINGLES, _NO_DOUBLES if is_single else values, np.empty(values.shape[:2])
    )
    _fill_gains(stack, np.arange(values.shape[1]), padded_zeros(*channels.shape[1:]))
    return stack


def antenna_loads(beams: Complex) -> Real:
    """S × N, of S × G × N beams."""
    parts = np.einsum("kgn,kgn->kn", beams.view(float), beams.view(float))
    return parts[:, ::2] + parts[:, 1::2]


@dataclass(slots=True)
class Carrier:
    shared: Problem  # the first subband
    stack: Stack
    users: Index  # the grouped rows that are to be served, wherever they are not all zero
    warm_start: Complex | None  # S × G × N

    @property
    def channels(self) -> ComplexStack:
        return self.stack.single.view("F") if len(self.stack.single) else self.stack.double.view("D")

    def reachable(self) -> NDArray[np.bool_]:
        """S × U: whom each subband is to serve."""
        mask = np.zeros(self.stack.gains.shape, bool)
        mask[:, self.users] = self.stack.gains[:, self.users] > 0
        return mask

    def subband(self, k: int, **changes: Any) -> Problem:
        gains = self.stack.gains[k]
        own = {
            "channels": self.channels[k].astype(complex),
            "user_data": self.shared.user_data._replace(gain=gains),
            "users": self.users[gains[self.users] > 0],
            "unreachable": self.users[gains[self.users] == 0].tolist(),
            "warm_start": None if self.warm_start is None else self.warm_start[k],
        }
        return replace(self.shared, **own | changes)

    def as_one_subband(self, is_mmf: bool) -> tuple[ScaledProblem, Index]:
        """The users in the caller's units, with scratch for their rows and no power limit; and their groups."""
        data, users, antennas = self.shared.user_data, self.users, self.channels.shape[2]
        present = np.flatnonzero(np.bincount(data.group_of[users]))
        group_of, error_share = (
            np.searchsorted(present, data.group_of[users]),
            data.error_share[users[: len(data.error_share)]],
        )
        rows = np.empty((len(users), antennas), complex)
        one = ScaledProblem(
            rows,
            group_of,
            data.target[users],
            data.noise[users],
            len(present),
            np.inf,
            is_mmf,
            NO_LIMITS,
            error_share,
            antennas,
            data.outage_deviate,
        )
        return one, present

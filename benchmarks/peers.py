"""What beamcast is compared with: zero-forcing, and SCA through CVXPY and Clarabel."""

import math
import time
from collections.abc import Iterator
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from beamcast.solver.compute.arrays import Complex
from beamcast.solver.paper.starts import Point, starts
from beamcast.solver.paper.structure import weight_problem
from beamcast.solver.problem import make_problem
from beamcast.solver.run import Candidate, Run
from beamcast.solver.slot import Slot, make_slot
from beamcast.solver.sweep import solver as sweep
from benchmarks.slots import Request

_MOST_STEPS, _TOLERANCE = 100, 1e-3  # the paper's, on the relative change of the weights


class Outcome(NamedTuple):
    power: float
    seconds: float


def zero_forcing(request: Request) -> Outcome:
    """Each user receives its own stream alone, just at its target."""
    began, channels = time.perf_counter(), request["channels"]
    wanted = np.zeros((len(channels), len(request["groups"])))
    for g, members in enumerate(request["groups"]):
        wanted[members, g] = np.sqrt(request["noise_power"] * 10 ** (request["sinr_target_db"] / 10))
    beams = (channels.conj().T @ np.linalg.solve(channels @ channels.conj().T, wanted)).T
    return Outcome(float((abs(beams) ** 2).sum()), time.perf_counter() - began)


class WeightProblem:
    """The weight problem of a QoS request and a feasible start, both as solvers `asca` and `esca` make them."""

    def __init__(self, request: Request, init: str) -> None:
        problem = make_problem(**request | {"solver": "esca", "init": init})
        self.run, (self.slot, self.frame) = Run(problem.settings, math.inf), make_slot(problem, problem.users)
        estimate = sweep.lifted(self.slot, self.run)
        assert estimate
        self.weights = weight_problem(self.slot, estimate[0])

    def start(self) -> Point:
        return next(starts(self.slot, self.weights.f, self.run))[0]

    def power(self, x: Complex) -> float:
        """After power control; infinite if that cannot meet the targets."""
        answer = Candidate.of(self.slot, self.weights.beams(x))
        return answer.power * self.frame.unit if answer.level == 1 else math.inf


def cvxpy_steps(slot: Slot, f: Complex, x: Complex) -> Iterator[Complex]:
    """The weights after each SCA step. The program is vectorised and compiled once, as a careful user would have it."""
    groups, users, size = f.shape
    weights, slope, offset = cp.Variable((groups, size), complex=True), cp.Parameter((users, 2)), cp.Parameter(users)
    constraints = []
    for g in range(groups):
        mine = slot.owner == g
        own, leaks = f[g, mine] @ weights[g], [f[j, mine] @ weights[j] for j in range(groups) if j != g]
        room = cp.multiply(slope[mine, 0], cp.real(own)) + cp.multiply(slope[mine, 1], cp.imag(own)) - offset[mine]
        parts = [2 * part(leak) for leak in leaks for part in (cp.real, cp.imag)]
        constraints.append(cp.norm(cp.vstack([*parts, room - 1]), axis=0) <= room + 1)  # |leaks|² ≤ room
    program = cp.Problem(cp.Minimize(cp.sum_squares(cp.real(weights)) + cp.sum_squares(cp.imag(weights))), constraints)
    for _ in range(_MOST_STEPS):
        anchor = (f[slot.owner, np.arange(users)] * x[slot.owner]).sum(1)
        slope.value = 2 * np.column_stack([anchor.real, anchor.imag]) / slot.target[:, None]
        offset.value = abs(anchor) ** 2 / slot.target + slot.noise
        program.solve(cp.CLARABEL)
        x, before = np.ascontiguousarray(weights.value), x
        yield x
        if np.linalg.norm(x - before) < _TOLERANCE * np.linalg.norm(x):
            return


def cvxpy_sca(request: Request, init: str) -> Outcome:
    """Timed whole, like a call of `beamcast.solve`. The power is infinite if the start failed."""
    began, problem = time.perf_counter(), WeightProblem(request, init)
    start = problem.start()
    *_, x = cvxpy_steps(problem.slot, problem.weights.f, start.x) if start.level == 1 else [start.x]
    return Outcome(problem.power(x), time.perf_counter() - began)

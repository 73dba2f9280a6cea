"""The methods that the paper compares, and the sweep solver. Each gives its objective in dB: power, or worst SINR."""

import math
import time
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

import beamcast
from beamcast.solver.methods.relaxation.relax import Randomiser, relax
from benchmarks import peers
from benchmarks.slots import Request, db
from benchmarks.timing import seconds

_BISECTION_DB = 0.01


class Measured(NamedTuple):
    objective_db: float
    seconds: float


Method = Callable[[Request], Measured]


def _ours(request: Request, **fields: Any) -> Measured:
    began, answer = time.perf_counter(), beamcast.solve(**request, **fields)
    elapsed = time.perf_counter() - began
    if request.get("problem") == "mmf":
        return Measured(float(answer.sinr_db.min()), elapsed)
    return Measured(db(answer.power) if answer.targets_met else math.nan, elapsed)


def bound_db(request: Request) -> float:
    certificate = beamcast.solve(**request, certify=True).certificate
    assert certificate and certificate.bound is not None
    return certificate.bound + request["sinr_target_db"] if request.get("problem") == "mmf" else db(certificate.bound)


def _start_alone(request: Request, init: str) -> Measured:
    return Measured(math.nan, seconds(peers.WeightProblem(request, init).start))


def _csca(request: Request) -> Measured:
    outcome = peers.cvxpy_sca(request, "sdr")
    return Measured(db(outcome.power), outcome.seconds)


def _randomised_power(request: Request) -> float:
    """SDR with Gaussian randomisation on the weight problem, and no SCA after it."""
    problem = peers.WeightProblem(request, "sdr")
    scaled, f = problem.scaled, problem.weights.f
    randomiser = Randomiser(scaled, f, relax(scaled, f, peers.NEVER, scaled.max_power).covariances)
    return problem.power(randomiser.draw(peers.NEVER, problem.context.generator))


def _bisection(request: Request, solve_qos: Callable[[Request], float]) -> Measured:
    """Over the 20 dB below what the weakest user could reach alone."""
    began, budget = time.perf_counter(), request["max_power"]
    qos = {name: value for name, value in request.items() if name not in ("problem", "max_power")}
    high = db(budget * (np.abs(request["channels"]) ** 2).sum(1).min())
    low = high - 20
    while high - low > _BISECTION_DB:
        middle = (low + high) / 2
        low, high = (middle, high) if solve_qos(qos | {"sinr_target_db": middle}) <= budget else (low, middle)
    return Measured(low, time.perf_counter() - began)


QOS: dict[str, Method] = {
    "EIM-ESCA": partial(_ours, solver="esca", init="eim"),
    "AIM-ASCA": partial(_ours, solver="asca", init="aim"),
    "SDR-ESCA": partial(_ours, solver="esca", init="sdr"),
    "SDR-ASCA": partial(_ours, solver="asca", init="sdr"),
    "SDR-CSCA": _csca,
    **{init.upper(): partial(_start_alone, init=init) for init in ("eim", "aim", "sdr")},
    "AIM-ASCA, fixed-point λ": partial(_ours, solver="asca", options={"multipliers": "fixed_point"}),
    "sweep": _ours,
}
MMF: dict[str, Method] = {
    "ESCA-Scaling": partial(_ours, solver="esca", init="sdr"),
    "ASCA-Scaling": partial(_ours, solver="asca", init="sdr"),
    "ESCA-Bisection": partial(_ours, solver="esca", init="sdr", mmf_method="bisection"),
    "ASCA-Bisection": partial(_ours, solver="asca", init="sdr", mmf_method="bisection"),
    "CSCA-Bisection": partial(_bisection, solve_qos=lambda qos: peers.cvxpy_sca(qos, "sdr").power),
    "SDR-Bisection": partial(_bisection, solve_qos=_randomised_power),
    "ASCA-Scaling, as printed": partial(_ours, solver="asca", init="sdr", options={"rescale_weights": False}),
    "sweep": _ours,
}

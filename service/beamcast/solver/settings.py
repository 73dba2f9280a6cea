"""How a slot is to be solved, and which settings go together."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from beamcast.solver.errors import ProblemError, refuse_unknown

SOLVERS = ("auto", "sweep", "asca", "esca", "sdr")
_SWEEPING = ("auto", "sweep")
_DEFAULT_INIT = {"asca": "aim", "esca": "eim"}
# Keeps the beams' amplitudes inside the range of complex64.
LEAST_POWER, MOST_POWER = 1e-60, 1e60


@dataclass(frozen=True, slots=True)
class Options:
    """Tuning of the paper's algorithms, on the normalised problem."""

    alpha: float = 1.0
    c: float = 0.8
    rho: float = 4.0
    inner_tolerance: float = 1e-3
    outer_tolerance: float = 1e-4
    multipliers: str = "lifted"
    rescale_weights: bool = True


_DEFAULT_OPTIONS = Options()
_OPTION_RANGES = {
    "alpha": (1e-6, 1e3),
    "c": (0.01, 0.99),
    "rho": (1e-6, 1e6),
    "inner_tolerance": (1e-10, 0.1),
    "outer_tolerance": (1e-10, 0.1),
}


@dataclass(slots=True)
class Settings:
    problem: str
    max_power: float | None
    solver: str
    init: str | None
    mmf_method: str | None
    options: Options
    time_budget_ms: float
    restarts: int
    admission: bool
    certify: bool
    trace: bool
    weight_format: str
    seed: int

    @property
    def cap(self) -> float:
        """The level beyond which nothing is gained."""
        return 1.0 if self.problem == "qos" else math.inf

    @property
    def is_plain_descent(self) -> bool:
        sweeps = self.solver in _SWEEPING and self.mmf_method in (None, "direct")
        asks_more = self.restarts or self.admission or self.certify or self.trace or self.weight_format != "float"
        return sweeps and not asks_more


def _shown(value: object) -> str:
    return f"{value!r:.40}"


def _choice(field: str, value: Any, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ProblemError(field, f"{_shown(value)} is not one of {', '.join(choices)}")
    return value


def _is_real(value: object) -> bool:
    return isinstance(value, Real)


def _number(field: str, value: Any, least: float, most: float) -> float:
    if type(value) is not float and (isinstance(value, bool) or not _is_real(value)):
        raise ProblemError(field, f"{_shown(value)} is not a number")
    if not least <= value <= most:
        raise ProblemError(field, f"{_shown(value)} is outside the range {least:g} to {most:g}")
    return float(value)


def _count(field: str, value: Any, most: int) -> int:
    if (type(value) is not int and not isinstance(value, Integral)) or not 0 <= int(value) <= most:
        raise ProblemError(field, f"{_shown(value)} is not a whole number from 0 to {most}")
    return int(value)


def _flag(field: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ProblemError(field, f"{_shown(value)} is neither true nor false")
    return bool(value)


def _check_options(given: Mapping[str, Any], solver: str, init: str | None, mmf_method: str | None) -> Options:
    extragradient, sca = solver == "esca" or init == "eim", solver in _DEFAULT_INIT
    read_by = {
        "alpha": (extragradient, "solver esca and init eim"),
        "c": (extragradient, "solver esca and init eim"),
        "rho": (solver == "asca", "solver asca"),
        "inner_tolerance": (sca, "solvers asca and esca"),
        "outer_tolerance": (sca, "solvers asca and esca"),
        "multipliers": (sca, "solvers asca and esca"),
        "rescale_weights": (mmf_method == "scaling", "mmf_method scaling"),
    }
    refuse_unknown("options", given, read_by)
    checked: dict[str, Any] = {}
    for name, value in given.items():
        if value is None:
            continue
        field, (is_read, readers) = f"options.{name}", read_by[name]
        if not is_read:
            raise ProblemError(field, f"applies only to {readers}; remove it")
        if name in _OPTION_RANGES:
            checked[name] = _number(field, value, *_OPTION_RANGES[name])
        elif name == "multipliers":
            checked[name] = _choice(field, value, ("lifted", "fixed_point"))
        else:
            checked[name] = _flag(field, value)
    return Options(**checked)


def check_settings(
    has_warm_start: bool,
    has_antenna_limits: bool,
    /,
    *,
    problem: str = "qos",
    max_power: float | None = None,
    solver: str = "auto",
    init: str | None = None,
    mmf_method: str | None = None,
    options: Mapping[str, Any] | None = None,
    time_budget_ms: float = 100.0,
    restarts: int = 0,
    admission: bool = False,
    certify: bool = False,
    trace: bool = False,
    weight_format: str = "float",
    seed: int = 0,
) -> Settings:
    """Fill in the defaults, and refuse any setting that would be ignored."""
    _choice("problem", problem, ("qos", "mmf"))
    sweeping = _choice("solver", solver, SOLVERS) in _SWEEPING

    if init is not None and solver not in _DEFAULT_INIT:
        raise ProblemError("init", f"solver {solver} takes no start; remove it, or choose solver asca or esca")
    init = _DEFAULT_INIT.get(solver) if init is None else _choice("init", init, ("aim", "eim", "sdr"))

    if problem == "mmf":
        if max_power is None:
            raise ProblemError("max_power", "is required for problem mmf")
        if mmf_method is None:
            mmf_method = "direct" if sweeping else "scaling"
        if _choice("mmf_method", mmf_method, ("direct", "scaling", "bisection")) == "direct" and not sweeping:
            raise ProblemError("mmf_method", f"solver {solver} has no direct method; choose scaling or bisection")
    elif mmf_method is not None:
        raise ProblemError("mmf_method", "applies only to problem mmf; remove it")

    if _flag("admission", admission) and problem == "mmf":
        raise ProblemError("admission", "applies only to problem qos; remove it")
    if admission and not sweeping:
        raise ProblemError("admission", f"solver {solver} cannot honour it; choose solver auto or sweep")
    if has_antenna_limits and not sweeping:
        raise ProblemError("max_antenna_power", f"solver {solver} cannot honour it; choose solver auto or sweep")
    if has_antenna_limits and mmf_method not in (None, "direct"):
        raise ProblemError("max_antenna_power", f"mmf_method {mmf_method} cannot honour it; choose direct")
    if has_warm_start and solver == "sdr":
        raise ProblemError("warm_start", "solver sdr does not start from beams; remove it, or choose another solver")
    if options is not None and not isinstance(options, Mapping):
        raise ProblemError("options", f"{_shown(options)} is not a mapping of names to values")

    return Settings(
        problem,
        None if max_power is None else _number("max_power", max_power, LEAST_POWER, MOST_POWER),
        solver,
        init,
        mmf_method,
        _check_options(options, solver, init, mmf_method) if options else _DEFAULT_OPTIONS,
        _number("time_budget_ms", time_budget_ms, 1e-6, math.inf),
        _count("restarts", restarts, 10**9),
        bool(admission),
        _flag("certify", certify),
        _flag("trace", trace),
        _choice("weight_format", weight_format, ("float", "cint16", "bfp9")),
        _count("seed", seed, 2**64 - 1),
    )

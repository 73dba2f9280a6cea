"""Solvers `asca` and `esca`: successive convex approximation on the weight problem, Algorithms 1 and 2."""

from collections.abc import Iterator

import numpy as np

from beamcast.solver import cost
from beamcast.solver.compute.arrays import Complex
from beamcast.solver.history import BEAMS, note
from beamcast.solver.paper.admm import Admm
from beamcast.solver.paper.extragradient import Extragradient
from beamcast.solver.paper.starts import Method, Point, starts
from beamcast.solver.paper.structure import fixed_point_multipliers, forward, weight_cost, weight_problem
from beamcast.solver.run import Candidate, Run, better
from beamcast.solver.slot import Slot
from beamcast.solver.sweep import solver as sweep
from beamcast.solver.sweep.start import stayed_alike

METHODS: dict[str, type[Method]] = {"asca": Admm, "esca": Extragradient}
_MOST_STEPS, _MOST_INNER = 500, 400
_PATIENCE = 4


def approximate(slot: Slot, f: Complex, run: Run, point: Point) -> Point:
    """SCA from a feasible point. Power control keeps every step feasible, however roughly its subproblem is solved."""
    options, method = run.settings.options, METHODS[run.settings.solver](slot, f, run)
    anchor, x = np.empty(f.shape[:2], complex), point.x.copy()
    tolerance, setbacks = options.inner_tolerance, 0
    for _ in range(_MOST_STEPS):
        if not run.may_begin(cost.NOTHING):
            break
        forward(f, point.x, anchor)
        run.inner_iterations += method.advance(anchor, x, tolerance, _MOST_INNER)
        run.iterations += 1
        following = Point.of(slot, f, x)
        gain = 1 - following.saving / point.saving if following.level == 1 else -np.inf
        point = following if gain > 0 else point
        note(run.history, BEAMS, point.level, -point.saving)
        if gain > options.outer_tolerance:
            setbacks = 0
        elif (setbacks := setbacks + 1) > _PATIENCE or (
            gain > -options.outer_tolerance and tolerance < options.inner_tolerance
        ):
            break
        else:  # a small gain may only be an inexact subproblem: go on with it, more exactly
            tolerance = max(tolerance / 3, options.inner_tolerance / 30)
    return point


def solve(slot: Slot, run: Run, warm_start: Complex | None) -> Iterator[Candidate]:
    """The paper's QoS problem has no power limit, so the slot's is applied only at the end."""
    unlimited, setup = slot.unlimited(), weight_cost(slot)
    if not run.may_begin(setup):
        return
    if run.settings.options.multipliers == "fixed_point":
        multipliers = fixed_point_multipliers(unlimited, run)
    else:
        with run.ending_early(max(setup.seconds, run.half_the_time())):
            estimate = sweep.lifted(unlimited, run)
        if estimate is None:
            return
        multipliers = estimate[0]

    best_warm = None
    if warm_start is not None:
        weights = weight_problem(unlimited, multipliers, warm_start)
        point = Point.of(unlimited, weights.f, np.vecdot(weights.directions, warm_start[:, None]))
        if point.level == 1:
            beams = weights.beams(approximate(unlimited, weights.f, run, point).x)
            best_warm = Candidate.of(slot, beams, multipliers)
            if stayed_alike(warm_start, beams) or not run.may_begin(setup):
                yield best_warm

    weights, any_started = weight_problem(unlimited, multipliers), best_warm is not None
    for point, started in starts(unlimited, weights.f, run):
        any_started |= started
        run.init_failed = not any_started
        if point.level == 1:
            point = approximate(unlimited, weights.f, run, point)
        yield better(Candidate.of(slot, weights.beams(point.x), multipliers), best_warm)
        if not run.may_begin(cost.NOTHING):
            return

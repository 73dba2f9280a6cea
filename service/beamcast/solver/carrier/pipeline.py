"""From a checked carrier to its solution."""

import numpy as np

from beamcast.solver.carrier.admission import admit
from beamcast.solver.carrier.apart import solve_apart
from beamcast.solver.carrier.one_scale import on_one_scale
from beamcast.solver.carrier.progress import Progress, first_start
from beamcast.solver.carrier.shared_power import SharedPower
from beamcast.solver.carrier.solutions import solutions_of
from beamcast.solver.carrier.workers import Workers
from beamcast.solver.model import cost
from beamcast.solver.model.carrier import Carrier
from beamcast.solver.model.deadline import Deadline
from beamcast.solver.solution import Solution, SubbandSolution

_SEARCH_SHARE = 0.75  # of the time, where rounding follows


def _solve_together(carrier: Carrier, deadline: Deadline, workers: Workers) -> list[Solution]:
    settings, progress = carrier.shared.settings, Progress.of(carrier)
    start = first_start(carrier)
    if settings.admission:
        carrier = admit(carrier, progress, start, deadline, workers)
    else:
        search = SharedPower(carrier, progress, workers)
        if search.solve(settings.is_mmf, start, deadline).sinr_scale < 1 and not settings.is_mmf:
            search.try_to_disprove(deadline)
    return solutions_of(carrier, progress, np.arange(len(carrier.channels)))


@np.errstate(all="ignore")  # a start that overflows is found out and passed over
def solve_carrier(carrier: Carrier, deadline: Deadline, workers: Workers) -> SubbandSolution:
    shared, settings, count = carrier.shared, carrier.shared.settings, len(carrier.channels)
    is_rounded = settings.weight_format != "float"
    searching = deadline.earlier(count * cost.carrier_figures(*shared.size).seconds)
    if is_rounded:
        searching = searching.earlier(count * cost.carrier_rounding(*shared.size).seconds).share(_SEARCH_SHARE)
    is_coupled = settings.max_power or shared.antenna_limits is not None or settings.admission
    if settings.power_scope == "carrier" and is_coupled and count > 1 and carrier.reachable().any():
        solutions = _solve_together(carrier, searching, workers)
    else:
        solutions = solve_apart(carrier, searching, workers)
    return SubbandSolution.of(on_one_scale(carrier, solutions, deadline, workers) if is_rounded else solutions)

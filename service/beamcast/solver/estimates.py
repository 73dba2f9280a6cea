"""What a problem will take, for those who schedule it."""

from functools import lru_cache

from beamcast.solver.methods import auto
from beamcast.solver.methods.registry import METHODS
from beamcast.solver.model import cost
from beamcast.solver.model.problem import Problem

_DESCENT_OVER_FINISH = 2


def memory_needed(problem: Problem) -> float:
    """Bytes, for the work that the problem's solver cannot do without."""
    return cost.finish(*problem.size).bytes + METHODS[problem.settings.solver].least_cost(problem).bytes


def usual_seconds(problem: Problem) -> float:
    """What solver `auto` takes on an easy problem of this size."""
    return _usual_seconds(problem.served_size, problem.size, problem.has_error)


def least_worthwhile_seconds(problem: Problem) -> float:
    """Under channel error, even the matched filter takes long. A short descent then adds little time and many dB."""
    return _DESCENT_OVER_FINISH * cost.finish_seconds(problem.size, True) if problem.has_error else 0.0


@lru_cache
def _usual_seconds(served_size: auto.Size, size: auto.Size, has_error: bool) -> float:
    return auto.usual_seconds(served_size) + cost.finish_seconds(size, has_error)

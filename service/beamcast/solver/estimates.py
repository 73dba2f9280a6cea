"""What a problem will take, for those who schedule it."""

from functools import lru_cache

from beamcast.solver.methods import auto
from beamcast.solver.methods.registry import METHODS
from beamcast.solver.model import cost
from beamcast.solver.model.problem import Problem


def memory_needed(problem: Problem) -> float:
    """Bytes, for the work that the problem's solver cannot do without."""
    return cost.finish(*problem.size).bytes + METHODS[problem.settings.solver].least_cost(problem).bytes


def usual_seconds(problem: Problem) -> float:
    """What solver `auto` takes on an easy problem of this size."""
    return _usual_seconds(problem.served_size, problem.size)


@lru_cache
def _usual_seconds(served_size: auto.Size, size: auto.Size) -> float:
    return auto.usual_seconds(served_size) + cost.finish(*size).seconds

"""The solvers that a request can name."""

from beamcast.solver.methods import auto
from beamcast.solver.methods.method import Descent
from beamcast.solver.methods.paper import sca
from beamcast.solver.methods.penalty import solver as penalty
from beamcast.solver.methods.relaxation import solver as sdr
from beamcast.solver.methods.sweep import solver as sweep
from beamcast.solver.model.settings import Settings

METHODS = {method.name: method for method in (auto.AUTO, sweep.SWEEP, penalty.PENALTY, sca.ASCA, sca.ESCA, sdr.SDR)}
# A field that any method declares is refused for those that do not.
NEED_SUPPORT = frozenset().union(*(method.supports for method in METHODS.values()))


def descent_of(settings: Settings) -> Descent:
    """For a request that uses a field which only descents support."""
    descent = METHODS[settings.solver].descent
    assert descent
    return descent


def supporting(field: str) -> str:
    """For messages, as in "solver asca or esca"."""
    *others, last = [name for name, method in METHODS.items() if field in method.supports]
    return f"solver {', '.join(others)} or {last}" if others else f"solver {last}"

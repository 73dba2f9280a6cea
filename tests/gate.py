"""Services whose workers can be held for exactly as long as a test needs."""

from beamcast.cli.local_service import LocalService
from tests.slots import slot

_HELD_SEED = 777
_PROGRAM = """
import pathlib, time
from beamcast.cli.main import app
from beamcast.server.engine import execution

solve_problem = execution.solve_problem

def held(problem, *rest):
    for _ in range(6000):
        if problem.settings.seed != {seed} or not pathlib.Path({latch!r}).exists():
            break
        time.sleep(0.01)
    return solve_problem(problem, *rest)

execution.solve_problem = held
app()
"""


class Gate:
    def __init__(self, folder):
        self._latch = folder / "closed"

    def service(self, *flags):
        return LocalService(*flags, program=("-c", _PROGRAM.format(seed=_HELD_SEED, latch=str(self._latch))))

    def request(self, **fields):
        """Closes the gate, and returns a request that holds its worker until `open`."""
        self._latch.touch()
        return slot(seed=0, restarts=1, **fields) | {"seed": _HELD_SEED}

    def open(self):
        self._latch.unlink(missing_ok=True)

"""Some of a problem's users, and the best beams found for them."""

from typing import NamedTuple

from beamcast.solver.model.attempt import Attempt
from beamcast.solver.model.scaled import ScaledProblem, Scaling


class Selection(NamedTuple):
    scaled: ScaledProblem
    scaling: Scaling
    attempt: Attempt

"""Solver `sdr`: the semidefinite relaxation of the whole problem, with Gaussian randomisation."""

from collections.abc import Iterator

from beamcast.solver.compute.arrays import Complex
from beamcast.solver.relaxation.bounds import Span
from beamcast.solver.relaxation.relax import Randomiser, relax
from beamcast.solver.run import Candidate, Run
from beamcast.solver.slot import Slot


def solve(slot: Slot, run: Run, warm_start: Complex | None) -> Iterator[Candidate]:
    """The relaxation is solved once; each further start is another batch of draws."""
    span = Span(slot)
    if not run.may_begin(span.relaxation_cost()):
        return
    bases = span.rows[None]
    with run.ending_early(2 * span.cost.seconds):
        relaxation = relax(slot, bases, run, slot.unlimited().budget * 2, run.history)
    run.iterations += relaxation.steps
    run.timed_out |= not relaxation.finished
    randomiser = Randomiser(slot, bases, relaxation.covariances)
    while True:
        yield Candidate.of(slot, span.beams(randomiser.draw(run)), relaxation.multipliers)
        if not run.may_begin(span.cost):
            return

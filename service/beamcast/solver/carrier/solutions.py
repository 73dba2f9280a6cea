"""From a carrier's beams to a solution for each subband."""

import numpy as np
from numpy.typing import NDArray

from beamcast.solver.carrier.progress import Progress
from beamcast.solver.model.attempt import STOP_REASONS
from beamcast.solver.model.carrier import Carrier
from beamcast.solver.results.assembly import assemble, blocking_users
from beamcast.solver.results.figures import carrier_figures
from beamcast.solver.results.rounding import RoundedBeams
from beamcast.solver.solution import Solution, Telemetry


def dropped_users(carrier: Carrier, kept: NDArray[np.bool_]) -> list[list[int]]:
    is_dropped = ~kept & (carrier.shared.user_data.group_of >= 0)
    return [np.flatnonzero(row).tolist() for row in is_dropped] if is_dropped.any() else [[] for _ in kept]


def solutions_of(carrier: Carrier, progress: Progress, subbands: NDArray[np.int64]) -> list[Solution]:
    """For the carrier's users, in floating point."""
    shared, kept = carrier.shared, carrier.reachable()[subbands]
    beams = progress.beams if len(subbands) == len(progress.beams) else progress.beams[subbands]
    returned = beams.astype(np.complex64 if shared.single_precision else complex)
    figures = carrier_figures(carrier, subbands, kept, returned.astype(complex, copy=False))
    counts = (progress.iterations, progress.inner_iterations, 1e3 * progress.seconds, progress.stop)
    rows = zip(
        subbands.tolist(),
        returned,
        figures,
        dropped_users(carrier, kept),
        *(one[subbands].tolist() for one in counts),
        strict=True,
    )
    return [
        assemble(
            RoundedBeams(beamformers, own_figures),
            dropped,
            shared.settings.is_mmf,
            Telemetry(
                progress.methods[k], iterations, inner_iterations, 0, False, 0.0, milliseconds, STOP_REASONS[stop]
            ),
            blocking_users(shared, carrier.users, progress.proofs[k, carrier.users])
            if progress.proofs is not None
            else None,
        )
        for k, beamformers, own_figures, dropped, iterations, inner_iterations, milliseconds, stop in rows
    ]

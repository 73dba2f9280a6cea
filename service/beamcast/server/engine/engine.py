"""What a front hands its requests to."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from enum import StrEnum

from beamcast.server.engine.backlog import Backlog
from beamcast.server.engine.execution import MOST_SECONDS_ON_THE_LOOP, Answer, Execution, expired, is_hopeless
from beamcast.server.engine.intake import SolveJob
from beamcast.server.engine.metrics import Metrics
from beamcast.server.engine.pool import Pool
from beamcast.server.settings import ServerSettings
from beamcast.solver.kernels.clock import now


class Phase(StrEnum):
    STARTING = "starting"
    READY = "ready"
    LEAVING = "leaving"
    """Not ready, but still solving for the balancers that have yet to notice."""
    DRAINING = "draining"


class Engine:
    """Making one starts no thread; `start` does."""

    def __init__(self, settings: ServerSettings) -> None:
        self.settings, self.phase = settings, Phase.STARTING
        self.open_requests = 0
        self._pool, self.backlog = Pool(settings.workers, settings.queue_size), Backlog()
        # Two, so that a carrier of ordinary size need not wait for one very large body
        self._decoders = ThreadPoolExecutor(2, "decoder")
        self.metrics = Metrics(self._pool, self.backlog, lambda: self.phase is Phase.READY)

    def start(self) -> None:
        self._pool.start()
        self.phase = Phase.READY

    def check_room(self) -> None:
        """Raises Overloaded. To be called before anything is decoded."""
        self.backlog.run_expired()
        self._pool.check_room(len(self.backlog))

    def check_time_left(self, arrival: float, due: float) -> None:
        """Raises Expired for a request from the backlog, before the work of checking it."""
        if (began := now()) >= due or (self.backlog and is_hopeless(arrival, due, began, MOST_SECONDS_ON_THE_LOOP)):
            raise expired(arrival, due)

    def begin(self, job: SolveJob, arrival: float) -> Answer | Execution:
        """A small job's answer if that is quick, or else what is to be awaited. Raises as `Execution` does."""
        execution = Execution(job, arrival, self._pool)
        return execution.answer_at_once() or execution.submit()

    async def begin_large(self, decode: Callable[[], SolveJob], arrival: float) -> Execution:
        job = await asyncio.get_running_loop().run_in_executor(self._decoders, decode)
        return Execution(job, arrival, self._pool).submit()

"""What a front hands its requests to."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from enum import StrEnum

from beamcast.server.engine.execution import Answer, Execution
from beamcast.server.engine.intake import SolveJob
from beamcast.server.engine.metrics import Metrics
from beamcast.server.engine.pool import Pool
from beamcast.server.settings import ServerSettings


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
        self._pool = Pool(settings.workers, settings.queue_size)
        # Two, so that a carrier of ordinary size need not wait for one very large body
        self._decoders = ThreadPoolExecutor(2, "decoder")
        self.metrics = Metrics(self._pool, lambda: self.phase is Phase.READY)

    def start(self) -> None:
        self._pool.start()
        self.phase = Phase.READY

    def begin(self, decode: Callable[[], SolveJob], arrival: float) -> Answer | Execution:
        """A small job, decoded here: its answer if that is quick, or else what is to be awaited.

        Raises Overloaded before anything is decoded, and then Expired, or what `decode` raises.
        """
        self._pool.check_room()
        execution = Execution(decode(), arrival, self._pool)
        return execution.answer_at_once() or execution

    async def begin_large(self, decode: Callable[[], SolveJob], arrival: float) -> Execution:
        self._pool.check_room()
        return Execution(await asyncio.get_running_loop().run_in_executor(self._decoders, decode), arrival, self._pool)

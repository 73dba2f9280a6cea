"""What the parts of a running service share."""

from enum import StrEnum

from beamcast.server.metrics import Metrics
from beamcast.server.pool import Pool
from beamcast.server.settings import ServerSettings


class Phase(StrEnum):
    STARTING = "starting"
    READY = "ready"
    LEAVING = "leaving"
    """Not ready, but still solving for the balancers that have yet to notice."""
    DRAINING = "draining"


class State:
    def __init__(self, settings: ServerSettings) -> None:
        self.settings, self.phase = settings, Phase.STARTING
        self.pool = Pool(settings.workers, settings.queue_size)
        self.metrics = Metrics(self.pool, lambda: self.phase is Phase.READY)
        self.open_requests = 0

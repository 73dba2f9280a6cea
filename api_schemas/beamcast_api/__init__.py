"""The beamcast HTTP API: its models and its client. It needs neither the solver nor Numba."""

from beamcast_api.ageing import channel_error_db
from beamcast_api.client import AsyncClient, Client
from beamcast_api.errors import (
    BeamcastError,
    BodyTooLarge,
    BudgetExpired,
    InvalidRequest,
    MalformedBody,
    QueueFull,
    ServiceError,
    Unauthorized,
    Unavailable,
    Unreachable,
)
from beamcast_api.outer_loop import OuterLoop
from beamcast_api.reply import Info, ScheduleReply, SolveReply, SubbandsReply

__all__ = [
    "AsyncClient",
    "BeamcastError",
    "BodyTooLarge",
    "BudgetExpired",
    "Client",
    "Info",
    "InvalidRequest",
    "MalformedBody",
    "OuterLoop",
    "QueueFull",
    "ScheduleReply",
    "ServiceError",
    "SolveReply",
    "SubbandsReply",
    "Unauthorized",
    "Unavailable",
    "Unreachable",
    "channel_error_db",
]

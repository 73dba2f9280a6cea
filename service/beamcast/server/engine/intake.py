"""From a request model to checked problems, within the server's limits."""

import math
from typing import Any, NamedTuple

from beamcast.scheduler import estimates as for_grants
from beamcast.scheduler.task import Task, check_task
from beamcast.server.codecs import replies
from beamcast.server.settings import ServerSettings
from beamcast.solver.checks import check_problem
from beamcast.solver.errors import ProblemError
from beamcast.solver.estimates import least_seconds, memory_needed
from beamcast.solver.model.labels import Labels
from beamcast.solver.model.problem import Problem
from beamcast.solver.model.trace_log import MOST_ENTRIES
from beamcast_api.arrays import ComplexValues, PackedArray
from beamcast_api.request import ScheduleRequest, SolveRequest

_BYTES_A_CHANNEL = 48  # as sent, as decoded, and normalised
_BYTES_A_ROW = 96  # its padding, target and noise, once normalised
# A reply that is later than both is of no use, and holds a worker.
_MOST_BUDGETS, _MOST_SECONDS = 3, 3.0
_BYTES_A_LETTER = 18  # of a label: escaped in JSON, and held three times
_BYTES_A_TRACE = 300 * MOST_ENTRIES
_DEFAULT_BUDGET_MS = SolveRequest.model_fields["time_budget_ms"].default


class Order(NamedTuple):
    """A request whose sizes are within the limits. Its values are not yet checked."""

    request: SolveRequest | ScheduleRequest
    has_subbands: bool
    fields: dict[str, Any]  # as keyword arguments, without the labels
    labels: Labels
    style: replies.Style
    reply_seconds: float
    held_bytes: float

    @property
    def is_cint16(self) -> bool:
        """Such channels are held in double precision, but answered in single."""
        return getattr(self.request.channels, "dtype", None) == "cint16"


class SolveJob(NamedTuple):
    """What a worker is to do."""

    order: Order
    problem: Problem
    task: Task | None  # where it is to schedule
    spare_memory: float


def _channels(request: SolveRequest | ScheduleRequest) -> ComplexValues:
    """MATLAB writes a matrix of one row or of one column as a flat list. The groups tell which it was."""
    values = request.channels.to_numpy()
    if values.ndim > 1:
        return values
    return values.reshape((-1, 1) if any(row > 0 for group in request.groups for row in group) else (1, -1))


def arguments(request: SolveRequest | ScheduleRequest) -> dict[str, Any]:
    """The request as the keyword arguments of `beamcast.solve`."""
    fields = {name: getattr(request, name) for name in request.model_fields_set}
    fields["channels"] = channels = _channels(request)
    if request.warm_start is not None:
        beams = request.warm_start.to_numpy()
        fields["warm_start"] = beams.reshape(-1, 1) if beams.ndim < 2 and channels.shape[-1] == 1 else beams
    if isinstance(request, SolveRequest) and request.options is not None:
        fields["options"] = request.options.model_dump(exclude_none=True)
    return fields


def stated_budget_ms(fields: Any, settings: ServerSettings) -> float:
    """Of a request that is not yet checked. A wrong one counts as the default, until the check refuses it."""
    stated = fields.get("time_budget_ms") if isinstance(fields, dict) else None
    if isinstance(stated, int | float) and not isinstance(stated, bool) and 0 < stated <= settings.max_time_budget_ms:
        return stated
    return min(_DEFAULT_BUDGET_MS, settings.max_time_budget_ms)


def _check_memory(needed: float, settings: ServerSettings, advice: str) -> None:
    if needed > settings.max_memory_bytes:
        limit = f"{settings.max_memory_bytes / 2**20:.0f} MiB (max_memory_bytes)"
        raise ProblemError("request", f"needs {needed / 2**20:.0f} MiB of memory, over the limit of {limit}; {advice}")


def _check_time(seconds: float, budget_ms: float, settings: ServerSettings) -> None:
    if seconds > max(_MOST_SECONDS, _MOST_BUDGETS * budget_ms / 1e3):
        needed = math.ceil(seconds) * 1000
        is_allowed = needed <= settings.max_time_budget_ms
        mend = "ask for that" if is_allowed else f"that is over the limit of {settings.max_time_budget_ms:g}"
        fault = f"{budget_ms:g} is too short: the cheapest true answer needs a time_budget_ms of about {needed}"
        raise ProblemError("time_budget_ms", f"{fault}; {mend}, or send fewer subbands, users or groups at a time")


def take_in(
    request: SolveRequest | ScheduleRequest, has_subbands: bool, encoding: str, settings: ServerSettings
) -> Order:
    """Raises ProblemError, for what is over a limit before it takes time or memory."""
    shape = request.channels.shape
    if len(shape) == 3 and not has_subbands:
        raise ProblemError("channels", f"has shape {shape}, not users × antennas; subbands go to /v1/solve/subbands")
    subbands, users, antennas = [1, 1, 1, *shape][-3:]
    for field, what, count, most in (
        ("channels", "antennas", antennas, settings.max_antennas),
        ("channels", "users", users, settings.max_users),
        ("channels", "subbands", subbands, settings.max_subbands),
        ("groups", "groups", len(request.groups), settings.max_groups),
    ):
        if count > most:
            raise ProblemError(field, f"has {count} {what}, over the limit of {most} (max_{what})")
    if "time_budget_ms" not in request.model_fields_set:
        if request.time_budget_ms > settings.max_time_budget_ms:
            request.time_budget_ms = settings.max_time_budget_ms
    elif request.time_budget_ms > settings.max_time_budget_ms:
        raise ProblemError(
            "time_budget_ms", f"{request.time_budget_ms:g} is over the limit of {settings.max_time_budget_ms:g}"
        )

    style = replies.Style(encoding, isinstance(request.channels, PackedArray))
    reply = style.cost(len(request.groups), antennas, users)
    held = subbands * (
        users * (_BYTES_A_CHANNEL * antennas + _BYTES_A_ROW)
        + reply.bytes
        + getattr(request, "trace", False) * _BYTES_A_TRACE
    )
    for label in (*(request.user_ids or ()), *(request.group_ids or ())):
        held += subbands * _BYTES_A_LETTER * (len(label) if isinstance(label, str) else 4)
    if request.warm_start is not None:
        held += _BYTES_A_CHANNEL * math.prod(request.warm_start.shape)
    _check_memory(held, settings, "send fewer subbands at a time, or no trace")
    is_one_reply = isinstance(request, ScheduleRequest)
    reply_seconds = (
        style.cost(subbands * len(request.groups), antennas, users).seconds
        if is_one_reply
        else subbands * reply.seconds
    )
    fields = arguments(request)
    return Order(request, has_subbands, fields, Labels.take_from(fields), style, reply_seconds, held)


def check_order(order: Order, settings: ServerSettings) -> SolveJob:
    """Raises ProblemError, for a wrong value or for work that is over a limit."""
    task = check_task(**order.fields) if isinstance(order.request, ScheduleRequest) else None
    problem = task.problem if task else check_problem(order.has_subbands, **order.fields)
    order.labels.check(problem.scaling.row_count, problem.scaling.group_count)
    problem.single_precision |= order.is_cint16
    held, threads = order.held_bytes, min(problem.scaled.subbands, settings.workers)
    if task:
        _check_memory(held + for_grants.memory_needed(task), settings, "send fewer subbands, users or groups")
    else:
        _check_memory(held + memory_needed(problem, threads), settings, "choose solver auto, or send fewer rows")
    seconds = for_grants.least_seconds(task) if task else least_seconds(problem)
    _check_time(seconds + order.reply_seconds, order.request.time_budget_ms, settings)
    return SolveJob(order, problem, task, (settings.max_memory_bytes - held) / threads)

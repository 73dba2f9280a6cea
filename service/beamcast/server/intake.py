"""From a request model to checked problems, within the server's limits."""

import math
from dataclasses import dataclass
from typing import Any

from beamcast.server import replies
from beamcast.server.settings import ServerSettings
from beamcast.solver.errors import ProblemError
from beamcast.solver.history import MOST_ENTRIES
from beamcast.solver.labels import Labels
from beamcast.solver.pipeline import memory_needed
from beamcast.solver.problem import Problem, make_problem
from beamcast.solver.subbands import make_subbands
from beamcast_api.arrays import ComplexValues, PackedArray
from beamcast_api.errors import InvalidRequest
from beamcast_api.request import SolveRequest

_BYTES_A_CHANNEL = 48  # as sent, as decoded, and in double precision
_BYTES_A_LETTER = 18  # of a label: escaped in JSON, and held three times
_BYTES_A_TRACE = 300 * MOST_ENTRIES


@dataclass(slots=True)
class Order:
    """What a worker is to do: one problem, or one for each subband."""

    problems: list[Problem]
    has_subbands: bool
    labels: Labels
    style: replies.Style
    spare_memory: float = math.inf


def _channels(request: SolveRequest) -> ComplexValues:
    """MATLAB writes a matrix of one row or of one column as a flat list. The groups tell which it was."""
    values = request.channels.to_numpy()
    if values.ndim > 1:
        return values
    return values.reshape((-1, 1) if any(row > 0 for group in request.groups for row in group) else (1, -1))


def arguments(request: SolveRequest) -> dict[str, Any]:
    """The request as the keyword arguments of `beamcast.solve`."""
    fields = {name: getattr(request, name) for name in request.model_fields_set}
    fields["channels"] = channels = _channels(request)
    if request.warm_start is not None:
        beams = request.warm_start.to_numpy()
        fields["warm_start"] = beams.reshape(-1, 1) if beams.ndim < 2 and channels.shape[-1] == 1 else beams
    for name in ("noise_power", "sinr_target_db"):
        if isinstance(fields.get(name), list) and None in fields[name]:
            fields[name] = [math.nan if value is None else value for value in fields[name]]
    if request.options is not None:
        fields["options"] = request.options.model_dump(exclude_none=True)
    return fields


def _make_order(request: SolveRequest, has_subbands: bool, style: replies.Style) -> Order:
    """Raises InvalidRequest."""
    fields, dtype = arguments(request), getattr(request.channels, "dtype", None)
    labels = Labels.take_from(fields)
    try:
        problems = make_subbands(**fields) if has_subbands else [make_problem(**fields)]
        labels.check(problems[0])
    except ProblemError as error:
        raise InvalidRequest(str(error)) from None
    if dtype == "cint16":  # held in double precision, but answered in single
        for problem in problems:
            problem.single_precision = True
    return Order(problems, has_subbands, labels, style)


def _check_memory(needed: float, settings: ServerSettings, mend: str) -> None:
    if needed > settings.max_memory_bytes:
        limit = f"{settings.max_memory_bytes / 2**20:.0f} MiB (max_memory_bytes)"
        raise InvalidRequest(f"request: needs {needed / 2**20:.0f} MiB of memory, over the limit of {limit}; {mend}")


def take_in(request: SolveRequest, has_subbands: bool, encoding: str, settings: ServerSettings) -> Order:
    """Raises InvalidRequest, for what is over a limit before it takes time or memory."""
    shape = request.channels.shape
    if len(shape) == 3 and not has_subbands:
        raise InvalidRequest(f"channels: has shape {shape}, not users × antennas; subbands go to /v1/solve/subbands")
    subbands, users, antennas = [1, 1, 1, *shape][-3:]
    for field, what, count, most in (
        ("channels", "antennas", antennas, settings.max_antennas),
        ("channels", "users", users, settings.max_users),
        ("channels", "subbands", subbands, settings.max_subbands),
        ("groups", "groups", len(request.groups), settings.max_groups),
    ):
        if count > most:
            raise InvalidRequest(f"{field}: has {count} {what}, over the limit of {most} (max_{what})")
    if "time_budget_ms" not in request.model_fields_set:
        if request.time_budget_ms > settings.max_time_budget_ms:
            request.time_budget_ms = settings.max_time_budget_ms
    elif request.time_budget_ms > settings.max_time_budget_ms:
        raise InvalidRequest(
            f"time_budget_ms: {request.time_budget_ms:g} is over the limit of {settings.max_time_budget_ms:g}"
        )

    style = replies.Style(encoding, isinstance(request.channels, PackedArray))
    reply = style.cost(len(request.groups), antennas, users)
    held = subbands * (_BYTES_A_CHANNEL * users * antennas + reply.bytes + request.trace * _BYTES_A_TRACE)
    for label in (*(request.user_ids or ()), *(request.group_ids or ())):
        held += subbands * _BYTES_A_LETTER * (len(label) if isinstance(label, str) else 4)
    if request.warm_start is not None:
        held += _BYTES_A_CHANNEL * math.prod(request.warm_start.shape)
    _check_memory(held, settings, "send fewer subbands at a time, or no trace")
    order = _make_order(request, has_subbands, style)
    threads = min(subbands, settings.workers)
    working = memory_needed(max(order.problems, key=lambda problem: len(problem.users)))
    _check_memory(held + threads * working, settings, "choose solver auto, or send a smaller slot")
    order.spare_memory = (settings.max_memory_bytes - held) / threads
    return order

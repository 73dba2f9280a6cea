"""The parts of the OpenAPI document that FastAPI cannot infer."""

from typing import Any

from pydantic.json_schema import models_json_schema

from beamcast_api import media
from beamcast_api.reply import ProblemDetails, ScheduleReply, SolveReply, SubbandsReply
from beamcast_api.request import ScheduleRequest, SolveRequest

_SCHEMAS = "#/components/schemas/"
_MEANINGS = {
    400: "The body is not JSON or MessagePack.",
    401: "A token is configured, and the request lacks it.",
    408: "The body did not arrive in time.",
    413: "The body is over its limit.",
    415: "Another content type, or a compressed body.",
    422: "A wrong value, a size over its limit, or a budget that is far too short for the size.",
    429: "The queue is full. See Retry-After.",
    503: "The service is starting or draining.",
    504: "The budget ran out before a worker could start.",
}
_REAL, _IMAGINARY = [[1, 0.2, 0], [0.8, 0, 0.3], [0, 1, -0.5]], [[0, 0.1, -0.4], [0.2, 0.5, 0], [0.3, 0, 0.9]]
_EXAMPLE = {"groups": [[0, 1], [2]], "noise_power": 0.1}
_ASKED: dict[type, dict[str, int]] = {
    SolveRequest: {"sinr_target_db": 10},
    ScheduleRequest: {"demand_bits": 500, "max_power": 10},
}

GUARDED: dict[str, Any] = {"security": [{}, {"bearer": []}]}
PLAIN_TEXT: dict[int | str, dict[str, Any]] = {200: {"content": {"text/plain": {"schema": {"type": "string"}}}}}


def refusals(*codes: int) -> dict[int | str, dict[str, Any]]:
    content = {media.PROBLEM: {"schema": {"$ref": _SCHEMAS + ProblemDetails.__name__}}}
    return {str(code): {"description": _MEANINGS[code], "content": content} for code in codes}


def _in_both_encodings(model: type, **more: Any) -> dict[str, Any]:
    return {kind: {"schema": {"$ref": _SCHEMAS + model.__name__}, **more} for kind in (media.JSON, media.MSGPACK)}


def _operation(name: str, summary: str, request: type, reply: type, channels: dict[str, Any]) -> dict[str, Any]:
    timing = {
        "description": "`total;dur=`, the milliseconds that count against the budget.",
        "schema": {"type": "string"},
    }
    solved = {
        "description": "Any outcome of a solve, in the encoding that Accept prefers, or else the request's.",
        "headers": {"Server-Timing": timing},
        "content": _in_both_encodings(reply),
    }
    body = {
        "required": True,
        "content": _in_both_encodings(request, example={"channels": channels, **_EXAMPLE, **_ASKED[request]}),
    }
    responses = {"200": solved, **refusals(*_MEANINGS)}
    return {"post": {"operationId": name, "summary": summary, "requestBody": body, "responses": responses, **GUARDED}}


def with_solve_routes(document: dict[str, Any]) -> dict[str, Any]:
    models = (SolveRequest, SolveReply, SubbandsReply, ScheduleRequest, ScheduleReply, ProblemDetails)
    _, schemas = models_json_schema([(model, "validation") for model in models], ref_template=_SCHEMAS + "{model}")
    one, two = {"re": _REAL, "im": _IMAGINARY}, {"re": [_REAL, _IMAGINARY], "im": [_IMAGINARY, _REAL]}
    document["info"]["description"] = "Multi-group multicast beamforming for one radio slot."
    document["paths"] = {
        "/v1/schedule": _operation("schedule", "Grant subbands, an MCS and beams", ScheduleRequest, ScheduleReply, two),
        "/v1/solve": _operation("solve", "Solve one slot", SolveRequest, SolveReply, one),
        "/v1/solve/subbands": _operation(
            "solve_subbands", "Solve many subbands in one budget", SolveRequest, SubbandsReply, two
        ),
        **document["paths"],
    }
    document["components"]["schemas"].update(schemas["$defs"])
    document["components"]["securitySchemes"] = {"bearer": {"type": "http", "scheme": "bearer"}}
    return document

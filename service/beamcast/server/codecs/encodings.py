"""Which encoding a request is in, and which its reply is to be in."""

from functools import lru_cache
from typing import Any

from beamcast.server.codecs.json_body import decode_json
from beamcast.server.codecs.msgpack_body import decode_msgpack, is_msgpack
from beamcast_api.errors import ServiceError
from beamcast_api.media import JSON, MSGPACK

_ENCODINGS = {JSON: JSON, MSGPACK: MSGPACK, "application/x-msgpack": MSGPACK, "application/vnd.msgpack": MSGPACK}
_UNSTATED = ("", "application/x-www-form-urlencoded")  # the second is curl's default


@lru_cache(64)
def stated_encoding(content_type: bytes, content_encoding: bytes) -> str | None:
    """None where the body must tell."""
    if content_encoding.strip().lower() not in (b"", b"identity"):
        raise ServiceError(f"content-encoding {content_encoding.decode('latin-1')!r:.40} is not supported", 415)
    kind = content_type.decode("latin-1").partition(";")[0].strip().lower()
    if kind not in _ENCODINGS and kind not in _UNSTATED:
        raise ServiceError(f"content-type {kind!r:.60} is not supported; send {JSON} or {MSGPACK}", 415)
    return _ENCODINGS.get(kind)


def recognise(body: bytes) -> str:
    return MSGPACK if is_msgpack(body) else JSON


def _preference(parameters: list[str]) -> float:
    try:
        return next((float(parameter[2:]) for parameter in parameters if parameter.startswith("q=")), 1.0)
    except ValueError:
        return 1.0


@lru_cache(64)
def reply_encoding(accept: bytes, request_encoding: str) -> str:
    """The one that `Accept` prefers; the request's where it prefers neither."""
    offers = [offer.split(";") for offer in "".join(accept.decode("latin-1").lower().split()).split(",")]
    liking = {_ENCODINGS.get(kind, kind): _preference(rest) for kind, *rest in offers}
    otherwise = liking.get("application/*", liking.get("*/*", 1e-4))
    # Where a type is named beside an equal wildcard, it is the one that is meant
    return max((request_encoding, JSON, MSGPACK), key=lambda one: (liking.get(one, otherwise), one in liking))


def decode(body: bytes, encoding: str) -> Any:
    return decode_json(body) if encoding == JSON else decode_msgpack(body)

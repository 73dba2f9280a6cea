"""Teaches schemathesis MessagePack."""

import msgspec
import schemathesis


@schemathesis.serializer("application/msgpack")
def encode(context, value):
    try:
        return msgspec.msgpack.encode(value)
    except (OverflowError, UnicodeError, TypeError):  # not every JSON value has a MessagePack form
        return b"\xc0"


@schemathesis.deserializer("application/msgpack")
def decode(context, response):
    """As JSON, in which the schema is written: bytes become base64."""
    return msgspec.to_builtins(msgspec.msgpack.decode(response.content))

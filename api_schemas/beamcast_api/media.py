"""The media types of the API."""

JSON = "application/json"
MSGPACK = "application/msgpack"
PROBLEM = "application/problem+json"

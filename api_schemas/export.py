"""Prints the OpenAPI document."""

import json

from beamcast.server.engine.engine import Engine
from beamcast.server.http.app import other_routes
from beamcast.server.settings import ServerSettings

print(json.dumps(other_routes(Engine(ServerSettings())).openapi(), indent=1))

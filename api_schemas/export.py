"""Prints the OpenAPI document."""

import json

from beamcast.server.app import other_routes
from beamcast.server.settings import ServerSettings
from beamcast.server.state import State

print(json.dumps(other_routes(State(ServerSettings())).openapi(), indent=1))

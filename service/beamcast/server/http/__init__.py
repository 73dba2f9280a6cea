"""The HTTP front: connections, routes and status codes."""

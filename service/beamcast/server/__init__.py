"""The HTTP service: routes, decoding, the worker pool, metrics and settings."""

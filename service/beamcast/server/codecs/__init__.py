"""Between bodies and values, in bounded time and memory whatever a body holds."""

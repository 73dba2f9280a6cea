"""From a request body to its fields, in bounded time and memory whatever it holds."""

"""Many subbands in one request: each by itself, or all on one power."""

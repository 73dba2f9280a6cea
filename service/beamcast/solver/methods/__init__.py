"""The ways to find beams. `registry.py` lists them."""

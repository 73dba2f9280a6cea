"""Solver `auto`: the descent that suits a problem, with every fallback behind it. Use it in production."""

from beamcast.solver.methods.sweep.solver import SWEEP

AUTO = SWEEP._replace(name="auto", warm_up=[*SWEEP.warm_up, {"solver": "sdr"}])

"""Slots near the edge of what can be served, and verdicts on them that owe nothing to the escalation or admission."""

import warnings
from itertools import combinations
from typing import Any

import cvxpy as cp
import numpy as np

import beamcast
from benchmarks.slots import Request, rayleigh, slot

KINDS = ("close users in different groups", "crowded cells", "targets near the edge")


def hard_slot(seed: int) -> Request:
    random, kind = np.random.default_rng([seed, 7]), seed % len(KINDS)
    groups, size = int(random.integers(2, 4)), int(random.integers(2, 5))
    users = groups * size
    antennas = int(random.integers(max(2, users // 2), users)) if kind else int(random.integers(4, 9))
    request = slot(seed, min(antennas, 8), groups, size, sinr_target_db=random.uniform(0, 12), max_power=1e3)
    if kind == 0:
        closeness = 10 ** random.uniform(-2, -0.5)
        request["channels"][size] = request["channels"][0] + closeness * rayleigh(random, antennas)
    if kind == 2:
        fair = beamcast.solve(**request | {"problem": "mmf", "restarts": 5})
        request["sinr_target_db"] += (fair.margin_db or 0) + random.uniform(-0.3, 0.3)
    return request


def relaxation_serves(request: Request) -> bool | None:
    """By CVXPY: whether the relaxation meets the targets within `max_power`. None if it cannot tell."""
    rows, target = request["channels"], 10 ** (request["sinr_target_db"] / 10)
    shapes = [cp.Variable((rows.shape[1],) * 2, hermitian=True) for _ in request["groups"]]
    users = len(rows)
    budget = request["max_power"] / users  # the unit of power, which keeps the program well scaled
    spare = cp.Variable()  # the noise that could be borne
    constraints: list[Any] = [
        sum(cp.real(cp.trace(x)) for x in shapes) <= users,
        *(x >> 0 for x in shapes),
    ]
    for g, members in enumerate(request["groups"]):
        for u in members:
            heard = [cp.real(rows[u] @ x @ rows[u].conj()) for x in shapes]
            constraints.append(heard[g] / target - sum(heard[:g] + heard[g + 1 :]) >= spare)
    try:
        with warnings.catch_warnings(action="ignore"):
            ratio = cp.Problem(cp.Maximize(spare), constraints).solve(cp.CLARABEL) / (request["noise_power"] / budget)
    except cp.SolverError:
        return None
    return None if abs(ratio - 1) < 5e-3 else bool(ratio > 1)


def most_servable(request: Request) -> int:
    """By trying every subset of the users, largest first."""
    users = range(len(request["channels"]))
    for count in range(len(users), 0, -1):
        for kept in combinations(users, count):
            groups = [[u for u in group if u in kept] for group in request["groups"]]
            if beamcast.solve(**request | {"groups": groups}).targets_met:
                return count
    return 0

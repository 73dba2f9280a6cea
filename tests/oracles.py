"""Independent answers, from CVXPY."""

import cvxpy as cp
import numpy as np


def relaxed_power(request, level_db=0.0):
    """The semidefinite relaxation's least power, or infinity."""
    channels = np.asarray(request["channels"], complex)
    gains = (abs(channels) ** 2).sum(1)
    targets = 10 ** ((np.broadcast_to(request["sinr_target_db"], len(gains)) + level_db) / 10)
    needs = targets * request["noise_power"] / gains
    rows, limits = channels / np.sqrt(gains)[:, None], request.get("max_antenna_power")
    if limits is None:
        rows = np.linalg.qr(rows.conj().T)[1].conj().T
    units = [needs[members].max() for members in request["groups"]]
    shapes = [cp.Variable((rows.shape[1],) * 2, hermitian=True) for _ in units]
    constraints = [shape >> 0 for shape in shapes]
    for g, members in enumerate(request["groups"]):
        for u in members:
            heard = [
                unit / units[g] * cp.real(rows[u] @ x @ rows[u].conj()) for unit, x in zip(units, shapes, strict=True)
            ]
            constraints.append(heard[g] - targets[u] * sum(heard[:g] + heard[g + 1 :]) >= needs[u] / units[g])
    loads = sum(unit / max(units) * cp.real(cp.diag(x)) for unit, x in zip(units, shapes, strict=True))
    if limits is not None:
        constraints.append(loads <= np.divide(limits, max(units)))
    return cp.Problem(cp.Minimize(cp.sum(loads)), constraints).solve(cp.CLARABEL) * max(units)


def unicast_power(request):
    """The true optimum where each group has one user, as a second-order cone program."""
    channels, target = request["channels"], 10 ** (request["sinr_target_db"] / 10)
    beams = cp.Variable(channels.shape[::-1], complex=True)
    heard, constraints = channels @ beams, []
    for u in range(len(channels)):
        everything = cp.hstack([heard[u], np.sqrt([request["noise_power"]])])
        constraints.append(cp.norm(everything) <= np.sqrt(1 + 1 / target) * cp.real(heard[u, u]))
    return cp.Problem(cp.Minimize(cp.sum_squares(beams)), constraints).solve(cp.CLARABEL)

"""Power control for a whole carrier: one SINR scale for all subbands, within limits on their summed power."""

from typing import NamedTuple

import numpy as np

from beamcast.solver.kernels.arrays import Complex, Index, Real
from beamcast.solver.kernels.dense import norm2, receive
from beamcast.solver.kernels.jit import kernel
from beamcast.solver.model.carrier import Carrier, Stack, read_rows
from beamcast.solver.model.outage import TIGHT, beam_gram
from beamcast.solver.model.power_control import assured_gains, balance
from beamcast.solver.model.scaled import ScaledProblem

_MOST_STEPS, _MOST_ROUNDS, _TOLERANCE = 60, 30, 1e-5
_ABSENT_GAIN = 1e100  # a user whose row is all zero asks for no power


class Limits(NamedTuple):
    """On the antennas' summed loads: weights · loads ≤ 1 for each row."""

    weights: Real

    @classmethod
    def of(cls, max_power: float, antenna_limits: Real | None, antennas: int) -> "Limits":
        total = np.full((1, antennas), 1 / max_power)
        return cls(total if antenna_limits is None else np.vstack([total, np.diag(1 / antenna_limits)]))


@kernel
def _measure(stack: Stack, users: Index, one: ScaledProblem, beams: Complex, sinr_scale: float) -> tuple[Real, float]:
    """S × U × G gains, at the outage under channel error; and the smallest SINR/target that they give."""
    gains, received = np.empty((len(beams), len(users), one.groups)), np.empty((len(users), one.groups), np.complex128)
    ones, smallest = np.ones(one.groups), np.inf
    for k in range(len(beams)):
        read_rows(stack, k, users, one.rows)
        receive(one.rows, beams[k], received)
        for i in range(len(users)):
            for g in range(one.groups):
                gains[k, i, g] = norm2(received[i, g])
        if len(one.error_share):
            row_gains = stack.gains[k][users]
            assured_gains(
                one, received, beam_gram(beams[k]), row_gains, ones, sinr_scale, TIGHT, np.zeros(len(users)), gains[k]
            )
        for i in range(len(users)):
            own, disturbance = one.group_of[i], one.noise[i]
            for g in range(one.groups):
                if stack.gains[k, users[i]] == 0:
                    gains[k, i, g] = _ABSENT_GAIN * one.noise[i] if g == own else 0.0
                disturbance += gains[k, i, g] if g != own else 0.0
            smallest = min(smallest, gains[k, i, own] / (disturbance * one.target[i]))
    return gains, smallest


@kernel
def _least_powers(one: ScaledProblem, gains: Real, powers: Real) -> bool:
    """Each subband's least factors on its beams' power that meet the targets, if there are such."""
    no_limit = np.zeros((1, one.groups))
    for k in range(len(gains)):  # noqa: SIM110, as Numba has no all()
        if balance(one, gains[k], no_limit, powers[k]) != 1:
            return False
    return True


def _balance(one: ScaledProblem, gains: Real, usage: Real, guess: float, highest: float) -> tuple[float, Real]:
    """The highest SINR scale, by the secant method on log usage against log scale, and its factors.

    usage[l, k · G + g] is the share of limit l that beam g of subband k takes.
    """
    low, high, last, trial = -np.inf, np.inf, None, np.log(min(guess, highest))
    best, powers = np.zeros((len(gains), one.groups)), np.empty((len(gains), one.groups))
    for _ in range(_MOST_STEPS):
        is_possible = _least_powers(one._replace(target=np.exp(trial) * one.target), gains, powers)
        excess = np.log((usage @ powers.ravel()).max()) if is_possible else np.inf
        if excess <= 0:
            low, best = trial, powers.copy()
        else:
            high = trial
        if -_TOLERANCE < excess <= 0 or high - low < _TOLERANCE or low >= np.log(highest):
            break
        slope = (excess - last[1]) / (trial - last[0]) if last and is_possible else 1.0
        last = (trial, excess) if is_possible else last
        step = trial - (excess + _TOLERANCE / 2) / max(slope, 1.0) if is_possible else trial - 1
        trial = min(step if low < step < high else (low + high) / 2, np.log(highest))
    return float(np.exp(low)), best


def control_carrier(carrier: Carrier, beams: Complex, limits: Limits, is_mmf: bool) -> tuple[Complex, float]:
    """S × G × N beams at the best powers for their directions, and the SINR scale that they all reach."""
    one, present = carrier.as_one_subband(False)
    result, own, highest = np.zeros_like(beams), np.ascontiguousarray(beams[:, present]), np.inf if is_mmf else 1.0
    gains, sinr_scale = _measure(carrier.stack, carrier.users, one, own, 1.0)
    for round_ in range(_MOST_ROUNDS if sinr_scale > 0 else 0):
        usage = limits.weights @ (own.real**2 + own.imag**2).reshape(-1, own.shape[2]).T
        sinr_scale, powers = _balance(one, gains, usage, sinr_scale, highest)
        own *= np.sqrt(powers)[:, :, None]
        if not (len(one.error_share) and sinr_scale > 0):
            break
        # Under channel error the gains depend on the powers and on the scale
        gains, reached = _measure(carrier.stack, carrier.users, one, own, sinr_scale)
        if round_ and abs(reached / sinr_scale - 1) < 3 * TIGHT:
            break
    else:
        sinr_scale = min(sinr_scale, reached) if sinr_scale > 0 else 0.0
    result[:, present] = own
    return result, sinr_scale

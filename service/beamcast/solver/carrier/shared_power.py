"""`power_scope: carrier`: the power limits hold for the sum over the subbands.

At the optimum every subband has the QoS beams for one common SINR scale t, at which their powers add up to the limit.
Subband k's power goes as P_k · (t / t_k)^κ_k, where its multipliers give κ_k. That predicts t, all subbands are solved
for it from their last beams, and so on: Newton's method.

Antenna limits L_n get prices ν_n, which merge them into one limit on Σ ν_n load_n. That is the power for the channels
H · diag(ν)^(−1/2). After each round ν_n is multiplied by (load_n / L_n)^(1/2).
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from beamcast.solver.carrier.each import solve_each
from beamcast.solver.carrier.progress import Progress, Start
from beamcast.solver.carrier.workers import Workers
from beamcast.solver.kernels.arrays import Complex, Real
from beamcast.solver.kernels.clock import now
from beamcast.solver.methods.relaxation.bounds import SAFETY, ChannelSubspace
from beamcast.solver.model import cost
from beamcast.solver.model.attempt import DEADLINE
from beamcast.solver.model.carrier import Carrier, antenna_loads, make_stack
from beamcast.solver.model.carrier_power import Limits, control_carrier
from beamcast.solver.model.deadline import Deadline
from beamcast.solver.model.scaled import CEILING, HEADROOM, scale_problem

_MOST_ROUNDS, _MOST_SETBACKS = 24, 3
_TOLERANCE, _PRICE_TOLERANCE, _POLISH_GAP = 1.008, 1.015, 1.06  # on the power, on an antenna's load, and the same
_LARGEST_STEP, _LARGEST_KAPPA, _ROOM_TO_ERR = 10.0, 30.0, 3.0  # the last: how far a power may pass its prediction
_PRICE_EXPONENT, _LEAST_PRICE = 0.5, 1e-3
_INSIDE = 0.99  # QoS aims this far inside the antenna limits, so that it comes to obey them exactly


class Shared(NamedTuple):
    """Beams within the carrier's limits."""

    beams: Complex
    sinr_scale: float  # at least
    power: float

    def merit(self) -> tuple[float, float]:
        return self.sinr_scale, -self.power


class Prices(NamedTuple):
    antennas: Real  # ν
    plain: float  # of max_power; no antenna's is lower


def _common_scale(powers: Real, sinr_scales: Real, kappas: Real, budget: float) -> float:
    """The t at which the predicted powers add up to the budget. Newton's method converges from above."""
    log_scale = float((np.log(sinr_scales) + np.log(budget / powers) / kappas).min())
    for _ in range(30):
        predicted = powers * (np.exp(log_scale) / sinr_scales) ** kappas
        log_scale -= (step := np.log(predicted.sum() / budget) * predicted.sum() / (predicted @ kappas))
        if not step > 1e-4:
            break
    return float(np.exp(log_scale))


class SharedPower:
    """The search for one set of users. What it learns of each subband goes into `progress`."""

    def __init__(self, carrier: Carrier, progress: Progress, workers: Workers) -> None:
        self.carrier, self._progress, self._workers = carrier, progress, workers
        shared, gains = carrier.shared, carrier.stack.gains[:, carrier.users]
        data, limits = shared.user_data, shared.antenna_limits
        needs = np.divide((data.target * data.noise)[carrier.users], gains, np.zeros_like(gains), where=gains > 0)
        self._needs, self._subbands = needs.sum(1), np.flatnonzero(needs.any(1))
        self._antenna_limits = None if limits is None else limits * HEADROOM
        self.max_power = (shared.settings.max_power or CEILING * self._needs.sum()) * HEADROOM
        self.max_power = self.max_power if limits is None else min(self.max_power, limits.sum() * HEADROOM)
        self._limits = Limits.of(self.max_power, self._antenna_limits, carrier.channels.shape[2])
        self._control_seconds = len(gains) * cost.carrier_control(*shared.served_size, shared.has_error).seconds

    def _within_limits(self, beams: Complex, sinr_scale: float, is_mmf: bool) -> tuple[Shared, float]:
        """By one factor on all beams, which MMF also uses to fill its limits. Also returns the fullest limit's use."""
        loads = antenna_loads(beams).sum(0)
        used = float((self._limits.weights @ loads).max())
        growth = 1 / used if used > 1 or (is_mmf and used > 0) else 1.0
        return Shared(beams * np.sqrt(growth), sinr_scale * min(growth, 1.0), float(loads.sum() * growth)), used

    def controlled(self, beams: Complex, is_mmf: bool) -> Shared:
        """At the best powers for these directions."""
        balanced, sinr_scale = control_carrier(self.carrier, beams, self._limits, is_mmf)
        return self._within_limits(balanced if sinr_scale > 0 else beams, sinr_scale, is_mmf)[0]

    def _repriced(self, prices: Prices, loads: Real, is_served: bool, exponent: float) -> Prices:
        """Scaled so that these loads cost their plain power, which keeps a channel error's leakage as it is."""
        limits, plain = self._antenna_limits, prices.plain
        assert limits is not None
        if not is_served:
            plain *= (loads.sum() / self.max_power) ** exponent if self.max_power < limits.sum() * (1 - 1e-6) else 0.0
        antennas = prices.antennas * (loads / limits / (_INSIDE if is_served else 1.0) + 1e-9) ** exponent
        antennas = np.maximum(antennas, plain := max(plain, _LEAST_PRICE * antennas.mean()))
        return Prices(antennas * (unit := loads.sum() / (antennas @ loads)), plain * unit)

    def _budget(self, prices: Prices) -> float:
        limits = self._antenna_limits
        return float(
            self.max_power
            if limits is None
            else prices.plain * self.max_power + (prices.antennas - prices.plain) @ limits
        )

    def _solve_at(self, sinr_scale: float, prices: Prices, beams: Complex, powers: Real, deadline: Deadline) -> Complex:
        """QoS for every subband on the priced channels, from `beams` at about the `powers` that they will need."""
        carrier, progress, root = self.carrier, self._progress, np.sqrt(prices.antennas)
        data = carrier.shared.user_data._replace(target=sinr_scale * carrier.shared.user_data.target)
        priced = replace(carrier, shared=replace(carrier.shared, user_data=data))
        if self._antenna_limits is not None:
            priced.stack, beams = (
                make_stack(carrier.channels * (1 / root).astype(carrier.channels.real.dtype)),
                beams * root,
            )
        progress.beams = beams
        solve_each(priced, self._subbands, False, _ROOM_TO_ERR * powers, Start.OWN, progress, deadline, self._workers)
        progress.sinr_scales *= sinr_scale
        return progress.beams if self._antenna_limits is None else progress.beams / root

    def _rounds(self, is_mmf: bool, deadline: Deadline) -> tuple[Shared, float]:
        """From the beams in `progress`. Returns the best, and by what factor it may be under the priced optimum."""
        progress, subbands, beams = self._progress, self._subbands, self._progress.beams
        prices, exponent, steepness, highest = (
            Prices(np.ones(beams.shape[2]), 1.0),
            _PRICE_EXPONENT,
            1.0,
            np.inf if is_mmf else 1.0,
        )
        best, best_gap, setbacks, round_seconds, last = Shared(beams, -1.0, np.inf), np.inf, 0, 0.0, (1.0, 1.0)
        for round_ in range(_MOST_ROUNDS):
            began, scales, loads = now(), progress.sinr_scales[subbands], antenna_loads(beams)
            current, used = self._within_limits(beams, scales.min(), is_mmf)
            powers = loads[subbands] @ prices.antennas
            is_served, fill = not is_mmf and scales.min() >= 1, powers.sum() / self._budget(prices)
            gap = scales.max() / scales.min() * (max(used, 1.0) if is_served else used / min(fill, 1.0))
            setbacks = 0 if current.merit() > best.merit() and gap < best_gap else setbacks + 1
            exponent *= 0.6 if setbacks and round_ > 1 else 1.0
            best, best_gap = (current, gap) if current.merit() > best.merit() else (best, best_gap)
            tolerance = _TOLERANCE if self._antenna_limits is None else _PRICE_TOLERANCE
            is_done = (
                used <= 1 if is_served else max(gap, 1 / fill) < tolerance and not (current.sinr_scale * gap > highest)
            )
            if is_done or setbacks > _MOST_SETBACKS or not scales.min() > 0:
                break
            if not deadline.allows(round_seconds / 2 + cost.PYTHON_STEP_SECONDS):
                progress.stop[subbands] = DEADLINE
                break

            # Multipliers do not see that power causes leakage, so κ is corrected by how the last prediction fared
            if abs(np.log(last[1] / last[0])) > 0.02:
                steepness = np.clip(
                    steepness * np.log(powers.sum() / last[0]) / np.log(last[1] / last[0]), 1, _LARGEST_KAPPA
                )
            kappas = np.clip(np.nan_to_num(progress.kappas[subbands]) * steepness, 1, _LARGEST_KAPPA)
            if self._antenna_limits is not None:
                prices = self._repriced(
                    prices, loads.sum(0) / (max(fill, 1.0) if is_served else fill), is_served and fill < 1, exponent
                )
                powers = loads[subbands] @ prices.antennas
            budget = min(self._budget(prices), _LARGEST_STEP * powers.sum())
            sinr_scale, growth = min(_common_scale(powers, scales, kappas, budget), highest), np.ones(len(beams))
            growth[subbands] = np.maximum(
                (sinr_scale / scales) ** kappas, np.minimum(sinr_scale / scales, 1) / _LARGEST_STEP
            )
            predicted = loads @ prices.antennas * growth
            last = (powers.sum(), predicted.sum()) if scales.max() < 1.05 * scales.min() else (1.0, 1.0)
            beams = self._solve_at(sinr_scale, prices, beams * np.sqrt(growth)[:, None, None], predicted, deadline)
            round_seconds = now() - began
        return best, best_gap

    def _polished(self, best: Shared, is_mmf: bool, deadline: Deadline) -> Shared:
        """With few subbands, prices do not settle. Each then gets its own part of every antenna's limit."""
        progress, loads = self._progress, antenna_loads(best.beams)
        loads += 1e-3 * loads.mean(1, keepdims=True) + 1e-300
        limits, shares = loads * (self._antenna_limits / loads.sum(0)), loads.sum(1) * (self.max_power / loads.sum())
        progress.beams = best.beams.copy()
        solve_each(self.carrier, self._subbands, is_mmf, shares, Start.OWN, progress, deadline, self._workers, limits)
        return max(best, self.controlled(progress.beams, is_mmf), key=Shared.merit)

    def solve(self, is_mmf: bool, start: Start, deadline: Deadline) -> Shared:
        """The beams also go into `progress`."""
        progress, deadline = self._progress, deadline.earlier(self._control_seconds)
        powers = antenna_loads(progress.beams).sum(1) if start is Start.OWN else self._needs
        powers = powers if powers[self._subbands].all() else self._needs
        max_powers = self.max_power * (powers / powers.sum() if is_mmf else np.ones(len(powers)))
        solve_each(
            self.carrier, self._subbands, is_mmf, max_powers, start, progress, deadline.share(0.6), self._workers
        )
        best, gap = self._rounds(is_mmf, deadline)
        if gap > _PRICE_TOLERANCE or (not is_mmf and best.sinr_scale < 1):
            best = max(best, self.controlled(best.beams, is_mmf), key=Shared.merit)
            is_short = gap > _POLISH_GAP or (not is_mmf and 1 / gap < best.sinr_scale < 1)
            if (
                self._antenna_limits is not None
                and is_short
                and best.sinr_scale > 0
                and deadline.allows(2 * self._control_seconds)
            ):
                best = self._polished(best, is_mmf, deadline.earlier(self._control_seconds))
        progress.beams = best.beams
        return best

    def try_to_disprove(self, deadline: Deadline) -> None:
        """Where the subbands' lower bounds add up to more than max_power, put their multipliers into the proofs."""
        multipliers, bound = np.nan_to_num(self._progress.multipliers * self.carrier.stack.gains), 0.0
        for k in self._subbands.tolist():
            problem = self.carrier.subband(k, antenna_limits=None)
            scaled, scaling = scale_problem(problem, problem.users)
            if not deadline.allows((subspace := ChannelSubspace(scaled)).cost.seconds + cost.PYTHON_STEP_SECONDS):
                return
            least = 0.0 if len(scaled.error_share) else subspace.least_power(multipliers[k, scaling.users])
            bound += max(least, scaled.single_user_power() * (1 - SAFETY)) * scaling.unit
            if bound * HEADROOM > self.max_power:
                self._progress.proofs = multipliers
                return

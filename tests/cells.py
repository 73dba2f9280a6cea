"""Carriers to schedule, and a naive check of any schedule for one."""

from functools import cache

import numpy as np
import pytest

import beamcast
from beamcast.cli.channel_model import WidebandCell
from beamcast.scheduler.link import GAP_DB
from beamcast.scheduler.tables import MCS_TABLES, block_size
from tests.slots import AMPLE

GRID_DB = np.arange(-45, 40, 0.1)


def cell(seed=0, antennas=16, groups=3, size=3, subbands=20, **fields):
    made = WidebandCell(antennas, groups, size, seed, subbands)
    return {
        "channels": made.at(0),
        "groups": made.groups,
        "noise_power": made.noise_power,
        "demand_bits": 1000,
        "max_power": subbands,
        "time_budget_ms": AMPLE,
    } | fields


@cache
def naive_information(order):
    """Bit by bit, by the trapezoid rule over the noise."""
    count = 2 ** (order // 2)
    levels, noise = np.arange(1 - count, count, 2) / np.sqrt(2 * (count**2 - 1) / 3), np.linspace(-5, 5, 101)
    labels, bits = [k ^ (k >> 1) for k in range(count)], np.full(len(GRID_DB), float(order))
    for sent in range(count):
        apart = 10 ** (GRID_DB / 20)[:, None, None] * (levels[sent] - levels)
        likelihoods = np.exp(-((apart + noise[:, None]) ** 2))
        for bit in range(order // 2):
            agreeing = likelihoods[..., [(label ^ labels[sent]) >> bit & 1 == 0 for label in labels]].sum(-1)
            lost = np.log2(likelihoods.sum(-1) / agreeing) * np.exp(-(noise**2)) / np.sqrt(np.pi)
            bits -= 2 * np.trapezoid(lost, noise) / count
    return bits


def effective_db(sinr, order):
    curve = naive_information(order)
    bits, rising = np.interp(10 * np.log10(sinr + 1e-30), GRID_DB, curve, left=0).mean(), curve < order - 1e-5
    return np.interp(bits, curve[rising], GRID_DB[rising])


def threshold_db(order, rate):
    return np.interp(order * rate, naive_information(order), GRID_DB) + GAP_DB


def on_air_db(request, schedule, channels):
    """Each row's effective SINR on these channels."""
    gains = abs(np.asarray(channels, complex) @ schedule.beamformers.mT) ** 2
    noise, found = np.broadcast_to(request["noise_power"], gains.shape[1]), np.full(gains.shape[1], np.nan)
    for g, (members, grant) in enumerate(zip(request["groups"], schedule.grants, strict=True)):
        for u in set(members) - set(schedule.dropped_users) if grant else ():
            own = gains[grant.first_subband : grant.first_subband + grant.subbands, u]
            sinr = own[:, g] / (np.delete(own, g, 1).sum(1) + noise[u])
            found[u] = effective_db(sinr, MCS_TABLES[request.get("mcs_table", "qam64")][grant.mcs][0])
    return found


def audit(request, schedule):
    beams, (subbands, rows, antennas) = schedule.beamformers.astype(complex), np.shape(request["channels"])
    groups, table = request["groups"], MCS_TABLES[request.get("mcs_table", "qam64")]
    assert beams.shape == (subbands, len(groups), antennas) and np.isfinite(beams).all()
    assert not (schedule.blocking_users if request.get("admission") else schedule.dropped_users)
    ports, is_carried = np.zeros((subbands, request.get("max_layers", 8)), int), True
    offsets_db, true_db = (
        np.broadcast_to(request.get("sinr_offset_db", 0.0), rows),
        on_air_db(request, schedule, request["channels"]),
    )
    assert (np.isnan(true_db) == np.isnan(schedule.assured_sinr_db)).all()
    for g, (grant, demand) in enumerate(
        zip(schedule.grants, np.broadcast_to(request["demand_bits"], len(groups)), strict=True)
    ):
        members, outside = sorted(set(groups[g]) - set(schedule.dropped_users)), np.ones(subbands, bool)
        is_carried &= not members or (grant.tbs_bits if grant else 0) >= demand
        if grant:
            assert members and demand and not set(members) & set(schedule.blocking_users)
            assert 0 <= grant.first_subband < grant.first_subband + grant.subbands <= subbands
            outside[grant.first_subband : grant.first_subband + grant.subbands] = False
            ports[~outside, grant.dmrs_port] += 1
            elements = grant.subbands * request.get("prbs_per_subband", 4) * request.get("elements_per_prb", 144)
            assert grant.tbs_bits == block_size(*table[grant.mcs], elements)
            needed_db = threshold_db(*table[grant.mcs])
            assert (schedule.assured_sinr_db + offsets_db)[members].min() > needed_db - 0.05
            if request.get("channel_error_db") is None:  # far above the threshold, the modulation is saturated
                stated, true = (
                    values[members].clip(-30, needed_db + 3) for values in (schedule.assured_sinr_db, true_db)
                )
                np.testing.assert_allclose(stated, true, atol=0.06)
        assert not beams[outside, g].any()
    used, loads = ports.any(1).sum(), (abs(beams) ** 2).sum((0, 1))
    assert ports.max() <= 1 and schedule.subbands_used == used and not ports[used:].any()
    allowed = 1 if request.get("problem") == "mmf" else used / subbands
    assert loads.sum() <= allowed * request["max_power"]
    assert not used or (loads <= allowed * np.asarray(request.get("max_antenna_power", np.inf))).all()
    assert [schedule.power, schedule.peak_antenna_power] == pytest.approx([loads.sum(), loads.max()], rel=1e-9, abs=0)
    assert schedule.targets_met == (is_carried and not schedule.dropped_users)
    assert schedule.status in ("deadline", "converged" if is_carried or request.get("problem") == "mmf" else "stalled")
    return schedule


def scheduled(request, **changes):
    return audit(request | changes, beamcast.schedule(**request | changes))


def least_bits(schedule):
    return min(grant.tbs_bits if grant else 0 for grant in schedule.grants)

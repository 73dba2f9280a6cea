"""Laws that hold however the features are mixed. Each answer is held against another, and audited."""

import numpy as np
import pytest

import beamcast
from tests.slots import AMPLE, db, on_air, rayleigh, slot
from tests.solver.test_carrier import solved

SEEDS = range(40)


def mix(seed):
    random = np.random.default_rng([seed, 18])
    subbands, antennas, groups = random.choice([1, 2, 4, 18]), random.choice([4, 7, 16]), random.integers(1, 4)
    size = max(1, int(antennas * random.choice([0.3, 0.8, 1.0, 2.5]) / groups))
    channels = rayleigh(seed, subbands, groups * size, antennas) * 10 ** random.uniform(-0.6, 0.6, (groups * size, 1))
    request = slot(0, 1, groups, size, channels=channels, problem="mmf", sinr_target_db=0.0, power_scope="carrier")
    request |= {"max_power": 10 ** random.uniform(0, 2) * subbands, "time_budget_ms": AMPLE}
    if random.random() < 0.7:
        weakness = np.where(random.random(antennas) < 0.2, 10 ** random.uniform(-4, 0), 1)
        request["max_antenna_power"] = request["max_power"] / antennas * weakness
    if random.random() < 0.6:
        request |= {"channel_error_db": random.uniform(-25, -10, groups * size), "outage": 0.05}
    return request | {"weight_format": str(random.choice(["float", "cint16", "bfp9"]))}


def kept(answer):
    return len(answer.subbands[0].sinr_db) - len(answer.subbands[0].dropped_users)


@pytest.mark.parametrize("seed", SEEDS)
def test_qos_is_served_under_the_mmf_level_and_admission_then_drops_nobody(seed):
    request = mix(seed)
    request |= {"problem": "qos", "sinr_target_db": solved(request)[1] - 0.5}
    assert solved(request)[0].targets_met and solved(request, admission=True)[0].targets_met


@pytest.mark.parametrize("seed", SEEDS)
def test_above_the_level_admission_serves_some_and_rounding_costs_few(seed):
    request = mix(seed)
    request |= {"problem": "qos", "sinr_target_db": solved(request)[1] + 1.5, "admission": True}
    (rounded, margin_db), (exact, _) = solved(request), solved(request, weight_format="float")
    if len(request["channels"][0]) > 2:
        assert kept(rounded) >= max(1, kept(exact) - max(1, kept(exact) / 6))
    assert margin_db > -0.001 if kept(rounded) else rounded.power == 0


@pytest.mark.parametrize("budget", [1e-3, AMPLE])
@pytest.mark.parametrize("seed", SEEDS)
def test_a_warm_start_from_the_answer_is_no_worse_at_any_budget(seed, budget):
    answer, level_db = solved(request := mix(seed))
    beams = [one.beamformers for one in answer.subbands]
    assert solved(request, warm_start=beams, time_budget_ms=budget)[1] > level_db - 0.25


@pytest.mark.parametrize("seed", SEEDS)
def test_copies_of_a_subband_do_as_well_as_one(seed):
    request = mix(seed)
    count = len(request["channels"])
    shares = {name: request[name] / count for name in ("max_power", "max_antenna_power") if name in request}
    one = beamcast.solve(**request | shares | {"channels": request["channels"][0]})
    assert solved(request, channels=request["channels"][[0] * count])[1] > one.margin_db - 0.5


@pytest.mark.parametrize("seed", SEEDS)
def test_a_weak_antenna_is_no_worse_than_none(seed):
    request = mix(seed)
    limits = np.full(antennas := request["channels"].shape[2], request["max_power"] / antennas)
    without = solved(request, channels=request["channels"][..., 1:], max_antenna_power=limits[1:])[1]
    assert solved(request, max_antenna_power=[1e-9 * limits[0], *limits[1:]])[1] > without - 1


@pytest.mark.parametrize("scope", ["subband", "carrier"])
@pytest.mark.parametrize("seed", range(10))
def test_a_carriers_assured_sinrs_are_missed_as_often_as_asked(seed, scope):
    request = mix(seed) | {"channel_error_db": -14.0, "outage": 0.05, "power_scope": scope}
    subbands = solved(request)[0].subbands
    for k in {0, len(subbands) - 1}:
        one, beams = request | {"channels": request["channels"][k]}, subbands[k].beamformers.astype(complex)
        for g, members in enumerate(request["groups"]):
            sinr = on_air(one, beams, members[0], g, 20_000)
            assert 0.04 < np.mean(sinr < 10 ** (subbands[k].assured_sinr_db[members[0]] / 10)) < 0.06


@pytest.mark.parametrize("seed", range(8))
def test_channel_error_in_the_lanes_does_as_well_as_each_subband_alone(seed):
    fields = {"problem": "mmf", "max_power": 30.0} if seed % 2 else {"sinr_target_db": 3.0}
    request = slot(0, 1, 1 + seed % 3, 3, channels=rayleigh(seed, 16, 3 + 3 * (seed % 3), 24), **fields)
    request |= {"channel_error_db": -20.0 + seed, "power_scope": "subband"}
    alone = [beamcast.solve(**request | {"channels": channels}) for channels in request["channels"]]
    pairs = zip(solved(request)[0].subbands, alone, strict=True)
    losses = [b.margin_db - a.margin_db if seed % 2 else db(a.power / b.power) for a, b in pairs]
    assert np.mean(losses) < 0.06 and max(losses) < 0.3


@pytest.mark.parametrize("seed", range(20))
def test_a_trace_does_not_change_the_beams_of_a_warm_crowd(seed):
    request = slot(seed, 4, 1 + seed % 2, 20, problem="mmf", max_power=10.0, solver="sweep")
    request["warm_start"] = rayleigh(seed + 1, 1 + seed % 2, 4)
    plain, traced = (beamcast.solve(**request, trace=trace) for trace in (False, True))
    np.testing.assert_array_equal(plain.beamformers, traced.beamformers)

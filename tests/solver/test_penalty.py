"""The penalty method's kernels against plain NumPy, and its answers against closed forms and CVXPY."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import beamcast
from beamcast.solver.checks import check_problem
from beamcast.solver.methods.penalty import channels, objective, preconditioner, tuning
from tests.oracles import relaxed_power, unicast_power
from tests.slots import db, rayleigh, slot, solved, spread_slot


def scaled_form(request):
    return check_problem(**request).scaled


def as_parts(beams, width):
    parts = np.zeros((len(beams), 2, width), np.float32)
    parts[:, 0, : beams.shape[1]], parts[:, 1, : beams.shape[1]] = beams.real, beams.imag
    return parts


def as_complex(parts, antennas):
    return (parts[:, 0] + 1j * parts[:, 1])[:, :antennas]


@pytest.mark.parametrize(("users", "antennas", "groups"), [(1, 4, 1), (37, 20, 3), (200, 64, 2)])
def test_the_products_and_the_preconditioner(users, antennas, groups):
    rows, beams = rayleigh(0, users, antennas), rayleigh(1, groups, antennas)
    single, received, some = (
        channels.single_channels(rows, np.ones(antennas)),
        objective.received_zeros(users, groups),
        np.arange(0, users, 2),
    )
    parts = as_parts(beams, width := single.by_user.shape[2])
    channels.forward(single.by_block, parts, received)
    by_user = (received[:, :, 0] + 1j * received[:, :, 1]).transpose(0, 2, 1).reshape(-1, groups)
    np.testing.assert_allclose(by_user[:users], rows @ beams.T, atol=1e-4)

    gram, out = rows[some].conj().T @ rows[some], np.zeros_like(parts)
    channels.add_adjoint(single.by_user, received, some, len(some), 2.0, out)
    np.testing.assert_allclose(as_complex(out, antennas), 2 * beams @ gram.T, rtol=1e-4, atol=1e-3)

    inverse = np.ones((antennas, 2, width), np.float32)
    preconditioner.form_preconditioner(single, some, len(some), 1.5, inverse)
    preconditioner.precondition(inverse, 3.0, parts, out)
    ridge = 1.5 + tuning.RIDGE * len(some) / antennas
    np.testing.assert_allclose(
        as_complex(out, antennas), 3 * np.linalg.solve(gram + ridge * np.eye(antennas), beams.T).T, atol=1e-3
    )


def squared_distance(signal, interference, target, noise):
    """To the SINR constraint, by a search over how far the interference shrinks."""

    def distance(shrink):
        needed = np.sqrt(target * (noise + shrink**2 * interference))
        return max(0, needed - np.sqrt(signal)) ** 2 + (1 - shrink) ** 2 * interference

    return min(distance(1), minimize_scalar(distance, bounds=(0, 1), options={"xatol": 1e-9}).fun)


@pytest.mark.parametrize("seed", range(6))
def test_the_objective_and_its_gradient(seed):
    random = np.random.default_rng(seed)
    limits = {"max_antenna_power": 0.05} if seed % 2 else {}
    scaled = scaled_form(slot(seed, 12, 1 + seed % 3, 7, sinr_target_db=random.uniform(-10, 15), **limits))
    beams, direction = (one / np.linalg.norm(one) for one in rayleigh(seed, 2, scaled.groups, 12))
    rho, sinr_scale, power, sigma = 3.0, 0.7, 4.0, 3.0 * tuning.LIMIT_STIFFNESS

    def plain(w, t):
        signal, interference = scaled.received_powers(w)
        users = sum(map(squared_distance, signal, interference, t * scaled.target, scaled.noise / power))
        loads, limits = (abs(w) ** 2).sum(0)[: len(scaled.antenna_limits)], scaled.antenna_limits / power
        antennas = (limits * (sigma * (loads / limits - 1) / 2).clip(0) ** 2).sum()
        return rho * users + ((1 + sigma * (np.linalg.norm(w) ** 2 - 1) / 2) ** 2 + antennas) / sigma

    single, state = (
        channels.single_channels(scaled.rows, np.ones(12)),
        objective.new_lagrangian(scaled, np.ones(12), 16),
    )
    objective.set_power(state, scaled, scaled.noise, power, 0.0)
    channels.forward(single.by_block, parts := as_parts(beams, 16), state.received)
    for _ in range(3):  # the projection goes on from its last multipliers
        value = objective.evaluate(state, parts, state.offset, 0.0, sinr_scale, rho)
    objective.beam_gradient(state, single, parts, value.short, rho, gradient := np.empty_like(parts))
    assert value.penalty == pytest.approx(plain(beams, sinr_scale), rel=1e-4)
    along = (plain(beams + 1e-4 * direction, sinr_scale) - plain(beams - 1e-4 * direction, sinr_scale)) / 2e-4
    assert np.vdot(as_complex(gradient, 12), direction).real == pytest.approx(along, rel=2e-3, abs=1e-3)
    by_scale = (plain(beams, sinr_scale * 1.0001) - plain(beams, sinr_scale / 1.0001)) / 2e-4
    assert value.slope == pytest.approx(by_scale, rel=2e-3)


def test_orthogonal_users_each_take_their_own_power():
    request = slot(groups=2, size=2, channels=np.diag([1, 2j, 4, -8]), sinr_target_db=0.0, solver="penalty")
    assert db(solved(request).power / (1 + 1 / 4 + 1 / 16 + 1 / 64)) == pytest.approx(0, abs=0.03)


@pytest.mark.parametrize("seed", range(4))
def test_unicast_reaches_the_optimum(seed):
    request = slot(seed, antennas=6, groups=5, size=1, solver="penalty")
    assert db(solved(request).power / unicast_power(request)) == pytest.approx(0, abs=0.03)


@pytest.mark.parametrize("make", [slot, spread_slot])
def test_qos_is_near_the_relaxation(make):
    gaps = [db(solved(make(seed, solver="penalty")).power / relaxed_power(make(seed))) for seed in range(3)]
    assert min(gaps) > -0.002 and np.mean(gaps) < 0.15


def test_antenna_limits_are_near_the_relaxation():
    request = slot(antennas=8, groups=2, size=2, solver="penalty")
    request["max_antenna_power"] = (solved(request).peak_antenna_power * np.linspace(0.45, 0.7, 8)).tolist()
    answer, least = solved(request, certify=True), relaxed_power(request)
    assert answer.targets_met and 0 <= db(answer.power / least) < 0.15 and answer.certificate.bound <= least


def test_a_crowd_takes_less_power_than_by_sweeps_and_less_still_with_restarts():
    request = slot(antennas=16, groups=1, size=200, sinr_target_db=0.0)
    answer = solved(request)
    assert (answer.telemetry.solver, answer.telemetry.stop_reason) == ("penalty", "tolerance")
    assert solved(request, restarts=10).power < answer.power < 0.9 * solved(request, solver="sweep").power


def test_a_warm_start_saves_a_crowd_half_of_its_steps():
    request = slot(antennas=32, groups=2, size=150, sinr_target_db=-6.0)
    beams = solved(request).beamformers
    request["channels"] += 0.02 * rayleigh(1, 300, 32)
    cold, warm = solved(request), solved(request, warm_start=beams)
    assert warm.telemetry.inner_iterations < 0.5 * cold.telemetry.inner_iterations and db(warm.power / cold.power) < 0.5


@pytest.mark.parametrize("name", ["cint16", "bfp9"])
def test_a_crowd_is_served_by_radio_weights(name):
    request = slot(antennas=16, groups=1, size=150, sinr_target_db=0.0)
    rounded = solved(request, weight_format=name)
    assert rounded.targets_met and db(rounded.power / solved(request).power) < 0.3


def test_a_crowd_with_no_room_for_nulls_does_as_well_as_superposed_streams():
    request = slot(antennas=8, groups=4, size=100, problem="mmf", max_power=1e7, sinr_target_db=0.0)
    assert solved(request).margin_db > db(1 / 3) - 0.02


def test_the_trace_has_an_entry_for_each_stage():
    answer = beamcast.solve(**slot(antennas=8, groups=1, size=100, trace=True))
    assert len(answer.trace) == answer.telemetry.iterations
    assert min(entry.objective for entry in answer.trace[-5:]) == pytest.approx(answer.power)

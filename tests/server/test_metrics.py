import pytest

from beamcast_api import InvalidRequest
from tests.slots import clashing_slot, rayleigh, slot
from tests.wire import metric


def test_each_outcome_moves_its_metrics(service, client):
    expected = [
        ("solves_total", {"problem": "qos", "solver": "sweep", "status": "converged"}, 5),
        ("solves_total", {"problem": "mmf", "solver": "asca"}, 1),
        ("requests_total", {"code": "200"}, 4),
        ("requests_total", {"code": "422"}, 1),
        ("request_seconds_count", {}, 4),
        ("solve_seconds_count", {}, 7),
        ("sinr_db_count", {}, 21),
        ("gap_db_count", {}, 1),
        ("dropped_users_total", {}, 1),
        ("infeasible_slots_total", {}, 1),
        ("unmet_slots_total", {}, 1),
    ]
    before = [metric(service.url, name, **labels) for name, labels, _ in expected]
    client.solve(**clashing_slot(cell_id="a-label"))
    client.solve(**clashing_slot(admission=True))
    client.solve(**slot(problem="mmf", max_power=1.0, solver="asca", certify=True))
    client.solve_subbands(**slot(channels=rayleigh(0, 4, 9, 16)))
    with pytest.raises(InvalidRequest):
        client.solve(**slot(solver="a-label"))
    for (name, labels, rise), old in zip(expected, before, strict=True):
        assert metric(service.url, name, **labels) - old == rise, name


def test_callers_cannot_add_label_values(http):
    http.get("/v1/a-label")
    http.post("/v1/solve", json={"solver": "a-label", "cell_id": "a-label"})
    assert "a-label" not in http.get("/metrics").text


def test_the_assured_margin_is_exported(service, client):
    before = metric(service.url, "assured_margin_db_sum")
    client.solve(**slot())
    reply = client.solve(**slot(channel_error_db=[None] + [-15.0] * 8, problem="mmf", max_power=5.0))
    assert metric(service.url, "assured_margin_db_sum") - before == pytest.approx(reply.margin_db)
    assert reply.assured_sinr_db[0] == reply.sinr_db[0] and (reply.assured_sinr_db[1:] < reply.sinr_db[1:]).all()

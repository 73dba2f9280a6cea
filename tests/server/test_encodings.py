import base64
import json

import msgspec
import numpy as np
import pytest

from beamcast_api import SolveReply
from tests.slots import audit, rayleigh, slot, solved
from tests.wire import JSON, MSGPACK, as_json, as_msgpack, body, packed, split


def reply_of(response):
    assert response.status_code == 200, response.text
    is_json = response.headers["content-type"] == "application/json"
    return SolveReply.model_validate((msgspec.json if is_json else msgspec.msgpack).decode(response.content))


@pytest.mark.parametrize(("codec", "headers"), [(msgspec.json, JSON), (msgspec.msgpack, MSGPACK)])
@pytest.mark.parametrize(("form", "dtype"), [(split, np.complex128), (packed, np.complex128), (packed, np.complex64)])
@pytest.mark.parametrize("size", [{}, {"antennas": 1024, "size": 24}], ids=["small", "large"])
def test_each_form_gives_the_librarys_beams(http, codec, headers, form, dtype, size):
    request = slot(**size)
    request["channels"] = request["channels"].astype(dtype)
    response = http.post("/v1/solve", content=codec.encode(body(request, form)), headers=headers)
    assert codec.decode(response.content)["beamformers"].keys() == form(request["channels"]).keys()
    beams = audit(request, reply_of(response)).beamformers
    assert beams.dtype == dtype and np.array_equal(beams, solved(request).beamformers)


def test_cint16_is_scaled_and_answered_in_complex64(http):
    integers = np.random.default_rng(0).integers(-32768, 32768, (9, 32)).astype("<i2")
    request = slot(channels=(integers * 1e-9).view(complex), noise_power=1e-10)
    channels = {"dtype": "cint16", "shape": [9, 16], "data": integers.tobytes(), "scale": 1e-9}
    reply = reply_of(http.post("/v1/solve", content=as_msgpack(request | {"channels": channels}), headers=MSGPACK))
    assert audit(request, reply).targets_met and reply.beamformers.dtype == np.complex64


@pytest.mark.parametrize(
    ("headers", "encode", "answered_in"),
    [
        ({}, as_json, JSON),
        ({}, as_msgpack, MSGPACK),
        ({"content-type": "application/x-www-form-urlencoded"}, as_msgpack, MSGPACK),
        ({"content-type": "Application/JSON; charset=utf-8", "accept": "text/html"}, as_json, JSON),
        (JSON | {"connection": "Upgrade", "upgrade": "h2c"}, as_json, JSON),
        (JSON | {"accept": "application/msgpack"}, as_json, MSGPACK),
        (MSGPACK | {"accept": "application/msgpack;q=0.2, application/json"}, as_msgpack, JSON),
        (JSON | {"accept": "application/json;q=0.1, */*"}, as_json, MSGPACK),
        (MSGPACK | {"accept": "application/*;q=0.9,\tapplication/msgpack;\tq=0.5"}, as_msgpack, JSON),
        (MSGPACK | {"accept": "application/json, text/plain, */*"}, as_msgpack, JSON),
        (MSGPACK | {"accept": "*/*"}, as_msgpack, MSGPACK),
        ([("accept", "application/msgpack"), ("accept", "text/html")], as_json, MSGPACK),
    ],
)
def test_negotiation(http, headers, encode, answered_in):
    response = http.post("/v1/solve", content=encode(slot()), headers=headers)
    assert reply_of(response).targets_met and response.headers["content-type"] == answered_in["content-type"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32"])
def test_json_from_windows_tools(http, encoding):
    text = json.dumps(body(slot(cell_id="Zürich")), indent="\t", ensure_ascii=False).replace("\n", "\r\n")
    reply = reply_of(http.post("/v1/solve", content=text.encode(encoding), headers=JSON))
    assert (reply.power, reply.cell_id) == (solved(slot()).power, "Zürich")


@pytest.mark.parametrize(
    "spell",
    [
        lambda data: json.dumps(base64.encodebytes(data).decode()),
        lambda data: json.dumps(base64.urlsafe_b64encode(data).decode().rstrip("=")),
        lambda data: json.dumps(base64.b64encode(data).decode()).replace("/", "\\/").replace("+", "\\u002B"),
    ],
)
def test_base64_as_other_encoders_write_it(http, spell):
    request = slot(groups=2, size=2)
    text = json.dumps(body(request, lambda array: packed(array) | {"data": "@"}))
    response = http.post("/v1/solve", content=text.replace('"@"', spell(request["channels"].tobytes())), headers=JSON)
    assert reply_of(response).power == solved(request).power


@pytest.mark.parametrize(
    ("written", "channels", "groups"),
    [
        ({"channels": {"re": [3, 0], "im": [0, 4]}, "groups": 0, "user_ids": 7}, [[3, 4j]], [[0]]),
        ({"channels": {"re": 0, "im": 2}, "groups": [0]}, [[2j]], [[0]]),
        ({"channels": {"re": [1, 2], "im": [0, 0]}, "groups": [[0, 1]]}, [[1], [2]], [[0, 1]]),
        ({"channels": split(np.eye(3)), "groups": [[0, 1.0], 2], "solver": None}, np.eye(3), [[0, 1], [2]]),
    ],
)
def test_what_matlab_makes_of_single_rows_and_users(http, written, channels, groups):
    reply = reply_of(http.post("/v1/solve", json=written | {"noise_power": 1, "sinr_target_db": 5}))
    assert audit(slot(channels=channels) | {"groups": groups}, reply).targets_met


def test_gos_nil_group_and_matlabs_unset_fields(http):
    request = slot(groups=2, size=2) | {"groups": [[0, 1], [], [2, 3]]}
    unset = dict.fromkeys(["max_power", "warm_start", "solver", "options", "user_ids", "channel_error_db", "seed"], ())
    written = body(request, lambda array: packed(array) | {"scale": []}) | unset | {"groups": [[0, 1], None, [2, 3]]}
    assert reply_of(http.post("/v1/solve", content=msgspec.msgpack.encode(written))).power == solved(request).power


def test_labels_come_back_as_they_were_sent(http):
    labels = {"cell_id": '"re": [1]\r\n<b>', "slot": 2**63, "user_ids": ["é", *range(8)], "group_ids": [1, "1", ""]}
    reply = http.post("/v1/solve", json=body(slot(**labels))).json()
    assert {name: reply[name] for name in labels} == labels


def test_a_row_in_no_group_may_hold_anything_and_reads_null(http):
    channels = np.vstack([rayleigh(0, 9, 16), np.full(16, np.nan)])
    request = slot(channels=channels, noise_power=[1] * 9 + [None])
    for content in (as_json(request), as_msgpack(request)):
        response = http.post("/v1/solve", content=content, headers={"accept": "application/msgpack"})
        assert msgspec.msgpack.decode(response.content)["sinr_db"][9] is None

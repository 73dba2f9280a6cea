import struct

import numpy as np
import pytest

from tests.slots import db, slot, solved, spread_slot


def decode_cint16(data, groups):
    return np.array([complex(*pair) for pair in struct.iter_unpack("<hh", data)]).reshape(groups, -1)


def decode_bfp9(data, groups):
    size, beams = len(data) // groups, []
    for block in (data[start : start + size] for start in range(0, len(data), size)):
        assert block[0] < 8
        bits = "".join(f"{byte:08b}" for byte in block[1:])
        parts = [int(bits[k + 1 : k + 9], 2) - 256 * int(bits[k]) for k in range(0, len(bits) - 8, 9)]
        beams.append([complex(i, q) * 2 ** block[0] for i, q in zip(parts[::2], parts[1::2], strict=True)])
    return np.array(beams)


@pytest.mark.parametrize(("name", "decode"), [("cint16", decode_cint16), ("bfp9", decode_bfp9)])
@pytest.mark.parametrize(
    "request_",
    [
        slot(),
        slot(antennas=13),
        spread_slot(0),
        spread_slot(1),
        spread_slot(2),
        slot(problem="mmf", max_power=10.0, max_antenna_power=0.7),
    ],
)
def test_the_bytes_decode_to_beams_that_still_serve(name, decode, request_):
    exact, rounded = solved(request_), solved(request_, weight_format=name)
    np.testing.assert_array_equal(decode(rounded.quantized.data, 3) * rounded.quantized.scale, rounded.beamformers)
    assert rounded.targets_met and db(rounded.power / exact.power) < 0.3 and rounded.margin_db > exact.margin_db - 0.2


def test_a_beam_of_64_antennas_takes_145_bytes():
    assert len(solved(slot(antennas=64, weight_format="bfp9")).quantized.data) == 3 * 145


def test_a_target_that_nine_bits_cannot_hold_is_reported_unmet():
    assert solved(slot(sinr_target_db=80.0)).targets_met
    assert solved(slot(sinr_target_db=80.0, weight_format="bfp9")).status == "stalled"


@pytest.mark.parametrize("name", ["cint16", "bfp9"])
@pytest.mark.parametrize("seed", range(12))
def test_read_as_q15_no_antenna_passes_full_scale(name, seed):
    answer = solved(slot(seed, antennas=32, groups=2 ** (seed % 5), size=1, weight_format=name))
    hottest = (abs(answer.beamformers / answer.quantized.scale / 32767) ** 2).sum(0).max()
    assert 0.95 < hottest <= 1

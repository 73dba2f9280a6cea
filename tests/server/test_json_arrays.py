import json

import numpy as np
import pytest

from beamcast.server.codecs import json_arrays
from beamcast.server.codecs.json_arrays import read_array


@pytest.fixture(autouse=True, params=["with simdjson", "without"])
def parser(request, monkeypatch):
    if request.param == "without":
        monkeypatch.setattr(json_arrays, "simdjson", None)


def read(text):
    values, end = read_array(text.encode(), 0)
    assert end == len(text)
    return values


@pytest.mark.parametrize("spelling", ["{!r}", "{:.17g}", "{:.6E}", "{:.3f}", "{:.25e}"])
def test_numbers_are_read_as_python_reads_them(spelling):
    random = np.random.default_rng(0)
    widest = 12 if spelling.endswith("f}") else 300
    words = [
        spelling.format(x)
        for x in (random.standard_normal(10000) * 10 ** random.uniform(-widest, widest, 10000)).tolist()
    ]
    assert read(f"[{','.join(words)}]").tolist() == [float(word) for word in words]


def test_extremes():
    words = ["-0", "1E+2", "1e999", "1e-999", "5e-324", "9" * 40, "0." + "0" * 40 + "1" * 40, "2.2250738585072011e-308"]
    assert read(f"[{', '.join(words)}]").tolist() == [float(word) for word in words]
    assert not np.isfinite(read("[NaN, null, Infinity, -Infinity]")).any()


@pytest.mark.parametrize(
    "text", ["[01]", "[1.]", "[+1]", "[1,]", "[[1],[2,3]]", "[[1,[2]],[3,4]]", "[[1],2]", "[true]"]
)
def test_what_is_no_array_of_json_numbers_is_refused(text):
    with pytest.raises(ValueError):
        read(text)


@pytest.mark.parametrize("piece_bytes", [8, 1000])
@pytest.mark.parametrize("seed", range(12))
def test_damaged_text_is_read_as_the_standard_library_reads_it_or_refused(seed, piece_bytes, monkeypatch):
    monkeypatch.setattr(json_arrays, "_PIECE_BYTES", piece_bytes)
    random = np.random.default_rng(seed)
    whole = json.dumps(random.integers(1, 10, [*random.integers(1, 7, seed % 3), 1 + seed % 4]).tolist())
    np.testing.assert_array_equal(read(whole), json.loads(whole), strict=False)
    for _ in range(500):
        at = random.integers(1, len(whole))
        text = whole[:at] + random.choice([*"[],. -e10", ""]) + whole[at + random.integers(2) :]
        try:
            expected = np.array(json.loads(text.removesuffix(",")), float)
        except ValueError:
            with pytest.raises(ValueError):
                read_array(text.encode(), 0)
        else:
            np.testing.assert_array_equal(read_array(text.encode(), 0)[0], expected, strict=True)

import json

import numpy as np
import pytest

from beamcast.server.decoding.json_arrays import read_array


def read(text):
    values, end = read_array(text.encode(), 0)
    assert end == len(text)
    return values


@pytest.mark.parametrize("spelling", ["{!r}", "{:.17g}", "{:.6E}", "{:.3f}"])
def test_numbers_are_read_as_python_reads_them(spelling):
    random = np.random.default_rng(0)
    widest = 12 if spelling.endswith("f}") else 300
    words = [
        spelling.format(x)
        for x in (random.standard_normal(20000) * 10 ** random.uniform(-widest, widest, 20000)).tolist()
    ]
    assert read(f"[{','.join(words)}]").tolist() == [float(word) for word in words]


def test_extremes():
    words = ["-0", "1E+2", "1e999", "1e-999", "5e-324", "9" * 40, "0." + "0" * 40 + "1" * 40, "1e" + "9" * 30]
    np.testing.assert_allclose(read(f"[{', '.join(words)}]"), [float(word) for word in words], rtol=3e-16)
    assert not np.isfinite(read("[NaN, null, Infinity, -Infinity]")).any()


@pytest.mark.parametrize("seed", range(10))
def test_damaged_text_is_read_as_the_standard_library_reads_it_or_refused(seed):
    random = np.random.default_rng(seed)
    whole = json.dumps(random.integers(1, 10, random.integers(1, 4, 1 + seed % 3)).tolist())
    np.testing.assert_array_equal(read(whole), json.loads(whole), strict=False)
    for _ in range(500):
        at = random.integers(1, len(whole))
        text = whole[:at] + random.choice([*"[],. -e1", ""]) + whole[at + random.integers(2) :]
        try:
            expected = np.array(json.JSONDecoder().raw_decode(text)[0], float)
        except ValueError:
            with pytest.raises(ValueError):
                read_array(text.encode(), 0)
        else:
            np.testing.assert_array_equal(read_array(text.encode(), 0)[0], expected, strict=True)

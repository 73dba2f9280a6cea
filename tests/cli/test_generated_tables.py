"""Tables as pandas, NumPy, MATLAB and Excel write them, with random names and special values. Each gives its matrix."""

import string
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from beamcast.cli.files.groups import read_groups
from beamcast.cli.files.opening import open_channels
from tests.cli.test_files import FIELDS


def pick(random, *choices):
    return choices[random.integers(len(choices))]


def any_matrix(random, is_complex):
    """Its last entry is neither whole nor real, so that it could not be taken for a heading or an index itself."""
    users, antennas = random.integers(2, 7), pick(random, 2, 4, 6, 8, 18)
    matrix = random.normal(size=(users, antennas, 2)).round(3) @ [1, 1j * is_complex]
    special = pick(random, "none", "reference", "dead", "real", "whole row", "whole column", "rising", "small")
    if special in ("reference", "dead"):
        matrix[:, random.integers(antennas - 1)] = special == "reference"
    elif special == "real":
        matrix[:, 0] = abs(matrix[:, 0]) + 1e-4
    elif special == "whole row":
        matrix[0] = np.append(2, random.integers(0, 3, antennas - 1))
    elif special == "whole column":
        matrix[:, 0] = np.append(2, random.integers(0, 3, users - 1))
    elif special == "rising" and not is_complex:
        matrix[:, 0] = 1 + np.arange(users)
    matrix[-1, -1] += 0.0005 + 0.0005j * is_complex
    matrix *= 1e-7 if special == "small" else 1
    return matrix if is_complex else matrix.real


def any_names(random, count):
    half = count // 2
    return pick(
        random,
        [f"ant{n}" for n in range(count)],
        [f"{side}{n}" for side in "VH" for n in range(half)],
        [f"ant{n}_{side}" for n in range(half) for side in ("p45", "m45")],
        [f"r{row}c{column}" for row in range(2) for column in range(half)],
        [f"el_{row}_{column}" for row in range(2) for column in range(half)],
        [f"x{column}y{row}" for row in range(2) for column in range(half)],
        ["ref", *(f"tx{n}" for n in range(1, count))],
        [*string.ascii_uppercase[:count]],
    )


def by_pandas(random, matrix, path):
    frame = pd.DataFrame(matrix, columns=pick(random, None, any_names(random, matrix.shape[1])))
    if np.iscomplexobj(matrix) and random.random() < 0.3:
        names = [f"{name}_{part}" for name in any_names(random, matrix.shape[1]) for part in ("re", "im")]
        frame = pd.DataFrame(matrix.view(float), columns=names)
    frame.index = pick(random, frame.index, frame.index, [f"ue{u}" for u in range(len(matrix))])
    frame.index.name = pick(random, None, "user", "station", "sample", "pos", "idx", "Teilnehmer", "n", "rx", "time")
    frame.to_csv(path, sep=pick(random, ",", ";", "\t"), index=random.random() < 0.7)


def by_numpy(random, matrix, path):
    np.savetxt(path, matrix, delimiter=pick(random, ",", " ", "\t"), header=pick(random, "", "channels of cell 7"))


def in_cells(matrix, spell=lambda text: text):
    """MATLAB and Excel write a number with no imaginary part as a real one."""
    return [[spell(f"{z.real:.15g}" + f"{z.imag:+.15g}i" * bool(z.imag)) for z in row] for row in matrix]


def by_matlab(random, matrix, path):
    heading = pick(random, [], [[f"Var{n + 1}" for n in range(matrix.shape[1])]], [any_names(random, matrix.shape[1])])
    path.write_text("".join(",".join(row) + "\n" for row in heading + in_cells(matrix)))


def by_excel(random, matrix, path):
    delimiter, point = pick(random, (",", "."), (";", ","))
    rows, empty = in_cells(matrix, lambda text: text.replace(".", point)), [""] * matrix.shape[1]
    rows.insert(random.integers(1, len(rows)), empty) if random.random() < 0.5 else None
    title = pick(random, [], [["Channels", *empty[1:]], empty])
    heading = pick(random, [], [any_names(random, len(empty))], [any_names(random, len(empty)), empty])
    lines = [delimiter.join(row) + "\r\n" for row in [*title, *heading, *rows, empty]]
    path.write_bytes("".join(lines).encode("utf-8-sig"))


@pytest.mark.parametrize("write", [by_pandas, by_numpy, by_matlab, by_excel])
def test_each_gives_its_matrix(write, tmp_path):
    for seed in range(500):
        random = np.random.default_rng(seed)
        write(random, matrix := any_matrix(random, seed % 3 > 0), path := tmp_path / "h.csv")
        read = open_channels({"files": [path], "groups": [f"0-{len(matrix) - 1}"]})[1].values[0, 0]
        assert read.shape == matrix.shape and np.allclose(read, matrix, rtol=1e-12, atol=0), path.read_text()


@pytest.mark.parametrize(
    ("text", "shape", "flag", "other_shape"),
    [
        ("0,1,2\n.5,1,2\n.1,.2,.3", "2 users × 3", "--no-heading", "3 users × 3"),
        ("1,2,3\n.5,1,2\n.1,.2,.3", "3 users × 3", "--heading", "2 users × 3"),
        ("0,1,2\n5,1,2\n1,2,4", "3 users × 3", "--heading", "2 users × 3"),
        ("0,.1,.2\n1,.5,2\n2,.2,.3", "3 users × 2", "--no-index", "3 users × 3"),
        ("1,.1,.2\n2,.5,2\n3,.2,.3", "3 users × 3", "--index", "3 users × 2"),
        ("1i,2\n,\n3,4i\n5,6i", "3 users × 2", "--empty-rows", "4 users × 2"),
        ("1i,2\n3,4i\n,\n5,6i", "4 users × 2", "--no-empty-rows", "3 users × 2"),
    ],
)
def test_a_table_with_two_readings_names_the_flag_for_the_other(run, text, shape, flag, other_shape):
    Path("h.csv").write_text(text)
    usual, other = (run(f"solve h.csv --groups 0,1 {FIELDS} {flags}").stderr for flags in ("", flag))
    assert shape in usual and f"give {flag}" in usual and other_shape in other and f"give {flag}" not in other


@pytest.mark.parametrize("keys", [("0x4601", "0x4602", "0x460A"), ("4601", "460B", "460A"), (700, 9, 17921), (5, 5, 6)])
def test_labels_beside_unknown_rntis_are_taken_in_order(tmp_path, keys):
    pd.DataFrame({"rnti": keys, "group": [*"aab"]}).to_csv(path := tmp_path / "groups.csv", index=False)
    assert read_groups([str(path)], 3, []) == ([[0, 1], [2]], ["a", "b"])


def test_rntis_match_in_either_base_and_any_order(run):
    pd.DataFrame(np.eye(3) * 1j, pd.Index(["0x460a", "0x4601", "0x4602"], name="rnti")).to_csv("h.csv")
    pd.DataFrame({"rnti": [0x4601, 0x4602, 0x460A], "group": [*"abb"]}).to_csv("groups.csv", index=False)
    table = run("solve h.csv --groups groups.csv --noise-power 1 --sinr-target-db 0").stdout
    assert "b 0, 2" in " ".join(table.split())


@pytest.mark.parametrize(("real", "imaginary"), [("H_real", "H_imag"), ("re", "im"), ("h_I", "h_Q"), ("reH", "imH")])
def test_parts_in_the_wrong_order_stop_the_command(run, real, imaginary):
    for name in (real, imaginary):
        np.save(f"{name}.npy", np.eye(2))
    line = f"--axes parts,users,antennas --groups 0,1 {FIELDS}"
    assert run(f"solve {real}.npy {imaginary}.npy {line}").exit_code == 0
    assert f"give {real}.npy {imaginary}.npy" in run(f"solve {imaginary}.npy {real}.npy {line}").stderr


def test_the_prompt_lists_likely_variables_first(run):
    np.savez("h.npz", **{f"a{k}": 1.0 for k in range(30)}, w=np.eye(2), h=np.eye(4))
    assert "It holds h (4×4 float64), w (2×2" in run(f"solve h.npz --groups 0 {FIELDS}").stderr


@pytest.mark.parametrize("text", ['// north\n{"channels": {}}', '{"groups": [[0]], /* "a" */ "channels": {}}'])
def test_a_request_with_a_comment_is_told_so(run, text):
    Path("r.json").write_text(text)
    assert "comment" in run("solve r.json").stderr


def test_no_raw_python_warning_reaches_the_user(run, recwarn):
    np.save("h.npy", np.eye(2) * 1j)
    said = run(f"solve h.npy --groups 0,1 --group-ids 東,b --plot p.png {FIELDS}").stderr
    Path("h.csv").write_text("mag0_dB,phase0_deg,mag1_dB,phase1_deg\n9999,0,0,inf\n")
    assert "error: " in run(f"solve h.csv --groups 0 {FIELDS}").stderr
    assert "warning: Glyph" in said and not recwarn.list

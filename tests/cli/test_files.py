"""Each form of a channel file gives the clean file's result, or a message that names the cause."""

import io
import json
import pickle
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from tests.slots import slot, solved
from tests.wire import as_json, as_msgpack

REQUEST = slot(antennas=5, groups=2, size=3)
H = REQUEST["channels"]
FIELDS = "--noise-power 1 --sinr-target-db 5 --time-budget-ms 60000 --json"
FLAGS = f"--groups 0-2,3-5 {FIELDS}"


def saved(save, *arrays, **named):
    save(buffer := io.BytesIO(), *arrays, **named)
    return buffer.getvalue()


def npy(array):
    return saved(np.save, array)


def hdf5(header=b"", **datasets):
    with h5py.File(buffer := io.BytesIO(), "w", userblock_size=512 * bool(header)) as file:
        file.update(datasets)
    return header + buffer.getvalue()[len(header) :]


def record(array, *names):
    return np.ascontiguousarray(array).view([(name, float) for name in names])


def csv(cell="{0.real:.17g}{0.imag:+.17g}i", delimiter=",", end="\n", rows=H):
    return "".join(delimiter.join(cell.format(value) for value in row) + end for row in rows)


def with_row(row, value):
    return np.where(np.arange(len(H))[:, None] == row, value, H)


READABLE = {
    "npy": (npy(H), ""),
    "transposed": (npy(H.T), "--axes antennas,users"),
    "Fortran order and big-endian": (npy(np.asfortranarray(H.astype(">c16"))), ""),
    "axes of length one": (npy(H[None, :, None]), "--axes users,antennas"),
    "unnamed axes of length one": (npy(H.T[:, None]), "--axes antennas,users"),
    "conjugated": (npy(H.conj()), "--conjugate"),
    "one of many subbands": (npy(np.stack([2 * H, H], 2)), "--axes users,antennas,subbands --select subbands=1"),
    "parts on an axis": (npy(np.stack([H.real, H.imag], 2)), "--axes users,antennas,parts"),
    "NaN in no group": (npy(np.vstack([H, [np.nan] * 5, [0] * 5])), ""),
    "npz": (saved(np.savez_compressed, where=np.ones((6, 3)), H=H, notes=np.array({"a": 1})), ""),
    "npz with --var": (saved(np.savez, uplink=2 * H, downlink=H), "--var downlink"),
    "MAT v5": (saved(savemat, {"H": H, "location": np.ones((3, 6)), "title": "a"}, do_compression=True), ""),
    "MAT v5 struct": (saved(savemat, {"run": {"H": H, "carrier": 3.5e9}}), ""),
    "MAT v7.3": (hdf5(b"MATLAB 7.3 MAT-file", H=record(H.T, "real", "imag"), where=np.ones(3)), ""),
    "HDF5 complex": (hdf5(**{"cell/H": H}), ""),
    "HDF5 parts": (hdf5(H_r=H.real, H_i=H.imag, other=np.ones((6, 5))), ""),
    "HDF5 parts by --var": (hdf5(a=H.real, b=H.imag), "--var a,b"),
    "MATLAB CSV": (csv().encode(), ""),
    "NumPy CSV": (saved(np.savetxt, H, delimiter=",", header="channels"), ""),
    "NumPy text": (saved(np.savetxt, H), ""),
    "spaced": (csv("{0.real:.17g} + {0.imag:.17g}i", "   ").replace("+ -", "- ").encode(), ""),
    "BOM and CRLF": (csv(end="\r\n").encode("utf-8-sig"), ""),
    "UTF-16 and tabs": (csv(delimiter="\t").encode("utf-16"), ""),
    "decimal commas": (csv(delimiter=";").replace(".", ",").encode(), ""),
    "title, header and empty rows": (f"Kanäle, 2026\n\na,b,c,d,e\n{csv(end=chr(10) * 2)},,,,\n".encode("cp1252"), ""),
    "an index with gaps": ("".join(f"{3 * k + 2},{row}\n" for k, row in enumerate(csv().split())).encode(), ""),
    "a column of groups": (("8,9,10,11,12,group\n" + csv(end=",1\n")).encode(), ""),
    "Octave": (("# name: H\n" + csv("({0.real:.17g},{0.imag:.17g})", " ")).encode(), ""),
    "parts by heading": (("re,im," * 5)[:-1].encode() + b"\n" + csv("{0.real:.17g},{0.imag:.17g}").encode(), ""),
    "parts side by side": (csv("{0.real:.17g},{0.imag:.17g}").encode(), "--axes users,antennas,parts"),
    "remarks": (csv(end=",checked\n").encode(), ""),
    "pandas": ((",0,1,2,3,4\n" + "".join(f"{k},{row}\n" for k, row in enumerate(csv().split()))).encode(), ""),
    "JSON request": (as_json(REQUEST).decode().encode("utf-16"), ""),
    "MessagePack request": (as_msgpack(REQUEST | {"noise_power": 7.0}), ""),
}
REFUSED = {
    "empty": (b"", "no numbers"),
    "a picture": (b"\x89PNG\r\n\x1a\n\0\0\0\r", "none of"),
    "cut short": (npy(H)[:200], "damaged or cut short"),
    "pickled array": (npy(H.astype(object)), "never loaded"),
    "pickle": (pickle.dumps(H), "never loaded"),
    "two variables": (saved(np.savez, up=H, down=H), "It holds up (6×5 complex128), down"),
    "NaN rows": (npy(with_row(4, np.nan)), "values in row 4; leave it out of --groups"),
    "NaN in text": (csv(rows=with_row(1, np.nan)).encode(), "values in row 1;"),
    "a spreadsheet's error": (("#N/A" + csv()[csv().index(",") :]).encode(), "values in row 0;"),
    "a NaN subband": (npy(np.stack([H, H * np.nan])), "only NaN in subband 1;"),
    "no complex variable": (saved(np.savez, power=abs(H), where=np.ones((6, 3))), "no complex variable"),
    "only a pickled one": (saved(np.savez, data=np.array({"H": H}), where=np.ones((6, 3))), "never loaded"),
    "wrong way round": (npy(H.T), "0 to 4; check --axes"),
    "four axes": (npy(np.ones((2, 2, 6, 5), complex)), "--axes slots,subbands"),
    "parts or subbands": (npy(np.ones((6, 5, 2))), "--axes users,antennas,parts"),
    "a damaged first row": (("oops" + csv()[1:]).encode(), "line 1, column 1"),
    "a short row": ((csv() + "1+2i,3\n").encode(), "line 7 has 2 values"),
    "points and commas": (b"1,5+2i;1.234\n", "keep to one"),
    "a bad request": (as_json(REQUEST | {"sovler": "sdr"}), "nearest known name is solver"),
}


@pytest.mark.parametrize("name", READABLE)
def test_readable(run, name):
    content, flags = READABLE[name]
    Path("channels.dat").write_bytes(content)
    result = run(f"solve channels.dat {FLAGS} {flags}")
    assert result.exit_code == 0, result.stderr
    assert json.loads(result.stdout)["power"] == solved(REQUEST).power and "5 antennas" in result.stderr


@pytest.mark.parametrize("name", REFUSED)
def test_refused(run, name):
    content, words = REFUSED[name]
    Path("channels.dat").write_bytes(content)
    result = run(f"solve channels.dat {FLAGS}")
    assert (result.exit_code, result.stdout) == (2, "") and words in result.stderr


def test_a_missing_extra_says_what_to_install(run, monkeypatch):
    Path("a.h5").write_bytes(hdf5(H=H))
    for module in ("h5py", "matplotlib"):
        monkeypatch.setitem(sys.modules, module, None)
    assert "beamcast[hdf5]" in run(f"solve a.h5 {FLAGS}").stderr
    assert "beamcast[plot]" in run(f"solve a.h5 {FLAGS} --plot a.png").stderr


@pytest.mark.parametrize(
    ("labels", "names"),
    [
        (b"7\n7\n7\n9\n9\n9\n", [7, 9]),
        ("group\r\nnews\r\nnews\r\nnews\r\n\r\nfútbol\r\nfútbol\r\nfútbol\r\n".encode("utf-16"), ["news", "fútbol"]),
        (b"0,0,0,1,1,1", [0, 1]),
        (b"[0, 0, 0, 1, 1, 1]", [0, 1]),
        (b",group\n0,4\n1,4\n2,4\n3,5\n4,5\n5,5\n", [4, 5]),
        (b"user,group\n0,4\n3,5\n1,4\n4,5\n2,4\n5,5\n", [4, 5]),
        (b"group,UE\na,ue1\nb,ue4\na,ue2\nb,ue5\na,ue3\nb,ue6\n", ["a", "b"]),
        (b",group\n5,5\n0,4\n1,4\n2,4\n3,5\n4,5\n", [4, 5]),
        (b"rnti,group\n70,4\n71,4\n75,4\n80,5\n82,5\n90,5\n", [4, 5]),
        (npy(np.array([*"aaabbb"])), ["a", "b"]),
        (saved(np.savetxt, np.arange(6) // 3), [0, 1]),
        (npy(np.arange(6) // 3), [0, 1]),
    ],
)
def test_groups_from_a_file_of_labels(run, labels, names):
    np.save("h.npy", H)
    Path("labels").write_bytes(labels)
    reply = json.loads(run(f"solve h.npy {FIELDS} --groups labels").stdout)
    assert (reply["power"], reply["group_ids"]) == (solved(REQUEST).power, names)


@pytest.mark.parametrize(
    ("labels", "words"),
    [
        (b"news\nNews\nnews\nb\nb\nb\n", "both 'news' and 'News'"),
        (b"team\n0\n0\n1\n1\n1\n", "5 labels for 6 users"),
        (b"0,a\n1,a\n2,a\n3,b\n4,b\n5,b\n", "several columns"),
        (npy(np.arange(6).reshape(2, 3)), "just one vector"),
    ],
)
def test_labels_that_could_be_misread_are_refused(run, labels, words):
    np.save("h.npy", H)
    Path("labels").write_bytes(labels)
    assert words in run(f"solve h.npy {FIELDS} --groups labels").stderr


@pytest.mark.parametrize("names", [["eve", "bob", "ann", "joe", "kim", "dan"], [3, 0, 5, 1, 4, 2]])
def test_labels_follow_the_names_that_the_channels_give_their_rows(run, names):
    Path("h").write_text(
        "user,a,b,c,d,e\n" + "".join(f"{n},{row}\n" for n, row in zip(names, csv().split(), strict=True))
    )
    Path("labels").write_text("user,group\n" + "".join(f"{n},{names.index(n) // 3}\n" for n in sorted(names)))
    assert json.loads(run(f"solve h {FIELDS} --groups labels").stdout)["power"] == solved(REQUEST).power


@pytest.mark.parametrize("missing", ["", '""', "N/A", "-1"])
def test_a_user_without_a_label_is_in_no_group(run, missing):
    np.save("h.npy", H)
    Path("labels").write_text(f"group\n0.0\n0.0\n{missing}\n1.0\n1.0\n1.0\n")
    reply = json.loads(run(f"solve h.npy {FIELDS} --groups labels").stdout)
    assert reply["power"] == solved(REQUEST, groups=[[0, 1], [3, 4, 5]]).power

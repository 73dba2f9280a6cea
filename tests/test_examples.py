"""Each example runs as it stands."""

import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np

from tests.wire import missing, tool

EXAMPLES = Path(__file__).parents[1] / "examples"


def test_the_c_controller(service, tmp_path):
    listed = subprocess.run([tool("pkg-config"), "--list-all"], capture_output=True, text=True).stdout
    if not ("libcurl" in listed and "msgpack" in listed):
        missing("libcurl or msgpack-c")
    shutil.copytree(EXAMPLES / "c", tmp_path, dirs_exist_ok=True)
    subprocess.run([tool("make"), "--always-make"], cwd=tmp_path, check=True)
    ran = subprocess.run([tmp_path / "controller", service.url], capture_output=True, text=True, timeout=120)
    assert ran.stdout == "100 of 100 slots served on 1 connection(s); worst SINR 10.00 dB\n", ran.stderr


def output(name, *arguments):
    return subprocess.run(
        [sys.executable, EXAMPLES / name, *arguments], capture_output=True, text=True, check=True
    ).stdout


def test_the_first_solve(tmp_path):
    assert re.fullmatch(r"converged: .* 10.0 dB or more\n", output("first_solve.py", tmp_path / "cell.png"))
    assert (tmp_path / "cell.png").read_bytes().startswith(b"\x89PNG")


def test_the_controller_loses_no_more_than_its_outage_once_it_allows_for_ageing(service):
    exact, careful = map(float, re.findall(r"([\d.]+)%", output("controller_loop.py", service.url)))
    assert careful <= 5 and exact > 20


def test_srs_reports_become_a_carrier(service):
    assert output("fapi_srs.py", service.url).endswith(f"with 40.0 W; {17 * 2 * 32 * 4} bytes of weights\n")


def test_a_report_s_scale_does_not_matter_and_its_snr_does():
    example = runpy.run_path(str(EXAMPLES / "fapi_srs.py"))
    for amplitude in (100, 20_000):
        matrix = np.tile(np.array([amplitude, 0], "<i2"), 2 * 32 * 17).tobytes()
        rows, noise = example["row_and_noise"](example["Report"](1, matrix, 14.0))
        assert np.allclose(0.2 / 17 * abs(rows) ** 2 / noise, 2 * 10, rtol=1e-4)  # two ports, at 14 − 4 dB

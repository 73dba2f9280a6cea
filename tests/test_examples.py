"""Each example runs as it stands."""

import shutil
import subprocess
from pathlib import Path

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

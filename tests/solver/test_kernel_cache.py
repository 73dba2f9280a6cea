"""The cache of compiled kernels, tried on a copy of the package with one more kernel in it."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import beamcast

FILES = {
    "constants.py": "FACTOR = 2\n",
    "between.py": "from beamcast.solver.constants import (\n    FACTOR,\n)\n",
    "unrelated.py": "",
    "probe.py": """
from beamcast.solver import between
from beamcast.solver.kernels.jit import kernel

@kernel
def scale(x):
    return between.FACTOR * x
""",
}
PROGRAM = "from beamcast.solver.probe import scale; print(scale(1), sum(scale.stats.cache_hits.values()))"


@pytest.fixture
def solver(tmp_path):
    shutil.copytree(Path(beamcast.__file__).parent, tmp_path / "beamcast", ignore=shutil.ignore_patterns("__pycache__"))
    for name, text in FILES.items():
        (tmp_path / "beamcast/solver" / name).write_text(text)
    return tmp_path / "beamcast/solver"


def run(solver, **variables):
    """What the kernel returns, and whether it came from the cache."""
    variables = os.environ | {"PYTHONDONTWRITEBYTECODE": "1", "NUMBA_CACHE_DIR": ""} | variables
    ran = subprocess.run([sys.executable, "-c", PROGRAM], cwd=solver.parents[1], env=variables, capture_output=True)
    assert ran.returncode == 0, ran.stderr
    return tuple(map(int, ran.stdout.split()))


def test_it_goes_stale_with_any_file_that_a_kernel_depends_on_and_with_no_other(solver):
    assert run(solver) == (2, False)
    (solver / "unrelated.py").write_text("CHANGED = True\n")
    assert run(solver) == (2, True)
    (solver / "constants.py").write_text("FACTOR = 3\n")
    assert run(solver) == (3, False)

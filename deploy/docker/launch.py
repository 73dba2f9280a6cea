"""The image's entry point: `beamcast`, on the best precompiled kernels that this CPU can run."""

import os
import subprocess
import sys
from pathlib import Path

from llvmlite import binding

KERNELS = Path(__file__).parent / "kernels"
_V3 = {"avx2", "bmi", "bmi2", "f16c", "fma", "lzcnt", "movbe"}
_FEATURES = {
    "x86-64-v4": _V3 | {"avx512f", "avx512bw", "avx512cd", "avx512dq", "avx512vl"},
    "x86-64-v3": _V3,
    "generic": set[str](),
}


def runnable_targets() -> list[str]:
    """Best first."""
    present = {name for name, is_present in binding.get_host_cpu_features().items() if is_present}
    return [target for target, needed in _FEATURES.items() if needed <= present]


def variables(target: str) -> dict[str, str]:
    return {"NUMBA_CPU_NAME": target, "NUMBA_CPU_FEATURES": "", "NUMBA_CACHE_DIR": str(KERNELS / target)}


def precompile() -> None:
    """Compiling runs each kernel, so the image holds those targets that the building CPU can run."""
    program = "from beamcast.server.lifecycle import prepare_kernels; prepare_kernels()"
    for target in runnable_targets():
        subprocess.run([sys.executable, "-c", program], env=os.environ | variables(target), check=True)


def launch() -> None:
    os.environ.update(variables(next(target for target in runnable_targets() if (KERNELS / target).is_dir())))
    from beamcast.cli.main import app

    app(prog_name="beamcast")


if __name__ == "__main__":
    precompile() if sys.argv[1:] == ["precompile"] else launch()

"""Earlier releases, from this checkout's git history, to run beside the present code."""

import io
import os
import subprocess
import tarfile
from pathlib import Path

from benchmarks.report import RESULTS

FIRST, SECOND = "3065c45", "5866e51"


def are_at_hand() -> bool:
    return subprocess.run(["git", "cat-file", "-e", FIRST], stderr=subprocess.DEVNULL).returncode == 0


def variables(commit: str) -> dict[str, str]:
    """With which Python imports that release."""
    if not (folder := (RESULTS / "releases" / commit).absolute()).exists():
        archive = subprocess.run(["git", "archive", commit, "service", "api_schemas"], capture_output=True, check=True)
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
    return {"PYTHONPATH": os.pathsep.join(str(Path(folder, part)) for part in ("service", "api_schemas"))}

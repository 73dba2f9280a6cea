"""Gap and time on users drawn at random from a channel file. The noise is the file's median entry power."""

import argparse
from pathlib import Path

import numpy as np

import beamcast
from beamcast.cli.files.axes import arrange
from beamcast.cli.files.reading import read_file
from benchmarks import report
from benchmarks.slots import db, slot

_DRAWS = 100

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("file", type=Path)
parser.add_argument("--axes", help="as for beamcast solve")
parser.add_argument("--groups", type=int, default=3)
parser.add_argument("--size", type=int, default=10)
parser.add_argument("--sinr-target-db", type=float, default=10)
flags = parser.parse_args()

values = arrange(read_file(flags.file), flags.axes, []).values
matrices, noise, figures = values.reshape(-1, *values.shape[2:]), float(np.median(abs(values) ** 2)), []
for draw in report.progress(range(_DRAWS), flags.file.name):
    random = np.random.default_rng(draw)
    channels = random.choice(random.choice(matrices), flags.groups * flags.size, replace=False)
    request = slot(0, 1, flags.groups, flags.size, channels=channels, noise_power=noise)
    request["sinr_target_db"] = flags.sinr_target_db
    certificate, answer = beamcast.solve(**request, certify=True).certificate, beamcast.solve(**request)
    if answer.targets_met and certificate and certificate.bound:
        figures.append([db(answer.power / certificate.bound), answer.telemetry.solve_ms])
gaps, times = np.reshape(figures, (-1, 2)).T
row = [f"{len(gaps)} of {_DRAWS}", f"{np.median(times):.2f}", f"{gaps.mean():.3f}", f"{gaps.max():.3f}"]
report.table(
    f"file-{flags.file.stem}-{flags.groups}", flags.file.name, ["served", "median ms", "mean gap, dB", "worst"], [row]
)

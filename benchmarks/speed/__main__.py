import sys

from beamcast.server.lifecycle import prepare_kernels
from benchmarks import report
from benchmarks.speed import carriers, crowds, grants, library, service, solvers

PARTS = {
    "slot": ("At 100 antennas and 3 groups of 10, unless stated", [service.rows, library.rows, solvers.rows]),
    "crowd": ("One group on 64 antennas, at 0 dB", [crowds.rows]),
    "carrier": ("68 subbands of 64 antennas in complex64, on one thread", [carriers.rows]),
    "grant": ("68 subbands of 4 groups of 6 on 64 antennas, on one thread", [grants.rows]),
}

print(report.machine())
prepare_kernels(print)
for name, (title, parts) in PARTS.items():
    if name in sys.argv[1:] or len(sys.argv) == 1:
        rows = [row.cells() for part in parts for row in part()]
        report.table(f"speed-{name}", title, ["measure", "measured", "target", "from"], rows)

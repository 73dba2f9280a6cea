from beamcast.server.lifecycle import prepare_kernels
from benchmarks import report
from benchmarks.speed import library, service, solvers

print(report.machine())
prepare_kernels(lambda: print("compiling the kernels"))
rows = [*service.rows(), *library.rows(), *solvers.rows()]
title = "At 100 antennas and 3 groups of 10, unless stated"
report.table(title, ["measure", "measured", "target", "from"], [row.cells() for row in rows])

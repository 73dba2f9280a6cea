import argparse

from beamcast.server.lifecycle import prepare_kernels
from benchmarks import report
from benchmarks.paper import comparisons, convergence

parser = argparse.ArgumentParser()
parser.add_argument("--draws", type=int, default=2, help="channel draws for each point; the paper has 100")
draws = parser.parse_args().draws

print(f"{report.machine()}; {draws} draws")
prepare_kernels(print)
convergence.draw(draws)
for comparison in comparisons.COMPARISONS:
    comparisons.compare(comparison, draws)

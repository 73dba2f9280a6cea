"""Solve one slot, and draw the cell from above: python first_solve.py [cell.png]. Needs the plot extra."""

import sys

import numpy as np
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from numpy.typing import NDArray

import beamcast

ANTENNAS, NOISE_WATTS, TARGET_DB = 16, 4e-13, 10
# For each group, its users' bearings in degrees and distances in metres.
USERS = {
    "news": [(-52, 170), (-45, 120), (12, 185)],
    "football": [(-24, 190), (-18, 130), (48, 160), (55, 110)],
    "traffic": [(-3, 150), (27, 180), (32, 120)],
}


def line_of_sight(bearings: NDArray[np.float64], metres: NDArray[np.float64]) -> NDArray[np.complex128]:
    """A row for each place: what it receives from each antenna of a half-wavelength line array."""
    path_loss_db = 43 + 32 * np.log10(metres)
    phases = np.pi * np.sin(bearings)[..., None] * np.arange(ANTENNAS)
    return 10 ** (-path_loss_db[..., None] / 20) * np.exp(1j * phases)


degrees, metres = np.array([user for users in USERS.values() for user in users], float).T
bearings, group_of = np.radians(degrees), np.repeat(range(len(USERS)), [len(users) for users in USERS.values()])
groups = [np.flatnonzero(group_of == g) for g in range(len(USERS))]

result = beamcast.solve(line_of_sight(bearings, metres), groups, noise_power=NOISE_WATTS, sinr_target_db=TARGET_DB)
print(f"{result.status}: {result.power:.2f} W gives every user {result.sinr_db.min():.1f} dB or more")

around = np.radians(np.linspace(-90, 90, 721))
snr_at_one_metre = abs(line_of_sight(around, np.ones_like(around)) @ result.beamformers.T) ** 2 / NOISE_WATTS
reach = (snr_at_one_metre / 10 ** (TARGET_DB / 10)) ** (10 / 32)

figure = Figure((8.4, 4.4), layout="constrained")
axes = figure.add_subplot(aspect="equal", xlabel="metres", ylabel="metres")
for g, (name, rows) in enumerate(zip(USERS, groups, strict=True)):
    tint = to_rgba(f"C{g}", 0.2)
    axes.fill(reach[:, g] * np.sin(around), reach[:, g] * np.cos(around), facecolor=tint, edgecolor=f"C{g}")
    east, north = metres[rows] * np.sin(bearings[rows]), metres[rows] * np.cos(bearings[rows])
    axes.plot(east, north, f"C{g}o", markeredgecolor="black", markersize=9, label=f"users of {name}")
axes.plot(0, 0, "k^", markersize=12, label=f"{ANTENNAS} antennas")
figure.suptitle(f"One beam for each group, drawn out to where it is {TARGET_DB} dB above the noise")
figure.legend(loc="outside right center", frameon=False)
axes.spines[["top", "right"]].set_visible(False)
figure.savefig(sys.argv[1] if sys.argv[1:] else "cell.png", dpi=100)

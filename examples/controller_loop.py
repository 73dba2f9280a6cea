"""A controller whose estimates are old when they are used: python controller_loop.py [URL of a running service].

Each slot it asks for the fairest beams, and gives each group the highest MCS that its assured SINR carries. It then
counts the blocks that a simulated channel would have lost, with and without an allowance for ageing.
"""

import sys

import numpy as np
from numpy.typing import NDArray

from beamcast_api import Client, channel_error_db

# The least SINR in dB for each MCS. These are placeholders: use those of your own link simulations.
THRESHOLDS_DB = np.arange(-6.0, 22.0)
ANTENNAS, GROUPS, SLOTS, OUTAGE = 32, [[0, 1, 2, 3], [4, 5, 6, 7], [8, 9, 10, 11]], 200, 0.05
NOISE_WATTS, MAX_WATTS, AMPLITUDE = 4e-13, 10.0, 10 ** (-122 / 20)
GROUP_OF = np.repeat(range(len(GROUPS)), [len(group) for group in GROUPS])
ERROR_DB = channel_error_db(speed_kmh=np.tile([1, 2, 3, 5], 3), carrier_ghz=3.5, age_ms=2.5)


def aged(channels: NDArray[np.complex128], random: np.random.Generator) -> NDArray[np.complex128]:
    lost = 10 ** (np.reshape(ERROR_DB, (-1, 1)) / 10)
    fresh = AMPLITUDE * random.normal(0, 0.5**0.5, (len(GROUP_OF), 2 * ANTENNAS)).view(complex)
    return np.sqrt(1 - lost) * channels + np.sqrt(lost) * fresh


def sinr_db(channels: NDArray[np.complex128], beams: NDArray[np.complex128]) -> NDArray[np.float64]:
    received = abs(channels @ beams.T) ** 2
    signal = received[np.arange(len(received)), GROUP_OF]
    return 10 * np.log10(signal / (received.sum(1) - signal + NOISE_WATTS))


def run(client: Client, name: str, **allowance: object) -> None:
    random, beams, chosen, lost = np.random.default_rng(0), None, [], []
    estimate = AMPLITUDE * random.normal(0, 0.5**0.5, (len(GROUP_OF), 2 * ANTENNAS)).view(complex)
    for slot in range(SLOTS):
        reply = client.solve(
            estimate, GROUPS, noise_power=NOISE_WATTS, problem="mmf", max_power=MAX_WATTS, warm_start=beams, slot=slot,
            **allowance,
        )  # fmt: skip
        beams = reply.beamformers
        mcs = np.maximum(np.searchsorted(THRESHOLDS_DB, reply.group_sinr_db, "right") - 1, 0)
        on_air = aged(estimate, random)
        chosen.append(mcs)
        lost.append(sinr_db(on_air, beams) < THRESHOLDS_DB[mcs][GROUP_OF])
        estimate = on_air  # the next sounding
    print(f"{name}: mean MCS {np.mean(chosen):.1f}, {np.mean(lost):.1%} of blocks lost")


with Client(sys.argv[1] if sys.argv[1:] else "http://127.0.0.1:8000") as client:
    run(client, "taken as exact")
    run(client, "with channel_error_db", channel_error_db=ERROR_DB, outage=OUTAGE)

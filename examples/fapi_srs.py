"""From FAPI's SRS reports to one carrier request: python fapi_srs.py [URL of a running service].

A report has a normalised channel matrix in int16, UE ports × gNB antennas × PRGs, and the SNR apart from it. Here the
reports are simulated. Check the order of the axes and of I and Q against your PHY.
"""

import sys
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from beamcast_api import Client

PORTS, ANTENNAS, PRGS, GROUPS = 2, 32, 17, [[0, 1, 2], [3, 4, 5]]
UE_WATTS, GNB_WATTS = 0.2, 40.0  # each over the whole carrier; the SRS is taken to be at full power
EXTRA_NOISE_DB = 4  # of a UE's receiver over the gNB's


class Report(NamedTuple):
    rnti: int
    matrix: bytes
    snr_db: float  # at one gNB antenna, over all ports and PRGs


def simulated_report(rnti: int, random: np.random.Generator) -> Report:
    taps = random.normal(size=(PORTS, ANTENNAS, 4, 2)).view(complex)[..., 0]
    parts = np.fft.fft(taps, 4 * PRGS)[..., :PRGS].copy().view(float)
    return Report(rnti, np.rint(32767 * parts / abs(parts).max()).astype("<i2").tobytes(), random.uniform(-22, -8))


def row_and_noise(report: Report) -> tuple[NDArray[np.complex64], float]:
    """The user's row for each PRG, and the noise power that gives the path loss back to a normalised estimate."""
    parts = np.frombuffer(report.matrix, "<i2").astype(np.float32)
    matrices = parts.view(np.complex64).reshape(PORTS, ANTENNAS, PRGS).transpose(2, 0, 1)
    # In TDD the downlink is the uplink transposed, with no conjugate. The UE combines its ports for the most gain.
    _, strengths, directions = np.linalg.svd(matrices, full_matrices=False)
    rows = strengths[:, :1] * directions[:, 0]
    downlink_snr = 10 ** ((report.snr_db - EXTRA_NOISE_DB) / 10)  # with UE_WATTS from one antenna
    return rows, UE_WATTS / PRGS * float(np.mean(abs(matrices) ** 2)) / downlink_snr


if __name__ == "__main__":
    random = np.random.default_rng(0)
    reports = [simulated_report(0x4601 + user, random) for user in range(6)]
    rows, noise = zip(*map(row_and_noise, reports), strict=True)
    with Client(sys.argv[1] if sys.argv[1:] else "http://127.0.0.1:8000") as client:
        reply = client.solve_subbands(
            np.stack(rows, 1),  # PRGs × users × antennas
            GROUPS,
            noise_power=noise,
            problem="mmf",
            max_power=GNB_WATTS,
            power_scope="carrier",
            weight_format="cint16",
            user_ids=[report.rnti for report in reports],
        )
    worst_db = min(prg.group_sinr_db.min() for prg in reply.subbands)
    weights = b"".join(prg.quantized.data for prg in reply.subbands if prg.quantized)
    print(f"{PRGS} PRGs at {worst_db:.1f} dB or more with {reply.power:.1f} W; {len(weights)} bytes of weights")

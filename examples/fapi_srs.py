"""From FAPI's SRS reports to PDSCH PDUs: python fapi_srs.py [URL of a running service].

One report has a normalised channel matrix in int16, UE ports × gNB antennas × PRGs. The SNR comes apart from it, in the
beamforming report. Here both are simulated. Check the order of the axes and of I and Q against your PHY.
"""

import sys
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from beamcast_api import Client, channel_error_db

PORTS, COMB, ANTENNAS, PRGS, PRG_SIZE = 2, 4, 32, 68, 4
GROUPS = {0xFF01: [0x4601, 0x4602, 0x4603], 0xFF02: [0x4604, 0x4605, 0x4606]}  # the RNTIs in each G-RNTI
DEMAND_BITS = [2500, 10_000]
UE_WATTS, GNB_WATTS = 0.2, 40.0  # each over the whole carrier; the SRS is taken to be at full power
EXTRA_NOISE_DB = 4  # of a UE's receiver over the gNB's
INVALID_SNR = 0xFF


class Report(NamedTuple):
    rnti: int
    matrix: bytes
    wide_band_snr: int  # the beamforming report's byte

    @property
    def snr_db(self) -> float:
        """As NVIDIA Aerial measures it: at one gNB antenna, of one port, on one subcarrier of its comb."""
        return self.wide_band_snr / 2 - 64


def simulated_report(rnti: int, random: np.random.Generator) -> Report:
    taps = random.normal(size=(PORTS, ANTENNAS, 4, 2)).view(complex)[..., 0]
    parts = np.fft.fft(taps, 2 * PRGS)[..., :PRGS].copy().view(float)
    snr = INVALID_SNR if rnti == 0x4606 else round(2 * (random.uniform(-8, 8) + 64))
    return Report(rnti, np.rint(32767 * parts / abs(parts).max()).astype("<i2").tobytes(), snr)


def row_and_noise(report: Report) -> tuple[NDArray[np.complex64], float]:
    """The user's row for each PRG, and the noise power that gives the path loss back to a normalised estimate."""
    parts = np.frombuffer(report.matrix, "<i2").astype(np.float32)
    matrices = parts.view(np.complex64).reshape(PORTS, ANTENNAS, PRGS).transpose(2, 0, 1)
    # The UE combines its ports for the most gain. In TDD the downlink is the uplink transposed, with no conjugate.
    strongest = np.linalg.eigh((matrices @ matrices.conj().mT).sum(0))[1][:, -1]
    # A port has its share of the UE's power, and puts it on every COMB-th subcarrier
    srs_watts = UE_WATTS / PORTS * COMB
    downlink_snr = 10 ** ((report.snr_db - EXTRA_NOISE_DB) / 10)  # with srs_watts over the carrier, from one antenna
    return strongest.conj() @ matrices, srs_watts / PRGS * float(np.mean(abs(matrices) ** 2)) / downlink_snr


if __name__ == "__main__":
    random = np.random.default_rng(0)
    reports = [simulated_report(rnti, random) for members in GROUPS.values() for rnti in members]
    for report in reports:
        if report.wide_band_snr == INVALID_SNR:
            print(f"RNTI {report.rnti:#x} has no valid SNR, and is left out")
    reports = [report for report in reports if report.wide_band_snr != INVALID_SNR]
    rows, noise = zip(*map(row_and_noise, reports), strict=True)
    averaging_db = 10 * np.log10(12 * PRG_SIZE / COMB)  # over a PRG's subcarriers
    estimate_snr_db = [report.snr_db + averaging_db for report in reports]
    with Client(sys.argv[1] if sys.argv[1:] else "http://127.0.0.1:8000") as client:
        reply = client.schedule(
            np.stack(rows, 1),  # PRGs × users × antennas
            [[row for row, report in enumerate(reports) if report.rnti in members] for members in GROUPS.values()],
            noise_power=noise,
            demand_bits=DEMAND_BITS,
            max_power=GNB_WATTS,
            channel_error_db=channel_error_db(speed_kmh=3, carrier_ghz=3.5, age_ms=5, srs_snr_db=estimate_snr_db),
            prbs_per_subband=PRG_SIZE,
            weight_format="cint16",
        )
    assert reply.quantized
    weights = np.frombuffer(reply.quantized.data, "<i2").reshape(PRGS, len(GROUPS), ANTENNAS, 2)
    for g, (g_rnti, grant) in enumerate(zip(GROUPS, reply.grants, strict=True)):
        if grant is None:
            print(f"rnti={g_rnti:#x} has no grant")
            continue
        pdu = {
            "rnti": hex(g_rnti),
            "rb_start": PRG_SIZE * grant.first_subband,
            "rb_size": PRG_SIZE * grant.subbands,
            "mcs_index": grant.mcs,
            "tb_size": grant.tbs_bits // 8,  # FAPI counts bytes
            "dmrs_ports": f"{1 << grant.dmrs_port:#b}",  # a bitmap, from port 1000
            "num_prgs": grant.subbands,
            "prg_size": PRG_SIZE,
            "weight_bytes": weights[grant.first_subband :][: grant.subbands, g].nbytes,
        }
        print(" ".join(f"{name}={value}" for name, value in pdu.items()))

"""A controller whose estimates are old when they are used: python controller_loop.py [URL of a running service].

Each slot it asks for the fairest grants, with the last beams as a warm start. It believes its estimates to be better
than they are, and its outer loop makes up for that. The channel and the users' decoders are simulated.
"""

import sys

import numpy as np
from numpy.typing import NDArray

from beamcast_api import Client, OuterLoop, channel_error_db

SUBBANDS, ANTENNAS, SLOTS, OUTAGE = 17, 16, 400, 0.1
GROUPS, USERS = [[0, 1, 2, 3], [4, 5, 6, 7]], range(8)
NOISE_WATTS, MAX_WATTS, AMPLITUDE = 4e-13, 40.0, 10 ** (-122 / 20)
ERROR_DB = channel_error_db(speed_kmh=np.tile([2, 3, 4, 5], 2), carrier_ghz=3.5, age_ms=5)
# Stand-ins for the users' decoders: the SINR in dB that each MCS needs, and capacity as the measure of a fading channel
NEEDED_DB = np.linspace(-6, 20, 29)


def fading(random: np.random.Generator) -> NDArray[np.complex128]:
    return AMPLITUDE * random.normal(0, 0.5**0.5, (SUBBANDS, len(USERS), 2 * ANTENNAS)).view(complex)


def effective_db(channels: NDArray[np.complex128], beams: NDArray[np.complex128], group: int) -> NDArray[np.float64]:
    received = abs(channels @ beams.mT) ** 2
    sinr = received[..., group] / (received.sum(-1) - received[..., group] + NOISE_WATTS)
    return 10 * np.log10(np.expm1(np.log1p(sinr).mean(0)))


def run(client: Client, name: str, takes_feedback: bool) -> None:
    random, loop, beams, bits, acks = np.random.default_rng(0), OuterLoop(OUTAGE), None, [], []
    estimate, lost = fading(random), 10 ** (np.reshape(ERROR_DB, (-1, 1)) / 10)
    for slot in range(SLOTS):
        reply = client.schedule(
            estimate, GROUPS, noise_power=NOISE_WATTS, problem="mmf", demand_bits=1000, max_power=MAX_WATTS,
            channel_error_db=ERROR_DB - 5, outage=OUTAGE, sinr_offset_db=loop.offsets_db(USERS), warm_start=beams,
            slot=slot,
        )  # fmt: skip
        beams, on_air = reply.beamformers, np.sqrt(1 - lost) * estimate + np.sqrt(lost) * fading(random)
        for g, (members, grant) in enumerate(zip(GROUPS, reply.grants, strict=True)):
            decoded = np.zeros(len(members), bool)
            if grant:
                own = slice(grant.first_subband, grant.first_subband + grant.subbands)
                decoded = effective_db(on_air[own, members], beams[own], g) >= NEEDED_DB[grant.mcs]
            if takes_feedback:
                loop.record(grant, dict(zip(members, decoded, strict=True)))
            acks.append(decoded)
            bits.append(decoded * (grant.tbs_bits if grant else 0))
        estimate = on_air  # the next sounding
    print(f"{name}: {np.mean(bits):.0f} bits a slot for each user, {1 - np.mean(acks):.1%} of blocks lost")


with Client(sys.argv[1] if sys.argv[1:] else "http://127.0.0.1:8000") as client:
    run(client, "without feedback", False)
    run(client, "with OuterLoop", True)

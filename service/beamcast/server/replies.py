"""From solutions to the bytes of a reply."""

from typing import Any, NamedTuple

import msgspec

from beamcast.solver import cost
from beamcast.solver.compute.arrays import Real
from beamcast.solver.solution import Solution, SubbandSolution
from beamcast_api import arrays, media

# The hook lets the command line encode a client's reply, whose parts are models, like a solution.
_ENCODERS = {media.JSON: msgspec.json.Encoder(enc_hook=vars).encode, media.MSGPACK: msgspec.msgpack.Encoder().encode}
_OPTIONAL = (
    "blocking_users", "certificate", "scaling_bounds", "quantized", "trace", "cell_id", "slot", "user_ids", "group_ids"
)  # fmt: skip
# Measured, with a margin.
_SECONDS_A_REPLY, _SECONDS_A_USER, _SECONDS_A_PACKED_WEIGHT, _SECONDS_A_SPLIT_WEIGHT = 40e-6, 0.2e-6, 0.03e-6, 0.3e-6


def _nullable(values: Real) -> list[float | None]:
    return [value if value == value else None for value in values.tolist()]


class Style(NamedTuple):
    encoding: str
    packed: bool  # the form of the beamformers

    def cost(self, groups: int, antennas: int, users: int) -> cost.Cost:
        """Of one solution's reply: to make it, and to hold it twice beside the beams."""
        seconds, size = (_SECONDS_A_PACKED_WEIGHT, 64) if self.packed else (_SECONDS_A_SPLIT_WEIGHT, 120)
        weights = groups * antennas
        return cost.Cost(_SECONDS_A_REPLY + _SECONDS_A_USER * users + seconds * weights, size * weights + 100 * users)

    def encode(self, solution: Solution) -> bytes:
        reply: dict[str, Any] = {
            "status": solution.status,
            "targets_met": solution.targets_met,
            "beamformers": (arrays.pack if self.packed else arrays.split)(solution.beamformers),
            "sinr_db": _nullable(solution.sinr_db),
            "group_sinr_db": _nullable(solution.group_sinr_db),
            "margin_db": solution.margin_db,
            "power": solution.power,
            "group_power": solution.group_power.tolist(),
            "peak_antenna_power": solution.peak_antenna_power,
            "dropped_users": solution.dropped_users,
            "telemetry": solution.telemetry,
        }
        for name in _OPTIONAL:
            if (value := getattr(solution, name)) is not None:
                reply[name] = value
        return _ENCODERS[self.encoding](reply)

    def join(self, band: SubbandSolution, encoded: list[bytes]) -> bytes:
        """The reply for subbands, from the encoded reply of each."""
        reply = {"targets_met": band.targets_met, "power": band.power, "subbands": [*map(msgspec.Raw, encoded)]}
        return _ENCODERS[self.encoding](reply)

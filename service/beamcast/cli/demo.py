import time
from typing import Any

from beamcast.cli.failure import say

_WARM_UP_SLOTS = 50


def _pass_on(entry: dict[str, Any]) -> None:
    if entry["level"] != "info":
        say(entry["message"])


def demo() -> None:
    """Start a service, send it a QoS and an MMF slot from a built-in channel model, and stop it."""
    from beamcast.cli.channel_model import NOISE_POWER, Cell
    from beamcast.cli.local_service import LocalService
    from beamcast.cli.solving.table import print_slot
    from beamcast_api import Client
    from beamcast_api.request import Fields

    cell = Cell(antennas=64, groups=3, group_size=10, seed=1)
    slots: dict[str, Fields] = {
        "QoS: the least power, in watts, that gives every user 10 dB": {"sinr_target_db": 10.0},
        "MMF: the best worst SINR within 10 W": {"problem": "mmf", "max_power": 10.0},
    }
    say("starting a service")
    with LocalService(on_log=_pass_on) as service, Client(service.url) as client:
        print(f"30 users in 3 groups on 64 antennas, sent to {service.url} after {_WARM_UP_SLOTS} slots of warm-up")
        for title, fields in slots.items():
            for _ in range(_WARM_UP_SLOTS + 1):
                channels, began = cell.next_slot(), time.perf_counter()
                reply = client.solve(channels, cell.groups, noise_power=NOISE_POWER, **fields)
            elapsed = time.perf_counter() - began
            print(f"\n{title}")
            print_slot(reply, cell.groups, None, fields.get("problem", "qos"))
            print(f"{1e3 * elapsed:.2f} ms there and back")

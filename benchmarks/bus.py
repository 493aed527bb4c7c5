"""Messages a second between two node processes, beside bare aiomqtt on the same kind of broker."""

import asyncio
import json
import logging
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from timing import PEERS, Row, timed

import netloop as api
from netloop.deploy.broker.local import LocalBroker

_WALL_S = 3
_PAIR = {
    "topology": {"links": [{"from": "a", "to": "b", "delay": 0}]},
    "demands": [{"from": "a", "to": "b", "rate": 0}],
}


def _ours(protocol: str) -> float:
    name = f"{Path(__file__).with_name('bus_protocols.py')}:{protocol}"
    with tempfile.TemporaryDirectory() as out:
        result = api.run(_PAIR, protocol=name, speed=1, duration=_WALL_S, out=out)
        if result.summary["fidelity"]["lost_on_bus"]:
            sys.exit("the bus lost messages")
        read, wall_s = (result.frame(metric).value.to_numpy() for metric in ("read", "wall_s"))
    return float((read[-1] - read[0]) / (wall_s[-1] - wall_s[0]))


async def _bare(protocol: str) -> float:
    async with LocalBroker(None, logging.Logger("broker")) as broker:
        address = broker.address
        work = {"port": address.port, "user": address.user, "password": address.password}
        work |= {"seconds": _WALL_S, "rally": protocol == "Rally"}
        command = sys.executable, PEERS / "bus_aiomqtt.py"
        return float((await asyncio.to_thread(timed, command, json.dumps(work), one_core=False)).output)


def rows(repeats: int) -> Iterator[Row]:
    for protocol, work in (("Stream", "a stream of messages"), ("Rally", "one message at a time, there and back")):
        rates = [(_ours(protocol), asyncio.run(_bare(protocol))) for _ in range(repeats)]
        note = "{:,.0f} against {:,.0f} a second".format(*map(max, zip(*rates, strict=True)))
        yield Row(f"{work}, against bare aiomqtt", "≥ 0.8×", [ours / bare for ours, bare in rates], "×", note)

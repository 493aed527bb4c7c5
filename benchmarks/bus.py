"""Measures messages per second between two node processes, against bare aiomqtt on the same kind of broker."""

import asyncio
import json
import logging
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from timing import PEERS, Row, time_command

import netloop
from netloop.deploy.broker.local import LocalBroker

_WALL_S = 3
_TWO_NODES = {
    "topology": {"links": [{"from": "a", "to": "b", "delay": 0}]},
    "demands": [{"from": "a", "to": "b", "rate": 0}],
}
_WORK_BY_PROTOCOL = {"OneWay": "a stream of messages", "PingPong": "one message at a time, there and back"}


def rows(repeats: int) -> Iterator[Row]:
    """Yields, for each protocol in bus_protocols.py, netloop's message rate over that of bare aiomqtt."""
    for protocol, work in _WORK_BY_PROTOCOL.items():
        our_rates = []
        bare_rates = []
        for _ in range(repeats):
            our_rates.append(_netloop_messages_per_s(protocol))
            bare_rates.append(asyncio.run(_aiomqtt_messages_per_s(protocol)))
        ratios = [ours / bare for ours, bare in zip(our_rates, bare_rates, strict=True)]
        note = f"{max(our_rates):,.0f} against {max(bare_rates):,.0f} a second"
        yield Row(f"{work}, against bare aiomqtt", "≥ 0.8×", ratios, "×", note)


def _netloop_messages_per_s(protocol: str) -> float:
    protocol_name = f"{Path(__file__).with_name('bus_protocols.py')}:{protocol}"
    with tempfile.TemporaryDirectory() as out:
        result = netloop.run(_TWO_NODES, protocol=protocol_name, speed=1, duration=_WALL_S, out=out)
        if result.summary["fidelity"]["lost_on_bus"]:
            sys.exit("the bus lost messages")
        read = result.frame("read").value.to_numpy()
        wall_s = result.frame("wall_s").value.to_numpy()
    return float((read[-1] - read[0]) / (wall_s[-1] - wall_s[0]))


async def _aiomqtt_messages_per_s(protocol: str) -> float:
    async with LocalBroker(None, logging.Logger("broker")) as broker:
        options = {
            "port": broker.address.port,
            "user": broker.address.user,
            "password": broker.address.password,
            "seconds": _WALL_S,
            "ping_pong": protocol == "PingPong",
        }
        command = [sys.executable, PEERS / "bus_aiomqtt.py"]
        timed = await asyncio.to_thread(time_command, command, json.dumps(options), one_core=False)
        return float(timed.output)

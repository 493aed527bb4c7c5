"""The program of the broker's container: Mosquitto, for as long as the run's launcher is heard."""

import asyncio
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from netloop.deploy.broker.local import mosquitto_command
from netloop.deploy.cluster.messages import DesiredState, decode, desired_state_topic
from netloop.emulator.bus import codec
from netloop.emulator.bus.broker_address import BrokerAddress
from netloop.emulator.bus.connection import Connection

_FIRST_WALL_S, _SILENCE_WALL_S, _PARTING_WALL_S = 40.0, 8.0, 1.0


async def serve(run: str) -> int:
    address, deadline_s = BrokerAddress.parse("mqtt://127.0.0.1:1883"), time.monotonic() + _FIRST_WALL_S

    def receive(_: str, payload: bytes) -> None:
        nonlocal deadline_s
        with suppress(codec.DecodeError):
            leaving = decode(payload, DesiredState, run).phase == "leave"
            deadline_s = time.monotonic() + (_PARTING_WALL_S if leaving else _SILENCE_WALL_S)

    folder = Path(tempfile.mkdtemp())
    with subprocess.Popen(mosquitto_command(replace(address, host="0.0.0.0"), folder), cwd=folder) as broker:
        watching = asyncio.create_task(
            Connection(address, "netloop-broker", [desired_state_topic(run)], receive, 10).keep()
        )
        while broker.poll() is None and time.monotonic() < deadline_s:
            await asyncio.sleep(0.1)
        watching.cancel()
        failed = broker.poll() is not None
        broker.kill()
    return int(failed)


if __name__ == "__main__":
    sys.exit(asyncio.run(serve(sys.argv[1])))

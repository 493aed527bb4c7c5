"""The program of the broker's container. It runs Mosquitto for as long as it hears the run's launcher.

A container has no liveness pipe, so the desired state, which the launcher repeats, serves as its heartbeat.
"""

import asyncio
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from netloop.deploy.broker.local import configure_mosquitto
from netloop.deploy.cluster.messages import DesiredState, decode, desired_state_topic
from netloop.emulator.bus import codec
from netloop.emulator.bus.broker_address import BrokerAddress
from netloop.emulator.bus.connection import Connection

_FIRST_HEARTBEAT_WALL_S = 40.0
_MAX_SILENCE_WALL_S = 8.0
_AFTER_LEAVE_WALL_S = 1.0  # for the phase `leave` to reach the workers


async def serve(run_id: str) -> int:
    """Runs Mosquitto until the run ends or its launcher falls silent. Returns 0, or 1 if Mosquitto ended by itself."""
    address = BrokerAddress.parse("mqtt://127.0.0.1:1883")
    deadline_s = time.monotonic() + _FIRST_HEARTBEAT_WALL_S

    def receive(topic: str, payload: bytes) -> None:
        nonlocal deadline_s
        with suppress(codec.DecodeError):
            leaving = decode(payload, DesiredState, run_id).phase == "leave"
            deadline_s = time.monotonic() + (_AFTER_LEAVE_WALL_S if leaving else _MAX_SILENCE_WALL_S)

    folder = Path(tempfile.mkdtemp())
    command = configure_mosquitto(replace(address, host="0.0.0.0"), folder)
    with subprocess.Popen(command, cwd=folder) as broker:
        connection = Connection(address, "netloop-broker", [desired_state_topic(run_id)], receive, 10)
        connection_task = asyncio.create_task(connection.keep())
        while broker.poll() is None and time.monotonic() < deadline_s:
            await asyncio.sleep(0.1)
        connection_task.cancel()
        failed = broker.poll() is not None
        broker.kill()
    return int(failed)


if __name__ == "__main__":
    sys.exit(asyncio.run(serve(sys.argv[1])))

"""The program of the broker's container. It runs Mosquitto for as long as it hears the run's launcher.

A container has no liveness pipe, so the desired state, which the launcher repeats, serves as its heartbeat. The
launcher's last will tells its end from an outage of the network.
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
from netloop.deploy.cluster.messages import MAX_OUTAGE_WALL_S, DesiredState, decode, desired_state_topic, will_topic
from netloop.emulator.bus import codec
from netloop.emulator.bus.broker_address import BrokerAddress
from netloop.emulator.bus.connection import Connection

_FIRST_HEARTBEAT_WALL_S = 40.0
_AFTER_WILL_WALL_S = 8.0
_AFTER_LEAVE_WALL_S = 1.0  # for the phase `leave` to reach the workers


async def serve(run_id: str) -> int:
    """Runs Mosquitto until the run ends or its launcher falls silent. Returns 0, or 1 if Mosquitto ended by itself."""
    address = BrokerAddress.parse("mqtt://127.0.0.1:1883")
    deadline_s = time.monotonic() + _FIRST_HEARTBEAT_WALL_S

    def receive(topic: str, payload: bytes) -> None:
        nonlocal deadline_s
        if topic == will_topic(run_id):
            deadline_s = min(deadline_s, time.monotonic() + _AFTER_WILL_WALL_S)
            return
        with suppress(codec.DecodeError):
            leaving = decode(payload, DesiredState, run_id).phase == "leave"
            deadline_s = time.monotonic() + (_AFTER_LEAVE_WALL_S if leaving else MAX_OUTAGE_WALL_S)

    folder = Path(tempfile.mkdtemp())
    command = configure_mosquitto(replace(address, host="0.0.0.0"), folder)
    with subprocess.Popen(command, cwd=folder) as broker:
        filters = [desired_state_topic(run_id), will_topic(run_id)]
        connection = Connection(address, "netloop-broker", filters, receive, 10)
        connection_task = asyncio.create_task(connection.keep())
        while broker.poll() is None and time.monotonic() < deadline_s:
            await asyncio.sleep(0.1)
        connection_task.cancel()
        failed = broker.poll() is not None
        broker.kill()
    return int(failed)


if __name__ == "__main__":
    sys.exit(asyncio.run(serve(sys.argv[1])))

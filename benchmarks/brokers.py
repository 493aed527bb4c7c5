"""Compares MQTT brokers by how late the messages and timers of `mci` are, in 19 processes and at several speeds.

    uv run --with amqtt benchmarks/brokers.py

Brokers that are not installed are skipped. All traffic stays on loopback.
"""

import importlib.util
import json
import shutil
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext

SPEEDS = (5, 10)
REPEATS = 3
WALL_S = 10  # of each run

# This program prints an empty line once its broker is listening.
AMQTT_PROGRAM = """
import asyncio, sys
from amqtt.broker import Broker

async def serve():
    anyone = {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}}
    await Broker({"listeners": {"default": {"type": "tcp", "bind": sys.argv[1]}}, "plugins": anyone}).start()
    print(flush=True)
    await asyncio.sleep(120)

asyncio.run(serve())
"""


@contextmanager
def amqtt_broker() -> Iterator[str]:
    """Runs an amqtt broker on a free loopback port for the length of the block, and yields its address."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    with subprocess.Popen([sys.executable, "-c", AMQTT_PROGRAM, address], stdout=subprocess.PIPE) as broker:
        try:
            assert broker.stdout
            broker.stdout.readline()
            yield address
        finally:
            broker.kill()


def broker_option(name: str) -> AbstractContextManager[str]:
    """Provides the value for `--broker`. netloop starts the other brokers itself, so their names are enough."""
    return amqtt_broker() if name == "amqtt" else nullcontext(name)


def lateness_p99_ms(name: str, speed: int) -> float:
    """Runs `mci` once on this broker, and returns the 99th percentile of its lateness in emulated milliseconds."""
    with broker_option(name) as broker, tempfile.TemporaryDirectory() as out:
        options = ["--broker", broker, "--speed", str(speed), "--duration", str(speed * WALL_S), "--out", out]
        run = subprocess.run([sys.executable, "-m", "netloop", "run", "mci", "--json", *options], capture_output=True)
    time.sleep(0.5)
    return 1000 * float(json.loads(run.stdout)["fidelity"]["lateness_p99_s"])


def main() -> None:
    """Prints a line for each speed and broker. The brokers take turns within each repeat."""
    installed = {"mosquitto": shutil.which("mosquitto"), "embedded": True, "amqtt": importlib.util.find_spec("amqtt")}
    names = [name for name in installed if installed[name]]
    print("99th percentile of lateness in emulated ms, median (range); a faithful run stays under 100")
    for speed in SPEEDS:
        rounds = [[lateness_p99_ms(name, speed) for name in names] for _ in range(REPEATS)]
        for name, values in zip(names, zip(*rounds, strict=True), strict=True):
            print(f"{speed:3}×  {name:10} {statistics.median(values):5.0f} ({min(values):.0f}–{max(values):.0f})")


if __name__ == "__main__":
    main()

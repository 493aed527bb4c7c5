"""Several machines on one kernel, for the benchmark `machines` and for tests/deploy/cluster/test_machines.py.

Each machine has network, UTS and time namespaces, and libfaketime sets its clock's offset and rate. Its only interface
is a TUN device, and a thread carries packets between those after a delay, as not every kernel has netem. So no packet
can leave the rig. The first machine has the true clock, and runs the broker and the launcher.
Where a clock drifts, libfaketime sets the monotonic clock too, and a Python thread's wait then never times out.

Run as a program, this file holds one machine's namespaces.
"""

import json
import os
import select
import shutil
import socket
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from ipaddress import IPv4Address
from pathlib import Path
from typing import Any, NamedTuple, Self

from netloop.deploy.hosts.tun import CLONE_DEVICE, make_device

BROKER = "mqtt://10.0.0.1:1883"
RUN_ID = "trial"

_FIRST_ADDRESS = IPv4Address("10.0.0.1")
_MTU_BYTES = 1500
_DESTINATION = slice(16, 20)  # of an IPv4 header
_UNSHARE = ("unshare", "--map-root-user", "--net", "--uts", "--time", "--fork")
_NSENTER = ("nsenter", "--user", "--preserve-credentials", "--net", "--uts", "--time")
_END_WITH_PARENT = ("setpriv", "--pdeathsig=KILL")
_FAKETIME = next(Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1"), None)
_MOSQUITTO_CONFIG = """\
listener 1883 10.0.0.1
allow_anonymous true
set_tcp_nodelay true
max_queued_messages 100000
user root
"""


class Clock(NamedTuple):
    """How far a machine's clock is ahead when a program starts on it, and how much it gains in each second."""

    ahead_s: float = 0.0
    drift: float = 0.0


def missing() -> str | None:
    """Returns why the rig cannot be made here, or None if it can."""
    for program in ("mosquitto", "unshare", "nsenter", "setpriv"):
        if not shutil.which(program):
            return f"{program} is not on the PATH"
    if not _FAKETIME:
        return "libfaketime is not installed"
    if not os.access(CLONE_DEVICE, os.R_OK | os.W_OK):
        return f"{CLONE_DEVICE} cannot be opened"
    trial = subprocess.run([*_UNSHARE, "true"], capture_output=True, text=True)
    return f"namespaces cannot be made: {trial.stderr.strip()}" if trial.returncode else None


class Program:
    """A program on one of the machines. Its output goes to files whose names begin with `stem`."""

    def __init__(self, command: Sequence[object], environment: Mapping[str, str], stem: Path) -> None:
        self._output, self._errors = stem.with_suffix(".out"), stem.with_suffix(".err")
        with self._output.open("w") as output, self._errors.open("w") as errors:
            self.process = subprocess.Popen(
                list(map(str, command)), cwd=stem.parent, env=environment, stdout=output, stderr=errors
            )

    @property
    def errors(self) -> str:
        return self._errors.read_text(encoding="utf-8")

    def wait_to_say(self, text: str, patience_s: float = 90) -> None:
        """Waits until its standard error holds `text`."""
        deadline_s = time.monotonic() + patience_s
        while True:
            is_over = self.process.poll() is not None or time.monotonic() > deadline_s
            if text in self.errors:
                return
            if is_over:
                raise RuntimeError(f"it did not say {text!r}: {self.errors}")
            time.sleep(0.05)

    def result(self, patience_s: float = 240) -> Any:
        """Waits for it to end, and returns the JSON that it printed."""
        self.process.wait(patience_s)
        return json.loads(self._output.read_text())


class Rig:
    """The machines named in `clocks`, each `delay_s` from every other, inside a `with` block.

    The packets to and from the machines in `cut_off` are dropped. Files go into `folder`.
    """

    def __init__(self, folder: Path, clocks: Mapping[str, Clock], delay_s: float) -> None:
        self.folder = folder
        self.cut_off: set[str] = set()
        self._clocks = clocks
        self._delay_s = delay_s
        self._first = next(iter(clocks))
        self._holders: dict[str, int] = {}  # the process that holds each machine's namespaces
        self._devices: dict[str, int] = {}
        self._programs = 0
        self._closing = threading.Event()
        self._cleanup = ExitStack()

    def __enter__(self) -> Self:
        try:
            self._make_machines()
            relay = threading.Thread(target=self._relay)
            relay.start()
            self._cleanup.callback(relay.join)
            self._cleanup.callback(self._closing.set)
            (self.folder / "mosquitto.conf").write_text(_MOSQUITTO_CONFIG)
            self.start(self._first, "mosquitto", "-c", "mosquitto.conf").wait_to_say("running")
        except BaseException:
            self._cleanup.close()
            raise
        return self

    def __exit__(self, *exception: object) -> None:
        self._cleanup.close()

    def launch(self, *arguments: object) -> Program:
        """Starts a launcher whose run folder is `run`, and returns once it waits for a node on each machine."""
        options = f"--external={RUN_ID}", f"--broker={BROKER}", f"--workers={len(self._clocks)}", "--out=run", "--json"
        launcher = self.start(self._first, sys.executable, "-m", "netloop", "run", *arguments, *options)
        launcher.wait_to_say("waiting for")
        return launcher

    def node(self, machine: str, *arguments: object) -> Program:
        """Starts `netloop node` for the launcher's run."""
        options = f"--run={RUN_ID}", f"--broker={BROKER}", "--json"
        return self.start(machine, sys.executable, "-m", "netloop", "node", "run", *options, *arguments)

    def start(self, machine: str, *command: object) -> Program:
        """Starts a program, which is killed when the block ends."""
        clock = self._clocks[machine]
        enter = [*_NSENTER, f"--target={self._holders[machine]}", *_END_WITH_PARENT]
        if clock != Clock():
            setting = f"FAKETIME={clock.ahead_s:+f} x{1 + clock.drift:.9f}"
            enter += ["env", f"LD_PRELOAD={_FAKETIME}", "FAKETIME_DISABLE_SHM=1", setting]
            if not clock.drift:
                enter.append("FAKETIME_DONT_FAKE_MONOTONIC=1")
        self._programs += 1
        environment = os.environ | {"NETLOOP_HOME": str(self.folder / "home")}
        program = Program([*enter, *command], environment, self.folder / f"{self._programs}-{machine}")
        self._cleanup.callback(program.process.wait)
        self._cleanup.callback(program.process.kill)
        return program

    def _make_machines(self) -> None:
        sockets = {}
        for number, name in enumerate(self._clocks):
            sockets[name], theirs = socket.socketpair()
            uptime = f"--monotonic={1000 * number}"
            command = [*_UNSHARE, uptime, sys.executable, "-P", __file__, name, str(_FIRST_ADDRESS + number)]
            with theirs:
                self._cleanup.enter_context(subprocess.Popen(command, stdin=theirs))
            self._cleanup.enter_context(sockets[name])
        for name, ours in sockets.items():
            pid, (self._devices[name],), _, _ = socket.recv_fds(ours, 16, 1)
            self._holders[name] = int(pid)
            self._cleanup.callback(os.close, self._devices[name])

    def _relay(self) -> None:
        senders = {device: name for name, device in self._devices.items()}
        receivers = {(_FIRST_ADDRESS + number).packed: name for number, name in enumerate(self._clocks)}
        in_flight: deque[tuple[float, str, bytes]] = deque()  # due times, receivers and packets
        while not self._closing.is_set():
            wait_s = max(in_flight[0][0] - time.monotonic(), 0) if in_flight else 0.1
            for device in select.select(senders, [], [], wait_s)[0]:
                packet = os.read(device, _MTU_BYTES)
                receiver = receivers.get(packet[_DESTINATION])
                if receiver and self.cut_off.isdisjoint([senders[device], receiver]):
                    in_flight.append((time.monotonic() + self._delay_s, receiver, packet))
            while in_flight and in_flight[0][0] <= time.monotonic():
                _, receiver, packet = in_flight.popleft()
                os.write(self._devices[receiver], packet)


def _hold_machine(name: str, address: str) -> None:
    """Sends its process id and its device over the socket that is its input, and waits until that closes."""
    socket.sethostname(name)
    rig = socket.socket(fileno=0)
    socket.send_fds(rig, [str(os.getpid()).encode()], [make_device(IPv4Address(address), _MTU_BYTES)])
    rig.recv(1)


if __name__ == "__main__":
    _hold_machine(*sys.argv[1:])

"""The hosts' own commands: starting them at time 0, noting how they exit, and ending them with the run."""

import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import BinaryIO

from netloop.deploy.hosts.started_host import KILL_PROGRAM, StartedHost, shell_exit_code
from netloop.topologies.errors import quoted
from netloop.topologies.hosts import Host

# Entering a host takes a varying time, so a shell enters it ahead of time, and waits there for a line.
_WAIT_THEN_EXECUTE = ("sh", "-c", 'read -r line && exec "$@" </dev/null', "sh")
_GRACE_WALL_S = 2.0  # between SIGTERM and SIGKILL
_TAIL_BYTES = 4096


class HostCommand:
    """One host's command, which waits on its host until `start` is called. Its output goes to `log`.

    Attributes:
        exit_code: None until it has ended by itself.
    """

    def __init__(self, host: StartedHost, arguments: Sequence[str], log: BinaryIO, warn: Callable[[str], None]) -> None:
        self.exit_code: int | None = None
        self._host_name = host.name
        self._log = log
        self._warn = warn
        self._process = subprocess.Popen(
            [*host.enter, *_WAIT_THEN_EXECUTE, *arguments],
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=log,
            stderr=log,
            start_new_session=True,  # Ctrl-C goes only to the launcher
        )

    def start(self) -> None:
        """Lets the command run."""
        assert self._process.stdin
        with suppress(BrokenPipeError), self._process.stdin:  # `check` reports a shell that has ended already
            self._process.stdin.write(b"\n")

    def check(self) -> None:
        """Notes whether the command has ended, and warns once if it has failed."""
        if self.exit_code is not None or (code := self._process.poll()) is None:
            return
        self.exit_code = shell_exit_code(code)
        if self.exit_code:
            last_line = self._last_line()
            output = f"Its last line was {quoted(last_line)}" if last_line else "It printed nothing"
            self._warn(f"the command of host {quoted(self._host_name)} exited with code {self.exit_code}. {output}")

    def terminate(self) -> None:
        """Asks the command to end."""
        self._process.send_signal(signal.SIGTERM)
        self._process.send_signal(signal.SIGCONT)  # in case it is suspended

    def wait_or_kill(self, deadline_s: float) -> None:
        """Waits for the command to end, and kills it if it has not by this time of `time.monotonic`."""
        with self._process:
            try:
                self._process.wait(max(deadline_s - time.monotonic(), 0.0))
            except subprocess.TimeoutExpired:
                self._process.send_signal(KILL_PROGRAM)

    def _last_line(self) -> str:
        size = os.fstat(self._log.fileno()).st_size
        tail = os.pread(self._log.fileno(), _TAIL_BYTES, max(size - _TAIL_BYTES, 0))
        lines = tail.decode(errors="replace").strip().splitlines()
        return lines[-1] if lines else ""


def command_notes(hosts: Sequence[Host]) -> list[str]:
    """Returns a line for each command, to be shown before it runs, as a scenario may be somebody else's."""
    return [f"host {host.name} will run: {host.shown_command}" for host in hosts if host.arguments]


class ShownCommands:
    """Prints the commands of hosts on standard error before they run, each only once."""

    def __init__(self) -> None:
        self._shown: set[str] = set()

    def show(self, hosts: Sequence[Host]) -> None:
        """Prints those of the hosts' commands that have not been shown."""
        for line in command_notes(hosts):
            if line not in self._shown:
                self._shown.add(line)
                print(line, file=sys.stderr, flush=True)


def end_commands(commands: Sequence[HostCommand]) -> None:
    """Ends the commands that are still running, after a moment in which they can write out what they have."""
    for command in commands:
        command.terminate()
    deadline_s = time.monotonic() + _GRACE_WALL_S
    for command in commands:
        command.wait_or_kill(deadline_s)

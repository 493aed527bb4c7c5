"""Runs a program in a host's container with `docker exec`, and passes signals on to it, which `docker exec` does not.

So the program can be interrupted or killed through this process, as if it were this process.
"""

import os
import signal
import subprocess
import sys
from contextlib import suppress

from netloop.deploy.hosts.started_host import KILL_PROGRAM, shell_exit_code
from netloop.deploy.reaper import Reaper

_POLL_WALL_S = 0.05
_PASSED_SIGNALS = signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT
# Docker does not tell a program's id within its container, so the shell that becomes the program notes it in a file's
# name. The program leads a process group, and the whole group gets the signal.
_START_SCRIPT = ': > "$1.$$"; shift; exec "$@"'
_SIGNAL_SCRIPT = 'for file in "$1".*; do kill -"$2" -"${file##*.}"; done'


def main(docker: str, engine_address: str, container: str, streams: str, *program: str) -> int:
    """Returns the program's exit code. `streams` is "terminal" or "pipes"."""
    docker_exec = [docker, "--host", engine_address, "exec"]
    marker = f"/dev/shm/.netloop-{os.urandom(8).hex()}"  # any user of any image can write there
    in_terminal = streams == "terminal"

    def signal_command(number: int) -> list[str]:
        return [*docker_exec, container, "sh", "-c", _SIGNAL_SCRIPT, "netloop", marker, str(int(number))]

    received: list[int] = []
    for number in _PASSED_SIGNALS:
        signal.signal(number, lambda number, frame: received.append(number))
    signal.signal(KILL_PROGRAM, signal.SIG_DFL)  # it ends this process, and the reaper then kills the program
    reaper = Reaper(signal_command(signal.SIGKILL))
    client = subprocess.Popen(
        [*docker_exec, "-it" if in_terminal else "-i", container, "sh", "-c", _START_SCRIPT, "sh", marker, *program],
        env=os.environ | {"DOCKER_CLI_HINTS": "false"},
        # A signal to this process's group must not end the client, which still has the program's last output to copy.
        # In a terminal the client passes Ctrl-C on as a key, and must hear when the window's size changes.
        start_new_session=not in_terminal,
    )
    code = None
    while code is None:
        with suppress(subprocess.TimeoutExpired):
            code = client.wait(_POLL_WALL_S)
        # This fails, and is tried again, if the program has not yet started.
        if received and _succeeds(signal_command(received[0])):
            del received[0]
    if code < 0:  # a signal ended the client but not the program, as when the reader of its output has gone
        _succeeds(signal_command(-code))
    reaper.dismiss()
    return shell_exit_code(code)


def _succeeds(command: list[str]) -> bool:
    done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, start_new_session=True, check=False)
    return done.returncode == 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))

"""`netloop run --detach`, which leaves a run going in the background.

The command that the user typed starts the same command again in a new session. That second process is the launcher.
It shares the terminal until the run has started, so that the user sees any error. Then it closes its output and writes
a byte to a pipe, upon which the first process exits.
"""

import os
import signal
import subprocess
import sys
from collections.abc import Sequence

_PIPE_VARIABLE = "NETLOOP_DETACHED"  # holds the file descriptor of the pipe's writing end


def is_launcher() -> bool:
    """Returns whether this process was started by `start_launcher`."""
    return _PIPE_VARIABLE in os.environ


def start_launcher(arguments: Sequence[str]) -> int:
    """Starts the launcher, and returns 0 once its run has started. If it ends before that, returns its exit code."""
    read_end, write_end = os.pipe()
    launcher = subprocess.Popen(
        [sys.executable, "-P", "-m", "netloop", *arguments],
        stdin=subprocess.DEVNULL,
        env=os.environ | {_PIPE_VARIABLE: str(write_end)},
        pass_fds=[write_end],
        start_new_session=True,
    )
    os.close(write_end)
    # The launcher is in another session, so the terminal's Ctrl-C does not reach it by itself.
    for signal_number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(signal_number, lambda number, frame: launcher.send_signal(number))
    if os.read(read_end, 1):
        return 0
    return launcher.wait()


def take_pipe() -> int:
    """Returns the launcher's end of the pipe, and hides it from the processes that the launcher starts."""
    pipe = int(os.environ.pop(_PIPE_VARIABLE))
    os.set_inheritable(pipe, False)
    return pipe


def release_terminal(pipe: int) -> None:
    """Sends the launcher's further output to /dev/null, and tells the first process that it can exit."""
    for descriptor in (1, 2):  # standard output and standard error
        os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)
    os.write(pipe, b"!")

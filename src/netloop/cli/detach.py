"""`--detach`: the same command runs in a session of its own, and lets go of the terminal once the run has started."""

import os
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Sequence

_VARIABLE = "NETLOOP_DETACHED"  # the pipe on which the launcher says that it has started


def is_launcher() -> bool:
    return _VARIABLE in os.environ


def start_launcher(arguments: Sequence[str]) -> int:
    reading, writing = os.pipe()
    launcher = subprocess.Popen(
        [sys.executable, "-P", "-m", "netloop", *arguments],
        stdin=subprocess.DEVNULL,
        env=os.environ | {_VARIABLE: str(writing)},
        pass_fds=[writing],
        start_new_session=True,
    )
    os.close(writing)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda number, frame: launcher.send_signal(number))
    return 0 if os.read(reading, 1) else launcher.wait()


def let_go_when(started: Callable[[], bool], last_words: Callable[[], None], ended: threading.Event) -> None:
    pipe = int(os.environ.pop(_VARIABLE))
    os.set_inheritable(pipe, False)
    while not started():
        if ended.wait(0.02) and not started():
            return
    last_words()
    for stream in (1, 2):
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
    os.write(pipe, b"!")

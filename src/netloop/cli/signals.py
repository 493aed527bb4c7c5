"""Ctrl-C asks for an orderly stop."""

import os
import signal
from collections.abc import Callable

_IMPATIENT = 3  # this many times, and the work is dropped where it is
_GRACE_WALL_S = 60  # a program that sends SIGTERM may send nothing more


def stop_on_signals(stop: Callable[[], None]) -> list[int]:
    """Gives the list of signals that have come."""
    came: list[int] = []

    def handle(number: int, frame: object) -> None:
        came.append(number)
        if len(came) >= _IMPATIENT:
            raise KeyboardInterrupt
        if len(came) == _IMPATIENT - 1:
            os.write(2, b"\nStopping. Once more drops it where it is, as for an agent that loops without an await.\n")
        if number == signal.SIGTERM:
            signal.alarm(_GRACE_WALL_S)  # which ends the process
        stop()

    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if number == signal.SIGINT or signal.getsignal(number) != signal.SIG_IGN:  # nohup keeps its meaning
            signal.signal(number, handle)
    return came

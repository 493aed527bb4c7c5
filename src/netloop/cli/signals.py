"""Turns Ctrl-C, SIGTERM and SIGHUP into an orderly stop, so that a command can still write its results."""

import os
import signal
from collections.abc import Callable, Sequence

_SIGNALS_TO_ABORT = 3
_SIGTERM_GRACE_WALL_S = 60
_ABORT_HINT = b"\nStopping. Press Ctrl-C once more to quit at once, with no summary.\n"


def stop_on_signals(stop: Callable[[], None]) -> list[int]:
    """Installs handlers that call `stop`, and returns a list to which they append the number of each signal.

    The third signal raises KeyboardInterrupt instead. After a SIGTERM, the process has a minute left to end by itself.
    """
    received: list[int] = []

    def handle(number: int, frame: object) -> None:
        received.append(number)
        if len(received) >= _SIGNALS_TO_ABORT:
            raise KeyboardInterrupt
        if len(received) == _SIGNALS_TO_ABORT - 1:
            os.write(2, _ABORT_HINT)  # `print` is not safe in a handler, which may have interrupted another `print`
        if number == signal.SIGTERM:
            # A program that sends SIGTERM may never send a second signal. SIGALRM has no handler, and ends the process.
            signal.alarm(_SIGTERM_GRACE_WALL_S)
        stop()

    signal.signal(signal.SIGINT, handle)
    for number in (signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) != signal.SIG_IGN:  # a signal that is ignored, as under nohup, stays ignored
            signal.signal(number, handle)
    return received


def exit_code_after(signals: Sequence[int]) -> int:
    """Returns the exit code of a command that these signals stopped: 128 plus the first one's number, as in a shell."""
    return 128 + signals[0]

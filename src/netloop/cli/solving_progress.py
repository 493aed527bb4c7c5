"""Tells the user, on standard error, what a command is solving while that takes long."""

import time
from collections.abc import Callable

from netloop.cli.output import print_status

_INTERVAL_WALL_S = 2.0


def solving_progress() -> Callable[[str, int, int], None]:
    """Returns a function for `Optima.on_progress`, which prints a line every few seconds."""
    last_line_wall_s = time.monotonic()

    def report(what: str, done: int, total: int) -> None:
        nonlocal last_line_wall_s
        if time.monotonic() - last_line_wall_s >= _INTERVAL_WALL_S:
            last_line_wall_s = time.monotonic()
            print_status(f"solving for {what}: {done:,} of {total:,} stretches")

    return report

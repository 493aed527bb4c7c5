"""Shows the progress of long work on standard error: as a bar in a terminal, and elsewhere as a line for each tenth."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

from netloop.cli.output import print_status


@contextmanager
def progress_bar(initial_label: str) -> Iterator[Callable[[float, str], None]]:
    """Yields a function `update(done, label)`, where `done` runs from 0 to 1. The time left is added to the label."""
    is_terminal = sys.stderr.isatty()
    time_left = _TimeLeft()
    printed_tenths = 0
    columns = BarColumn(), TaskProgressColumn(), TextColumn("{task.description}", markup=False)
    with Progress(*columns, console=Console(stderr=True), transient=True, disable=not is_terminal) as bar:
        task = bar.add_task(initial_label, total=1)

        def update(done: float, label: str) -> None:
            nonlocal printed_tenths
            left_s = time_left.estimate_s(done)
            if left_s is not None:
                label += f", {left_s // 60}:{left_s % 60:02} left"
            bar.update(task, completed=done, description=label)
            tenths = int(done * 10)
            if not is_terminal and tenths > printed_tenths:
                printed_tenths = tenths
                print_status(f"{done:4.0%}  {label}")

        yield update


class _TimeLeft:
    """Extrapolates from the pace since the first update, so that start-up and resumed work do not distort it."""

    def __init__(self) -> None:
        self._first_done: float | None = None
        self._first_wall_s = 0.0

    def estimate_s(self, done: float) -> int | None:
        """Returns the seconds that remain, or None if there has been no progress yet or the work is complete."""
        if self._first_done is None:
            self._first_done = done
            self._first_wall_s = time.monotonic()
        if not self._first_done < done < 1:
            return None
        return round((1 - done) * (time.monotonic() - self._first_wall_s) / (done - self._first_done))

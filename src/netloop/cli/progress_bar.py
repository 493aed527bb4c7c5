"""Progress on standard error: a bar in a terminal, and a line for each tenth elsewhere."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn


@contextmanager
def progress_bar(first_words: str) -> Iterator[Callable[[float, str], None]]:
    """Call what it gives with the share that is done, and a few words."""
    terminal, tenths, first = sys.stderr.isatty(), 0, None
    columns = BarColumn(), TaskProgressColumn(), TextColumn("{task.description}", markup=False)
    with Progress(*columns, console=Console(stderr=True), transient=True, disable=not terminal) as bar:
        task = bar.add_task(first_words, total=1)

        def show(done: float, words: str) -> None:
            nonlocal tenths, first
            first = first or (done, time.monotonic())
            if first[0] < done < 1:
                left_s = round((1 - done) * (time.monotonic() - first[1]) / (done - first[0]))
                words += f", {left_s // 60}:{left_s % 60:02} left"
            bar.update(task, completed=done, description=words)
            if not terminal and int(done * 10) > tenths:
                tenths = int(done * 10)
                print(f"{done:4.0%}  {words}", file=sys.stderr)

        yield show

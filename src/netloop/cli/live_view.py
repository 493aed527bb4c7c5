"""Shows a run as it goes, on standard error: a panel in a terminal, and plain lines elsewhere."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress

from netloop.agents.scoring.numbers import readable
from netloop.deploy.run import Run

_LOOK_WALL_S = 0.25
_LINES_A_RUN = 30
_LINE_WALL_S = 1.0, 5.0  # the least and the most time between plain lines
_BAR = 30


@contextmanager
def live_view(run: Run) -> Iterator[None]:
    plan, ended = run.plan, threading.Event()
    workers = "containers" if plan.runtime == "docker" else "processes"
    where = "in virtual time" if plan.speed is None else f"in {plan.workers} {workers} at {plan.speed:g}×"
    _say(f"{plan.scenario.name}: {plan.scenario.protocol.name} on {len(plan.scenario.network.nodes)} nodes, {where}")
    with ExitStack() as stack:
        show = _panel(run, stack) if sys.stderr.isatty() else _lines(run)

        def watch() -> None:
            while not ended.wait(_LOOK_WALL_S):
                say_notes(run)
                show()

        watcher = threading.Thread(target=watch, daemon=True)
        watcher.start()
        stack.callback(watcher.join)
        stack.callback(ended.set)
        yield


def say_notes(run: Run) -> None:
    while run.progress.notes:
        _say(run.progress.notes.pop(0))


def _say(line: str) -> None:
    with suppress(OSError):  # a closed terminal must not cost the run its folder
        print(line, file=sys.stderr, flush=True)


def _sampled(run: Run) -> bool:
    """Whether every node has recorded something. Until then, the cost would be that of a part of the network."""
    return bool(run.progress.latest) and run.progress.time_s >= run.plan.scenario.sample_s


def _glance(run: Run) -> tuple[str, dict[str, float]]:
    progress = run.progress
    snapshot = run.evaluator.snapshot(progress.time_s, progress.latest)
    readings = dict(snapshot.readings)
    if progress.lateness_p99_s is not None:
        readings["lateness p99"] = f"{progress.lateness_p99_s * 1000:.0f} ms"
    return "  ".join(f"{name} {value}" for name, value in readings.items()), dict(snapshot.loads)


def _clock(run: Run) -> str:
    total = readable(run.plan.scenario.duration_s)
    return f"{readable(run.progress.time_s):>{len(total)}} / {total} s"


def _lines(run: Run) -> Callable[[], None]:
    shown_s, shown_wall_s, announced = 0.0, time.monotonic(), False

    def show() -> None:
        nonlocal shown_s, shown_wall_s, announced
        if run.progress.started and run.plan.speed and not announced:
            announced = True
            _say("emulation started")
        time_s, waited_s = run.progress.time_s, time.monotonic() - shown_wall_s
        far = time_s - shown_s >= run.plan.scenario.duration_s / _LINES_A_RUN
        if _sampled(run) and time_s > shown_s and waited_s >= _LINE_WALL_S[0 if far or not shown_s else 1]:
            shown_s, shown_wall_s = time_s, time.monotonic()
            readings, loads = _glance(run)
            busiest = ", ".join(f"{link} {load:.0%}" for link, load in list(loads.items())[:2])
            _say(f"{_clock(run)}  {readings}  busiest {busiest}")

    return show


def _panel(run: Run, stack: ExitStack) -> Callable[[], None]:
    from rich.console import Console, Group
    from rich.live import Live
    from rich.progress_bar import ProgressBar
    from rich.table import Table
    from rich.text import Text

    live = stack.enter_context(
        Live(console=Console(stderr=True), auto_refresh=False, transient=True, redirect_stdout=False)
    )

    def show() -> None:
        progress, rows = run.progress, Table.grid(padding=(0, 2))
        if not _sampled(run):
            live.update(Text("starting…"), refresh=True)
            return
        readings, loads = _glance(run)
        state = "stopping" if progress.stop.is_set() else "time"
        rows.add_row(
            state, ProgressBar(run.plan.scenario.duration_s, progress.time_s, _BAR, complete_style="cyan"), _clock(run)
        )
        for link, load in loads.items():
            style = "red" if load > 1 else "yellow" if load > 0.85 else "blue"
            rows.add_row(
                Text(link), ProgressBar(1, load, _BAR, complete_style=style, finished_style=style), f"{load:4.0%} load"
            )
        live.update(Group(Text(), Text(readings, style="bold"), rows), refresh=True)

    return show

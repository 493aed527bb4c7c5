"""Shows a run's progress on standard error: as a panel in a terminal, and as plain lines in a file or a pipe."""

import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress

from netloop.agents.registry import over_added_paths
from netloop.agents.scoring import numbers
from netloop.agents.scoring.numbers import readable
from netloop.analysis.alongside import alongside
from netloop.deploy.plan import Plan
from netloop.deploy.run import Run
from netloop.emulator import accounting
from netloop.topologies.scenario import protocol_label

_LONG_RUN_MINUTES = 10
_REFRESH_WALL_S = 0.25
# The readings of a large network take long to compute, so its view waits longer, and leaves the CPU to the run.
_MAX_CPU_SHARE = 0.02
_MAX_REFRESH_WALL_S = 5.0

# A run gets about this many plain lines, as far as the limits on the time between two lines allow.
_LINES_PER_RUN = 30
_MIN_LINE_INTERVAL_WALL_S = 1.0
_MAX_LINE_INTERVAL_WALL_S = 5.0
_SCORING_LINE_INTERVAL_WALL_S = 2.0

_BAR_WIDTH = 30  # characters
_HIGH_LOAD = 0.85


@contextmanager
def live_view(run: Run) -> Iterator[None]:
    """Prints a heading, and then shows the run's progress from a thread until the block ends."""
    _print_line(_heading(run.plan))
    with ExitStack() as stack:
        refresh = stack.enter_context(_panel(run)) if sys.stderr.isatty() else _PlainLines(run).refresh

        def keep_refreshing(ended: threading.Event) -> None:
            wait_s = _REFRESH_WALL_S
            while not ended.wait(wait_s):
                began_s = time.thread_time()
                print_notes(run)
                refresh()
                took_s = time.thread_time() - began_s
                wait_s = min(max(took_s / _MAX_CPU_SHARE, _REFRESH_WALL_S), _MAX_REFRESH_WALL_S)

        with alongside(keep_refreshing):
            yield


def print_notes(run: Run) -> None:
    """Prints, and removes, the notes that the runtime has left for the user since the last call."""
    while run.progress.notes:
        _print_line(run.progress.notes.pop(0))


class _PlainLines:
    """Prints a line of readings now and then, for output that cannot be redrawn."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self._announced_start = False
        self._last_line_s = 0.0  # in emulated time; 0 until the first line
        self._last_line_wall_s = time.monotonic()
        self._scoring_line_wall_s = 0.0
        self._scoring_line = ""

    def refresh(self) -> None:
        run = self._run
        if run.progress.started and run.plan.speed and not self._announced_start:
            self._announced_start = True
            _print_line("emulation started")
        if run.progress.scoring:
            self._refresh_scoring(run.progress.scoring)
            return
        time_s = run.progress.time_s
        if _has_progress(run) and self._line_is_due(time_s):
            self._last_line_s = time_s
            self._last_line_wall_s = time.monotonic()
            readings, loads = _readings_and_loads(run)
            line = f"{_clock_text(run)}  {readings}"
            if loads:
                line += "  busiest " + ", ".join(f"{link} {load:.0%}" for link, load in list(loads.items())[:2])
            _print_line(line)

    def _refresh_scoring(self, activity: str) -> None:
        now_s = time.monotonic()
        self._scoring_line_wall_s = self._scoring_line_wall_s or now_s  # scoring that is quick gets no line
        if activity != self._scoring_line and now_s - self._scoring_line_wall_s >= _SCORING_LINE_INTERVAL_WALL_S:
            self._scoring_line, self._scoring_line_wall_s = activity, now_s
            _print_line(activity)

    def _line_is_due(self, time_s: float) -> bool:
        if time_s <= self._last_line_s:
            return False
        waited_wall_s = time.monotonic() - self._last_line_wall_s
        is_first_line = not self._last_line_s
        has_advanced_enough = time_s - self._last_line_s >= self._run.plan.scenario.duration_s / _LINES_PER_RUN
        if is_first_line or has_advanced_enough:
            return waited_wall_s >= _MIN_LINE_INTERVAL_WALL_S
        return waited_wall_s >= _MAX_LINE_INTERVAL_WALL_S


@contextmanager
def _panel(run: Run) -> Iterator[Callable[[], None]]:
    """Yields a function that redraws the panel: the readings, a bar for the time, and one for each busy link."""
    # Only a terminal needs rich, which is slow to load.
    from rich.console import Console, Group
    from rich.live import Live
    from rich.progress_bar import ProgressBar
    from rich.table import Table
    from rich.text import Text

    with Live(console=Console(stderr=True), auto_refresh=False, transient=True, redirect_stdout=False) as live:

        def refresh() -> None:
            if run.progress.scoring or not _has_progress(run):
                live.update(Text(f"{run.progress.scoring or 'starting'}…"), refresh=True)
                return
            readings, loads = _readings_and_loads(run)
            rows = Table.grid(padding=(0, 2))
            label = "stopping" if run.progress.stop.is_set() else "time"
            time_bar = ProgressBar(run.plan.scenario.duration_s, run.progress.time_s, _BAR_WIDTH, complete_style="cyan")
            rows.add_row(label, time_bar, _clock_text(run))
            for link, load in loads.items():
                colour = _load_colour(load)
                load_bar = ProgressBar(1, load, _BAR_WIDTH, complete_style=colour, finished_style=colour)
                rows.add_row(Text(link), load_bar, f"{load:4.0%} load")
            live.update(Group(Text(), Text(readings, style="bold"), rows), refresh=True)

        yield refresh


def _heading(plan: Plan) -> str:
    if plan.speed is None:
        where = "in virtual time"
    else:
        one, several = ("container", "containers") if plan.runtime == "docker" else ("process", "processes")
        where = f"in {plan.workers} {one if plan.workers == 1 else several} at {plan.speed:g}×"
        if (minutes := plan.scenario.duration_s / plan.speed / 60) >= _LONG_RUN_MINUTES:
            where += f", which takes {minutes:,.0f} minutes"
    scenario = plan.scenario
    return f"{scenario.name}: {protocol_label(scenario.protocol)} on {len(scenario.network.nodes):,} nodes, {where}"


def _has_progress(run: Run) -> bool:
    """Returns whether there is something to show. In virtual time, even the first sample can take minutes."""
    return _has_full_sample(run) or (run.plan.speed is None and run.progress.time_s > 0)


def _has_full_sample(run: Run) -> bool:
    """Returns whether every node has recorded a sample. Until then, the cost would cover only part of the network."""
    return bool(run.progress.latest) and run.progress.time_s >= run.plan.scenario.sample_s


def _readings_and_loads(run: Run) -> tuple[str, dict[str, float]]:
    """Returns the protocol's latest readings as one line, and the offered load over capacity of the busiest links."""
    progress = run.progress
    if not _has_full_sample(run):
        return "no sample yet", {}
    snapshot = over_added_paths(run.evaluator, progress.latest).snapshot(progress.time_s, progress.latest)
    readings = _host_readings(run) | _tcp_readings(progress.latest) | dict(snapshot.readings)
    if progress.lateness_p99_s is not None:
        readings["lateness p99"] = f"{progress.lateness_p99_s * 1000:.0f} ms"
    if progress.tcp_lateness_p99 is not None:
        readings["TCP lateness p99"] = f"{progress.tcp_lateness_p99:.0%} of a round trip"
    if progress.host_lateness_p99_s is not None:
        readings["real packets' lateness p99"] = numbers.duration(progress.host_lateness_p99_s)
    return "  ".join(f"{name} {value}" for name, value in readings.items()), dict(snapshot.loads)


def _host_readings(run: Run) -> dict[str, str]:
    """Returns what the real hosts send together, if they have any demand."""
    demands, sent_bps = run.plan.scenario.host_demands, run.progress.latest.get("sent_bps", {})
    if not demands:
        return {}
    return {"hosts send": numbers.bit_rate(sum(sent_bps.get(demand, 0.0) for demand in demands))}


def _tcp_readings(latest: Mapping[str, Mapping[str, float]]) -> dict[str, str]:
    """Returns the longest queueing delay and round trip, if the run records them."""
    readings = {}
    for name, metric in (("queueing", accounting.LINK_WAIT), ("round trip", accounting.RTT)):
        if values_s := dict(latest.get(metric, {})):  # it is copied, because the run updates it from another thread
            readings[name] = numbers.duration(max(values_s.values()))
    return readings


def _clock_text(run: Run) -> str:
    """Returns the emulated time and the duration, such as " 42 / 600 s"."""
    duration = readable(run.plan.scenario.duration_s)
    return f"{readable(run.progress.time_s).rjust(len(duration))} / {duration} s"


def _load_colour(load: float) -> str:
    if load > 1:
        return "red"
    if load > _HIGH_LOAD:
        return "yellow"
    return "blue"


def _print_line(line: str) -> None:
    with suppress(OSError):  # the run must go on and write its folder even if the terminal has closed
        print(line, file=sys.stderr, flush=True)

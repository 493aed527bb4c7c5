"""The status of a run in progress, which the runtime shares with the other threads of the launcher."""

import math
import threading
import time
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from netloop.analysis.summary import RealHost
from netloop.deploy.hosts.started_host import StartedHost
from netloop.emulator.records import Chunk, Recorder

_STEP_WALL_S = 0.2
_MIN_STEP_PERIODS = 1e-6


@dataclass
class Progress:
    """How far a run has come. The runtime updates it, and views read it from other threads."""

    started: bool = False  # whether start-up is over and the emulation has begun
    start_wall_s: float = math.inf  # in real time, the `time.monotonic` of emulated time 0, once that is known
    speed: float | None = None  # known at the same time. It is the plan's, unless the machines are too far apart
    time_s: float = 0.0  # the emulated time that every node has reached
    latest: dict[str, dict[str, float]] = field(default_factory=dict)  # the last values, by metric and then by subject
    lateness_p99_s: float | None = None  # None in virtual time, and until the workers report progress
    tcp_lateness_p99: float | None = None  # as a share of a round trip; None unless TCP goes between workers
    host_lateness_p99_s: float | None = None  # of the packets of real hosts; None until there have been some
    hosts: dict[str, StartedHost] = field(default_factory=dict)  # the real hosts by name, once programs may start
    real_hosts: tuple[RealHost, ...] = ()  # what the summary would say of them now
    hosts_ended: bool = False  # whether the run has begun to end the programs on them
    scoring: str | None = None  # once the emulation has ended, what the launcher is working on
    notes: list[str] = field(default_factory=list)  # lines for the user; a view removes those that it has shown
    stop: threading.Event = field(default_factory=threading.Event)  # any thread may set it, to end the run early
    compiles: bool = False  # whether this run has begun to compile the event-driven packet kernel
    # Any thread may set the first. In real time, the runtime sets the second once all workers have loaded that kernel.
    wants_event_kernel: threading.Event = field(default_factory=threading.Event)
    has_event_kernel: threading.Event = field(default_factory=threading.Event)
    warn: Callable[[str], None] = warnings.warn  # any thread may call it, with a warning that cannot wait for the end

    def update_latest(self, chunks: Iterable[Chunk]) -> None:
        """Copies the last row of each chunk into `latest`."""
        for chunk in chunks:
            last_values = chunk.rows[-1, 1:].tolist()  # column 0 is the time
            self.latest.setdefault(chunk.metric, {}).update(zip(chunk.subjects, last_values, strict=True))


class ProgressSteps:
    """Steps a run in virtual time, in pieces of a fraction of a second of wall time, and keeps its progress current.

    One period can take minutes on fast packet links. The size of the steps has no effect on the records.
    """

    def __init__(self, step_to: Callable[[float], None], recorder: Recorder, progress: Progress, period_s: float):
        self._step_to = step_to
        self._recorder = recorder
        self._progress = progress
        self._min_step_s = self._step_s = _MIN_STEP_PERIODS * period_s
        self._max_step_s = 2 * period_s  # so that a whole period is one step, however its times are rounded
        self._now = 0.0
        self._stepped_wall_s = self._shown_wall_s = time.monotonic()

    def run_to(self, time_s: float) -> None:
        """Runs to this time. If that takes long, a request to stop ends it sooner."""
        while self._now < time_s:
            self._now = min(self._now + self._step_s, time_s)
            self._step_to(self._now)
            wall_s = time.monotonic()
            took_wall_s, self._stepped_wall_s = wall_s - self._stepped_wall_s, wall_s
            if took_wall_s > _STEP_WALL_S:
                self._step_s = max(self._step_s * _STEP_WALL_S / took_wall_s, self._min_step_s)
            elif self._step_s < self._max_step_s:
                self._step_s *= 2
            if wall_s - self._shown_wall_s > _STEP_WALL_S:
                self._shown_wall_s = wall_s
                self._show()
                if self._progress.stop.is_set():
                    return

    def _show(self) -> None:
        for metric, values in self._recorder.latest().items():
            self._progress.latest.setdefault(metric, {}).update(values)
        self._progress.time_s = self._now

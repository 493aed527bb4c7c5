"""A run in virtual time that its caller steps. The `virtual` runtime and sweeps are loops around it."""

import math
import os
import signal
import threading
import time
import warnings
import weakref
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import Any, Self

from netloop.agents.idle_events import idle_event_warning
from netloop.agents.registry import agents_of, evaluator_of
from netloop.agents.scoring.evaluator import Evaluator
from netloop.agents.scoring.sample_scorecard import METRICS as SAMPLE_METRICS
from netloop.agents.scoring.sample_scorecard import Row
from netloop.analysis.conclusion import write_summary_and_report
from netloop.analysis.evaluated_run import EvaluatedRun, evaluate_run
from netloop.analysis.folder import RunFolder
from netloop.analysis.manifest import Manifest
from netloop.analysis.store import RecordWriter
from netloop.analysis.stored_run import StoredRun
from netloop.analysis.summary import RunStatus, finite_metrics
from netloop.analysis.trace import trace_budget
from netloop.deploy.gc_tuning import rare_collections
from netloop.deploy.injection import check_at_its_time, checked_event, timed_event
from netloop.deploy.scenario_file import save_scenario
from netloop.emulator.clock.loop import EmulatedLoop
from netloop.emulator.clock.stall_watch import Stall, StallWarner, StallWatch
from netloop.emulator.control.message_stats import TRACE_PREFIX
from netloop.emulator.records import BOOKKEEPING, Chunk, Recorder
from netloop.emulator.series import records_from_chunks
from netloop.emulator.world import World
from netloop.loader import dotted_settings, event_table, load_scenario, to_file_value
from netloop.topologies import schema
from netloop.topologies.errors import InputError, RunError
from netloop.topologies.events import Event
from netloop.topologies.host_checks import refuse_hosts
from netloop.topologies.imported.trace_file import with_trace_loaded
from netloop.topologies.reader import Source
from netloop.topologies.scenario import Scenario
from netloop.topologies.units import Seconds

_MAX_STEP_DENOMINATOR = 10**6
_JUST_AFTER_START_S = 1e-9  # a scenario file cannot hold the next representable time after 0


class Simulation:
    """A run in virtual time that you step yourself. It writes nothing unless you call `save`.

    The arguments are those of `netloop.load`. Use it as a context manager, which ends the agents when the block ends:

        with netloop.Simulation("mci", asynchrony={"loss": 0.1}) as simulation:
            simulation.advance(30)
            simulation.inject("link", link=("3", "12"), up=False)
            simulation.advance(60)
            print(simulation.metrics()["gap"])

    The records are those of `netloop.run(..., runtime="virtual")` with the same seed and events. They depend neither
    on the size of the steps nor on how often you look. An agent that holds up emulated time for 5 s, or whose inbox
    overflows, gives a UserWarning.
    """

    def __init__(self, scenario: Source, settings: Mapping[str, Any] | None = None, **keys: Any) -> None:
        self._assumed: tuple[str, ...] = ()
        self._warnings: tuple[str, ...] = ()
        # The loader also refuses a stored run's scenario whose congestion controls were never loaded.
        if settings or keys or not isinstance(scenario, Scenario) or scenario.lacks_transport_classes:
            loaded = load_scenario(scenario, dotted_settings(settings, keys))
            for warning in loaded.warnings:
                warnings.warn(warning, stacklevel=2)
            scenario, self._assumed, self._warnings = loaded.scenario, loaded.assumed, loaded.warnings
        refuse_hosts(scenario, "a Simulation")
        self._scenario = scenario
        self._evaluator: Evaluator | None = None
        agents = agents_of(scenario)
        self._agent_count = len(agents)
        with rare_collections():  # packet links import numba here, and may compile their kernel
            self._world = World(scenario, agents, set(scenario.network.nodes), bus=None)
        self._world.control.stats.trace_budget = trace_budget(scenario)
        self._stall_warner = StallWarner(warnings.warn)
        self._stall_watch = StallWatch(self._world.loop, self._stall_warner.note)
        self._close_world = weakref.finalize(self, _close, self._world, self._stall_watch)  # also without `close`
        self._started = False
        self._now = 0.0
        self._sum_of_steps_s = Fraction(0)
        self._wall_s = 0.0
        self._error: str | None = None

    @property
    def now(self) -> float:
        """The emulated time, in seconds since the start."""
        return self._now

    @property
    def finished(self) -> bool:
        """Whether `now` has reached the scenario's duration."""
        return self._now >= self._scenario.duration_s

    def advance(self, seconds: float | str) -> None:
        """Runs everything that is due within the next `seconds`, which is a number or a text such as "200ms".

        It adds exactly that much to `now`, but never goes beyond the scenario's duration.
        Raises RunError if an agent fails, and InputError if the simulation had already finished. After a failure or
        Ctrl-C it cannot go on, but `observe`, `metrics` and `save` still work.
        """
        step_s: float = schema.read(Seconds, to_file_value(seconds), "seconds")
        duration_s = self._scenario.duration_s
        if self.finished and step_s > 0:
            raise InputError(f"the simulation ended at {duration_s:g} s. Give it a longer duration.", "seconds")
        self._sum_of_steps_s += _as_fraction(step_s)
        overflow_warnings = self._world.control.warnings
        already_given = len(overflow_warnings)
        with self._running():
            self._step_to(min(float(self._sum_of_steps_s), duration_s))
        for warning in overflow_warnings[already_given:]:
            warnings.warn(warning, stacklevel=2)

    def inject(self, kind: str, **keys: Any) -> float:
        """Adds an event, and returns the emulated time at which it takes effect. That is now, unless you give `at`.

        `kind` and the keys are those of a scenario's `[[events]]`. Python reserves the words `for` and `from`, so
        write those keys as `for_` and `from_`.

        An event that takes effect now comes after whatever the agents have already done at this instant.
        Raises InputError, and changes nothing, if the event does not fit the scenario.
        """
        self._check_usable()
        table = event_table(kind, keys)
        if "file" in table:
            table = with_trace_loaded(table, Path, "file")
        event = timed_event(self._scenario, checked_event(self._scenario, table), self._now, self._now)
        at_s = event.at_s
        if self._started and at_s <= self._world.loop.now:
            # Agents have already acted at this instant. The next representable time keeps that order in a replay.
            event = replace(event, at_s=max(math.nextafter(self._world.loop.now, math.inf), _JUST_AFTER_START_S))
        check_at_its_time(self._scenario, event)
        if warning := idle_event_warning(self._scenario, [event]):
            warnings.warn(warning, stacklevel=2)
        self._schedule(event)
        return at_s

    def observe(self) -> dict[str, dict[str, float]]:
        """Returns the last value of each series, by metric and then by subject, as in `["utilisation"]["a→b"]`.

        It holds what the agents have recorded, and the last sample of the links and demands. Samples are taken every
        `record_every`, which is usually the protocol's period, so links and demands first appear after that time.
        """
        latest = self._world.recorder.latest()
        return {
            name: values
            for name, values in latest.items()
            if not (name in BOOKKEEPING or name.startswith(TRACE_PREFIX))
        }

    def metrics(self) -> dict[str, float | None]:
        """Returns the `metrics` of a run's summary, from the start to the last sample. An unknown value is None.

        Each call scores the whole run so far. Use `observe` to look at every step.
        """
        return finite_metrics(self._evaluate().evaluation.metrics)

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Writes the run so far into a new or empty folder, with its summary and report, and returns that folder.

        The folder's scenario includes the injected events. The simulation can go on afterwards.
        Raises InputError if the folder is not empty, and RunError if it cannot be written.
        """
        run_folder = RunFolder.claim(Path(folder), self._scenario.name)
        try:
            save_scenario(self._scenario, run_folder)
            manifest = Manifest.of(self._scenario, self._assumed, self._warnings)
            with RecordWriter(run_folder.records, manifest) as writer:
                writer.write(self._chunks(), self._run_status())
            stored_run = StoredRun.scored_by(self._current_evaluator(), run_folder)
            summary = stored_run.make_summary(self._run_status(), self._wall_s)
            write_summary_and_report(stored_run, summary)
        except OSError as error:
            raise RunError(f"{error.filename or run_folder.path}: {error.strerror}. Save it elsewhere.") from None
        return run_folder.path

    def close(self) -> None:
        """Ends the agents. `observe`, `metrics` and `save` still work afterwards."""
        self._close_world()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<simulation of {self._scenario.name} at {self._now:g} s of {self._scenario.duration_s:g} s>"

    @contextmanager
    def _running(self) -> Iterator[None]:
        """Prepares for calls of `_step_to`. Preparing costs as much as a short step, so a loop does it only once."""
        self._check_usable()
        if not self._started:
            # The world starts this late so that events injected before the first step act as the scenario's own do.
            self._started = True
            self._world.start()
        self._world.loop.hears_ctrl_c = _hears_ctrl_c()
        began_s = time.monotonic()
        try:
            with self._world.loop.running(), rare_collections():
                yield
        except BaseException as error:
            # Ctrl-C also ends the run: it cuts a callback off halfway, so going on would give wrong results.
            self._now = self._world.loop.now
            self._error = str(error) if isinstance(error, RunError) else f"it was interrupted at {self._now:g} s"
            raise
        finally:
            self._wall_s += time.monotonic() - began_s

    def _step_to(self, time_s: float) -> None:
        """Runs everything that is due up to and including this time. Call it inside `_running`."""
        self._world.loop.step(time_s)
        self._now = time_s

    def _schedule(self, event: Event) -> None:
        """Adds an event that has already been checked and given its time."""
        self._scenario = replace(self._scenario, events=(*self._scenario.events, event))
        self._evaluator = None
        self._world.add_event(event)

    def _run_status(self) -> RunStatus:
        """Returns the message counts and the warnings so far, and the error that ended the run, if one did."""
        control = self._world.control
        return RunStatus(
            runtime="virtual", messages=replace(control.counts), error=self._error, warnings=tuple(control.warnings)
        )

    def _pending_chunks(self) -> Iterator[Chunk]:
        """Returns the statistics that have built up since the world last recorded them."""
        pending = Recorder()
        self._world.write_pending(pending)
        return pending.take()

    def _chunks(self) -> Iterator[Chunk]:
        yield from self._world.recorder.peek()
        yield from self._pending_chunks()

    def _evaluate(self) -> EvaluatedRun:
        return evaluate_run(records_from_chunks(self._chunks()), self._current_evaluator())

    def _current_evaluator(self) -> Evaluator:
        """Returns the same evaluator until an event is added, because it keeps the optima that it has solved for."""
        if self._evaluator is None:
            self._evaluator = evaluator_of(self._scenario)
        return self._evaluator

    def _check_usable(self) -> None:
        if self._error:
            raise RunError(f"the simulation cannot go on, because {self._error}")
        if not self._close_world.alive:
            raise RunError("the simulation is closed. Step it inside its `with` block, or make a new one.")


class StreamingSimulation(Simulation):
    """A Simulation for the `virtual` runtime, which moves the records into the run folder as the run goes on.

    It gives that runtime the private methods below, which do not check their arguments. Once records have been taken
    from `recorder`, `observe`, `metrics` and `save` no longer see them.
    """

    running = Simulation._running
    step_to = Simulation._step_to
    schedule = Simulation._schedule
    run_status = Simulation._run_status
    pending_chunks = Simulation._pending_chunks

    @property
    def agent_count(self) -> int:
        """How many agents the protocol has."""
        return self._agent_count

    @property
    def recorder(self) -> Recorder:
        """The records that have not been taken yet."""
        return self._world.recorder

    @property
    def loop(self) -> EmulatedLoop:
        """The loop on which the agents run."""
        return self._world.loop

    @property
    def stall(self) -> Stall | None:
        """The agent that is holding up emulated time, if one is."""
        return self._stall_watch.stall

    def warn_of_stalls_with(self, warn: Callable[[str], None]) -> None:
        """Sends the warnings about stalls to this function, in place of Python's `warnings`."""
        self._stall_warner.warn = warn

    def abandon(self) -> None:
        """Makes sure that the loop is never stepped again, not even to end the agents when Python exits."""
        self._close_world.detach()
        self._stall_watch.close()


class SampledSimulation(Simulation):
    """A Simulation for `netloop.envs`, which hands out each sample as it is recorded. It still keeps all records."""

    def __init__(self, scenario: Scenario, assumed: tuple[str, ...], warned: tuple[str, ...]) -> None:
        """`assumed` and `warned` are what loading the scenario gave. A saved run lists them."""
        super().__init__(scenario)
        self._assumed, self._warnings = assumed, warned
        self._handed_out: dict[tuple[str, tuple[str, ...]], int] = {}  # how many values, by metric and subjects
        self._world.control.stats.trace_budget = 0  # tracing each message would take a twentieth of a step

    def samples_until(self, time_s: float) -> list[tuple[float, list[Row]]]:
        """Runs up to this time, or to the end. Returns the time and the rows of each new sample, in order."""
        with self._running():
            self._step_to(min(time_s, self._scenario.duration_s))
        samples: dict[float, list[Row]] = {}
        # Reading the recorder's own arrays saves a tenth of a short step, against taking chunks and keeping those.
        for key, values in self._world.recorder.arrays().items():
            metric, subjects = key
            if metric in SAMPLE_METRICS:
                width = 1 + len(subjects)
                for start in range(self._handed_out.get(key, 0), len(values), width):
                    row = metric, subjects, values[start + 1 : start + width]
                    samples.setdefault(values[start], []).append(row)
                self._handed_out[key] = len(values)
        return sorted(samples.items())


def _close(world: World, stall_watch: StallWatch) -> None:
    try:
        world.close()  # an agent can also stall as it is cancelled
    finally:
        stall_watch.close()


def _hears_ctrl_c() -> bool:
    """Returns whether Ctrl-C can raise KeyboardInterrupt in this thread."""
    return threading.current_thread() is threading.main_thread() and signal.getsignal(signal.SIGINT) != signal.SIG_IGN


def _as_fraction(seconds: float) -> Fraction:
    """Returns the simple fraction that a step stands for, such as 1/10 or 1/3, or else its exact value.

    Added as floats, ten steps of 0.1 s would end just before 1 s, and miss what is due then.
    """
    simple = Fraction(seconds).limit_denominator(_MAX_STEP_DENOMINATOR)
    return simple if float(simple) == seconds else Fraction(seconds)


def simulate(scenario: Scenario) -> tuple[EvaluatedRun, RunStatus]:
    """Runs a whole scenario in memory and scores it, as a sweep does. Raises RunError if an agent fails."""
    with Simulation(scenario) as simulation:
        simulation._world.control.stats.trace_budget = 0  # nothing will read the trace of each message
        simulation.advance(scenario.duration_s)
        return simulation._evaluate(), simulation._run_status()

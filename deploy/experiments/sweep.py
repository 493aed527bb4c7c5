"""Runs every combination of some settings, on the same seeds."""

import fcntl
import hashlib
import math
import os
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import contextmanager
from dataclasses import dataclass, field
from importlib.metadata import version
from itertools import islice
from pathlib import Path
from typing import Any

from netloop.agents import registry
from netloop.analysis.folder import slug, write_whole
from netloop.analysis.summary import to_json
from netloop.analysis.sweep_folder import SweepDesign, SweepFolder, SweepRow, SweepRun, setting_text, sweep_summary
from netloop.deploy.cluster.digest import scenario_digest
from netloop.deploy.experiments.executors import Pool, open_pool, outcome_or_error
from netloop.deploy.experiments.jobs import Job, run_in_real_time
from netloop.deploy.plan import Plan
from netloop.deploy.progress import Progress
from netloop.deploy.scenario_file import write_scenario
from netloop.loader import load_scenario
from netloop.topologies.errors import InputError, RunError
from netloop.topologies.reader import Source

MOST_RUNS = 100_000

Task = tuple[int, int, Plan]  # the combination's number, the seed, and the run


@dataclass(frozen=True, kw_only=True)
class Sweep:
    source: Source
    settings: Mapping[str, object]
    vary: Mapping[str, Sequence[Any]]
    seeds: int
    runtime: str = "virtual"
    workers: int | None = None
    broker: str | None = None
    jobs: int | None = None
    scheduler: str | None = None
    stop: threading.Event = field(default_factory=threading.Event)
    on_progress: Callable[[int, int], None] = lambda done, total: None
    warn: Callable[[str], None] = lambda warning: None

    def execute(self, out: Path | None, name: str | None = None) -> tuple[SweepFolder, list[SweepRow]]:
        """Goes on from whatever the folder already holds of the same sweep."""
        design, base = self._design()
        stem = slug(name or design.scenario)
        with _claimed((out or Path("sweeps", f"{stem}-{design.digest[:8]}")).expanduser().absolute(), design) as folder:
            write_scenario(base.scenario, folder.path / "scenario.toml")
            done = sum(row["runs"] for row in folder.rows())
            if done:
                self.warn(f"{done:,} of {design.runs:,} runs are already in {folder.path}")
            self.on_progress(done, design.runs)
            for number, seed, outcome in self._outcomes(folder):
                folder.keep(number, seed, outcome)
                self.on_progress(done := done + 1, design.runs)
            rows = list(folder.rows())
            _conclude(folder, rows)
        return folder, rows

    def _plan(self, combination: Mapping[str, object], warned: set[str] | None = None) -> Plan:
        settings = {**self.settings, **combination}
        runtime = str(settings.pop("runtime", self.runtime))
        reading = load_scenario(self.source, settings)
        for warning in reading.warnings:
            if warned is not None and warning not in warned:
                warned.add(warning)
                self.warn(warning)
        return Plan.of(reading.scenario, runtime, self.workers, self.broker)

    def _design(self) -> tuple[SweepDesign, Plan]:
        """Each value is tried once beside the others' first, so that a slip is refused before anything runs."""
        if not isinstance(self.seeds, int) or self.seeds < 1:
            raise InputError("give how many seeds, as a whole number from 1. `seed` is the first.", "seeds")
        vary = {key: list(values) for key, values in self.vary.items()}
        for key, values in vary.items():
            if key == "seed":
                raise InputError("seeds are not a setting to vary. Use --seeds N, and --seed for the first.", "vary")
            if not values or len(set(map(setting_text, values))) < len(values):
                raise InputError("give one or more values, and each only once.", f"vary {key}")
        if (runs := self.seeds * math.prod(map(len, vary.values()))) > MOST_RUNS:
            raise InputError(f"this is {runs:,} runs, and the limit is {MOST_RUNS:,}. Vary less, or use fewer seeds.")
        first, warned = {key: values[0] for key, values in vary.items()}, set[str]()
        base = self._plan(first, warned)
        hashed = hashlib.sha256(
            str(
                (version("netloop"), vary, self.runtime, self.workers, base.speed, scenario_digest(base.scenario))
            ).encode()
        )
        for key, values in vary.items():
            for value in values[1:200]:
                hashed.update(scenario_digest(self._plan(first | {key: value}, warned).scenario).encode())
        design = SweepDesign(
            scenario=base.scenario.name,
            digest=hashed.hexdigest(),
            vary=vary,
            settings=dict(self.settings),
            runtime=self.runtime,
            first_seed=base.scenario.seed,
            seeds=self.seeds,
            headline=registry.evaluator_of(base.scenario).headline,
        )
        return design, base

    def _outcomes(self, folder: SweepFolder) -> Iterator[tuple[int, int, SweepRun]]:
        with open_pool(self.jobs, self.scheduler) as pool:
            yield from self._in_parallel(self._tasks(folder, virtual=True), pool)
        for number, seed, plan in self._tasks(folder, virtual=False):  # one at a time, or they would be late
            outcome = run_in_real_time(plan, Progress(stop=self.stop))
            if not self.stop.is_set():
                yield number, seed, outcome

    def _tasks(self, folder: SweepFolder, *, virtual: bool) -> Iterator[Task]:
        seeds = range(folder.design.first_seed, folder.design.first_seed + self.seeds)
        for number, combination in enumerate(folder.design.combinations()):
            if self.stop.is_set() or (combination.get("runtime", self.runtime) == "virtual") != virtual:
                continue
            done = {seed for seed, outcome in folder.outcomes(number).items() if not outcome.error}
            for seed in (seed for seed in seeds if seed not in done and not self.stop.is_set()):
                try:
                    yield number, seed, self._plan(combination | {"seed": seed})
                except InputError as error:
                    folder.keep(number, seed, SweepRun(error=str(error)))

    def _in_parallel(self, tasks: Iterator[Task], pool: Pool) -> Iterator[tuple[int, int, SweepRun]]:
        running: dict[Future[SweepRun], tuple[int, int, Job]] = {}
        suspects = []  # one whose process died may have been the cause, or only beside it, so each is tried alone
        while not self.stop.is_set():
            for number, seed, plan in islice(tasks, pool.width - len(running)):
                job = Job.of(plan.scenario)
                running[pool.submit(job)] = number, seed, job
            if not running:
                break
            for future in wait(running, 0.1, FIRST_COMPLETED).done:
                number, seed, job = running.pop(future)
                if future.exception():
                    suspects.append((number, seed, job))
                else:
                    yield number, seed, future.result()
        for number, seed, job in suspects:
            if not self.stop.is_set():
                yield number, seed, outcome_or_error(pool.submit(job))


def _conclude(folder: SweepFolder, rows: Sequence[SweepRow]) -> None:
    from netloop.analysis.sweep_report import sweep_page  # matplotlib would delay the start

    write_whole(folder.path / "summary.json", to_json(sweep_summary(folder, rows)) + "\n")
    write_whole(folder.path / "report.html", sweep_page(folder, rows).html())


@contextmanager
def _claimed(path: Path, design: SweepDesign) -> Iterator[SweepFolder]:
    try:
        path.mkdir(parents=True, exist_ok=True)
        if any(path.iterdir()) and not (
            SweepFolder.is_sweep_folder(path) and SweepFolder.open(path).design.digest == design.digest
        ):
            raise InputError("this folder holds something other than this sweep. Choose another with --out.", str(path))
        lock = os.open(path, os.O_RDONLY)
    except OSError as error:
        raise InputError(
            f"cannot make a sweep folder here ({error.strerror}). Choose another with --out.", str(path)
        ) from None
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        write_whole(path / "sweep.json", to_json(design) + "\n")
        yield SweepFolder(path, design)
    except BlockingIOError:
        raise InputError("this sweep is already running. Wait for it, or choose another --out.", str(path)) from None
    except OSError as error:
        raise RunError(f"{error.filename or path}: {error.strerror}. The same command goes on from here.") from None
    finally:
        os.close(lock)

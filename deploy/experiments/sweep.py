"""A sweep: it runs every combination of some settings, each with the same seeds, and perhaps each failure."""

import hashlib
import math
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from importlib.metadata import version
from itertools import groupby, islice, product
from pathlib import Path
from typing import Any, NamedTuple

import msgspec

from netloop.analysis.folder import slug
from netloop.analysis.summary import to_json
from netloop.analysis.sweep_folder import (
    FAILURE,
    FailureKind,
    SweepDesign,
    SweepFolder,
    SweepRow,
    SweepRun,
    setting_text,
)
from netloop.analysis.sweep_report import sweep_page
from netloop.analysis.sweep_summary import sweep_summary
from netloop.deploy.cluster.digest import scenario_digest
from netloop.deploy.experiments.executors import open_pool, run_in_parallel
from netloop.deploy.experiments.failure_scenario import load_for_failures
from netloop.deploy.experiments.failures import Failure, link_failures, node_failures
from netloop.deploy.experiments.host_runs import hosts_folder
from netloop.deploy.experiments.jobs import Focus, Job, run_in_real_time
from netloop.deploy.experiments.sweep_claim import claimed_folder
from netloop.deploy.experiments.swept_protocols import SweptProtocols
from netloop.deploy.hosts.commands import ShownCommands
from netloop.deploy.plan import Plan
from netloop.deploy.progress import Progress
from netloop.deploy.scenario_file import save_scenario
from netloop.loader import load_scenario
from netloop.topologies.errors import InputError, quoted
from netloop.topologies.notes import Notes
from netloop.topologies.protocol_settings import is_protocol_key
from netloop.topologies.reader import Source
from netloop.topologies.scenario import Scenario

_MAX_RUNS = 100_000
_MAX_CHECKED_VALUES = 200  # of each varied key, before the sweep starts
_FAILURES_OF = {"links": link_failures, "nodes": node_failures}


class _Task(NamedTuple):
    """One run of a sweep."""

    combination: int  # its number in the design
    values: Mapping[str, object]  # of the varied keys
    seed: int
    plan: Plan
    disconnected: int = 0  # how many demands its failure leaves with no path


@dataclass(frozen=True, kw_only=True)
class Sweep:
    """A sweep that is ready to be executed. `settings` apply to every run, and `vary` lists each key's values."""

    source: Source
    settings: Mapping[str, object]
    vary: Mapping[str, Sequence[Any]]  # "runtime" may be one of the keys
    seeds: int  # how many, counting from the scenario's own seed
    failures: FailureKind | None = None  # each combination then runs once for every single failure of that kind
    runtime: str | None = None  # by default "virtual", or "processes" for a scenario with real hosts
    workers: int | None = None  # this and `broker` are for runs in real time
    broker: str | None = None
    jobs: int | None = None  # how many local processes to use for runs in virtual time
    scheduler: str | None = None  # the address of a Dask scheduler, to use in their place
    stop: threading.Event = field(default_factory=threading.Event)
    on_progress: Callable[[int, int], None] = lambda done, total: None
    warn: Callable[[str], None] = lambda warning: None
    _commands: ShownCommands = field(default_factory=ShownCommands, init=False)

    def execute(self, out: Path | None, name: str | None = None) -> tuple[SweepFolder, list[SweepRow]]:
        """Does the runs, writes the summary and the report, and returns the folder and a row for each combination.

        The folder is `out`, or else one under `sweeps`. If it holds part of the same sweep, only the rest is run.
        Raises InputError if the sweep or the folder is refused. A run that fails is counted in its row.
        """
        design, base = self._design()
        path = out or Path("sweeps", f"{slug(name or design.scenario)}-{design.digest[:8]}")
        with claimed_folder(path.expanduser().absolute(), design, base.scenario, self.stop) as folder:
            save_scenario(base.scenario, folder)
            done = sum(row["runs"] for row in folder.rows())
            if done:
                self.warn(f"{done:,} of {design.runs:,} runs are already in {folder.path}")
                if any("goodput_bps" not in row["metrics"] for row in folder.rows() if row["runs"]):
                    self.warn(
                        "an earlier release stored them, with no scorecard, and its protocols may behave differently. "
                        "For results of this release alone, sweep into another --out"
                    )
            self.on_progress(done, design.runs)
            for task, outcome in self._run_remaining(folder):
                outcome = msgspec.structs.replace(outcome, disconnected=task.disconnected)
                folder.store_run(task.combination, task.seed, outcome)
                done += 1
                self.on_progress(done, design.runs)
            rows = list(folder.rows())
            _write_summary_and_report(folder, rows)
        return folder, rows

    def _plan(self, combination: Mapping[str, object], notes: Notes | None = None) -> Plan:
        """Returns the plan of one run, before any failure is added.

        It shows any new command of a host. If `notes` are given, it adds to them, and passes on each new warning.
        """
        settings = {**self.settings, **combination}
        runtime = settings.pop("runtime", self.runtime)
        load = load_for_failures if self.failures else load_scenario
        loaded = load(self.source, settings)
        if runtime is None:
            runtime = "processes" if loaded.scenario.hosts else "virtual"
        plan = Plan.of(loaded.scenario, str(runtime), self.workers, self.broker)
        if plan.scenario.hosts:
            self._check_one_at_a_time()
            self._commands.show(plan.scenario.hosts)
        if notes:
            for phrase in loaded.assumed:
                notes.assume(phrase)
            for warning in (*loaded.warnings, *plan.option_warnings):
                self._warn_once(warning, notes)
        return replace(plan, option_warnings=())  # or each run would give them again

    def _check_one_at_a_time(self) -> None:
        """Raises InputError if runs with real hosts are asked to go in parallel."""
        if self.scheduler:
            problem = "a Dask cluster runs only in virtual time, and the programs on real hosts keep real time"
            raise InputError(f"{problem}. Leave this out, and the runs go one at a time on this machine.", "scheduler")
        if self.jobs not in (None, 1):
            problem = "runs with real hosts go one at a time, or they would make each other's packets late"
            raise InputError(f"{problem}. Leave this out.", "jobs")

    def _failures(self, scenario: Scenario) -> dict[str, Failure]:
        """Returns the failures to run by their names, which are none unless this is a failure sweep."""
        failures = _FAILURES_OF[self.failures](scenario.network) if self.failures else []
        return {failure.name: failure for failure in failures}

    def _check_same_failures(self, scenario: Scenario, other: Scenario, place: str, fix: str) -> None:
        if self._failures(scenario).keys() != self._failures(other).keys():
            raise InputError(f"this changes the network's {self.failures}, so the failures would differ. {fix}", place)

    def _warn_of_mixed_models(self, scenario: Scenario, other: Scenario, key: str, notes: Notes) -> None:
        """Warns if a key such as `topology.queue` also changes the link model, which would blur the comparison."""
        if scenario.traffic.model == other.traffic.model or key == "traffic.model" or is_protocol_key(key):
            return
        warning = f"only some values of {key} get packet links. For the same links, add --set traffic.model=packet"
        self._warn_once(warning, notes)

    def _warn_once(self, warning: str, notes: Notes) -> None:
        if warning not in notes.warnings:
            notes.warn(warning)
            self.warn(warning)

    def _check_grid(self, vary: Mapping[str, Sequence[Any]]) -> None:
        for key, values in vary.items():
            if key == "seed":
                raise InputError("seeds are not a setting to vary. Use --seeds N, and --seed for the first.", "vary")
            if not values or len(set(map(setting_text, values))) < len(values):
                raise InputError("give one or more values, and each only once.", f"vary {key}")
        runs = self.seeds * math.prod(map(len, vary.values()))
        if runs > _MAX_RUNS:
            raise InputError(f"this is {runs:,} runs, and the limit is {_MAX_RUNS:,}. Vary less, or use fewer seeds.")

    def _design(self) -> tuple[SweepDesign, Plan]:
        """Returns the design, whose digest tells this sweep from others, and the plan of the first combination.

        Each value is loaded once, with the first value of every other key, so a mistake is refused before any run.
        """
        if not isinstance(self.seeds, int) or self.seeds < 1:
            raise InputError("give how many seeds, as a whole number from 1. `seed` is the first.", "seeds")
        if self.failures not in (None, *_FAILURES_OF):
            raise InputError(f'{quoted(self.failures)} is not known. Give "links" or "nodes".', "failures")
        vary = {key: list(values) for key, values in self.vary.items()}
        self._check_grid(vary)
        first = {key: values[0] for key, values in vary.items()}
        notes = Notes()
        base = self._plan(first, notes)
        failures = self._failures(base.scenario)
        if failures:
            vary[FAILURE] = list(failures)
            self._check_grid(vary)
        if failures and self.seeds > 1:
            on_next_seed = self._plan(first | {"seed": base.scenario.seed + 1}).scenario
            self._check_same_failures(base.scenario, on_next_seed, "seeds", "Set traffic.seed, or use one seed.")
        runtime = self.runtime or ("virtual" if "runtime" in vary else base.runtime)
        identity = version("netloop"), vary, runtime, self.workers, base.speed, scenario_digest(base.scenario)
        digest = hashlib.sha256(str(identity).encode())
        protocols = SweptProtocols()
        protocols.add(base.scenario)
        for key, values in self.vary.items():
            for value in values[1:_MAX_CHECKED_VALUES]:
                scenario = self._plan(first | {key: value}, notes).scenario
                self._check_same_failures(base.scenario, scenario, f"vary {key}", "Sweep each network by itself.")
                digest.update(scenario_digest(scenario).encode())
                protocols.add(scenario)
                self._warn_of_mixed_models(base.scenario, scenario, key, notes)
        protocol_keys = list(filter(is_protocol_key, vary))
        if len(protocol_keys) > 1:  # a method may depend on two options together
            for combination in islice(product(*(vary[key] for key in protocol_keys)), _MAX_CHECKED_VALUES):
                with suppress(InputError):  # the run reports it
                    protocols.add(self._plan(first | dict(zip(protocol_keys, combination, strict=True))).scenario)
        if "protocol.cost" not in vary:
            for warning in protocols.mixed_cost_warnings():
                self._warn_once(warning, notes)
        design = SweepDesign(
            scenario=base.scenario.name,
            digest=digest.hexdigest(),
            vary=vary,
            settings=dict(self.settings),
            runtime=runtime,
            first_seed=base.scenario.seed,
            seeds=self.seeds,
            headline=protocols.headline(with_failures=bool(failures)),
            protocols=protocols.labels,
            assumed=tuple(notes.assumed),
            warnings=tuple(notes.warnings),
            failures=self.failures,
            real_hosts=bool(base.scenario.hosts),
        )
        return design, base

    def _run_remaining(self, folder: SweepFolder) -> Iterator[tuple[_Task, SweepRun]]:
        """Does the runs that the folder lacks, and yields each outcome."""
        focus = _focus(folder.design)
        with open_pool(self.jobs, self.scheduler) as pool:
            jobs = ((task, Job.of(task.plan.scenario, focus)) for task in self._remaining_tasks(folder, virtual=True))
            yield from run_in_parallel(jobs, pool, self.stop)
        for task in self._remaining_tasks(folder, virtual=False):  # one at a time, or they would make each other late
            kept_in = hosts_folder(folder.path, task.combination, task.values, task.seed)
            outcome = run_in_real_time(task.plan, Progress(stop=self.stop, warn=self.warn), focus, kept_in)
            if not self.stop.is_set():
                yield task, outcome

    def _remaining_tasks(self, folder: SweepFolder, *, virtual: bool) -> Iterator[_Task]:
        """Yields the runs in virtual time, or those in real time, that have not yet succeeded.

        A run whose settings are refused is not yielded, but is stored as failed.
        """
        design = folder.design
        # The failure is the last key, so the combinations that differ only in it come together, and share one plan.
        for settings, group in groupby(enumerate(design.combinations()), lambda item: _without_failure(item[1])):
            is_virtual = settings.get("runtime", design.runtime) == "virtual"
            if self.stop.is_set() or is_virtual != virtual:
                continue
            combinations = dict(group)
            succeeded = {
                (number, seed)
                for number in combinations
                for seed, outcome in folder.runs_by_seed(number).items()
                if not outcome.error
            }
            for seed in range(design.first_seed, design.first_seed + self.seeds):
                remaining = {
                    number: values for number, values in combinations.items() if (number, seed) not in succeeded
                }
                if not remaining or self.stop.is_set():
                    continue
                try:
                    plan = self._plan({"runtime": design.runtime} | settings | {"seed": seed})
                except InputError as error:
                    for number in remaining:
                        folder.store_run(number, seed, SweepRun(error=str(error)))
                else:
                    yield from self._tasks(plan, remaining, seed, folder)

    def _tasks(
        self, plan: Plan, combinations: Mapping[int, Mapping[str, Any]], seed: int, folder: SweepFolder
    ) -> Iterator[_Task]:
        """Yields a run of the plan for each of these combinations, with the combination's failure if it has one."""
        failures = self._failures(plan.scenario)
        for number, combination in combinations.items():
            if self.stop.is_set():
                return
            if not self.failures:
                yield _Task(number, combination, seed, plan)
            elif failure := failures.get(combination[FAILURE]):
                with_failure = replace(plan, scenario=failure.added_to(plan.scenario))
                yield _Task(number, combination, seed, with_failure, failure.disconnected_demands(plan.scenario))
            else:
                error = "the network of this run differs from that of the first, and lacks what is to fail"
                folder.store_run(number, seed, SweepRun(error=error))


def _focus(design: SweepDesign) -> Focus:
    if design.failures:
        return "failure"
    return "mlu" if design.is_ranked_by_mlu else "protocol"


def _without_failure(combination: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in combination.items() if key != FAILURE}


def _write_summary_and_report(folder: SweepFolder, rows: Sequence[SweepRow]) -> None:
    folder.write(folder.summary, to_json(sweep_summary(folder, rows)) + "\n")
    folder.write_report(sweep_page(folder, rows).html())

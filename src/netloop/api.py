"""The functions of the Python interface. They work in a plain script, and in a notebook whose event loop is running."""

import os
import warnings
import weakref
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from threading import Event
from typing import Any, Literal

from netloop.agents import registry
from netloop.agents.scoring.evaluator import Solution
from netloop.analysis.solution import solve_scenario
from netloop.background import LauncherThread, call_in_thread
from netloop.deploy.experiments.max_speed import find_max_speed, without_max_speed
from netloop.deploy.experiments.sweep import Sweep
from netloop.deploy.hosts.commands import ShownCommands
from netloop.deploy.live import client
from netloop.deploy.plan import Plan
from netloop.handles import LiveRun, Result, SweepResult, read_result
from netloop.loader import dotted_settings, load_scenario, to_file_value
from netloop.topologies.reader import LoadedScenario, Source
from netloop.topologies.scenario import Scenario

Folder = str | os.PathLike[str] | None

# The assumptions and warnings of each scenario that `load` has returned, by its id. A Scenario states every value, so
# reading it again would find none.
_notes_from_load: dict[int, tuple[tuple[str, ...], tuple[str, ...]]] = {}


def load(scenario: Source, settings: Mapping[str, Any] | None = None, **keys: Any) -> Scenario:
    """Reads a scenario, applies settings to it, and checks it. A likely mistake gives a UserWarning.

    Args:
        scenario: The name of a bundled scenario; the path of a scenario file, a network file or a run folder; a
            dictionary with the tables of a scenario file; a networkx graph; or a `Scenario`.
        settings: Values that replace the scenario's, by dotted key, as `--set` does: `{"asynchrony.loss": 0.2}`.
        **keys: More settings, each for a key at the top level of a scenario: `duration="60s"`, `demands=[...]`.
            A dictionary replaces only the keys that it holds: `asynchrony={"loss": 0.2}`. `protocol` may also be
            the name or the class of a protocol.

    Returns:
        The checked scenario, which the other functions accept as their `scenario`.

    Raises:
        InputError: The scenario or a setting is not valid. The message says where, and how to fix it.

    Example:
        scenario = netloop.load("mci", {"asynchrony.loss": 0.2}, duration="60s")
        print(scenario.network.nodes)
    """
    loaded = _loaded(scenario, dotted_settings(settings, keys))
    _notes_from_load[id(loaded.scenario)] = loaded.assumed, loaded.warnings
    weakref.finalize(loaded.scenario, _notes_from_load.pop, id(loaded.scenario))
    return loaded.scenario


def solve(scenario: Source, settings: Mapping[str, Any] | None = None, **keys: Any) -> Solution:
    """Computes the exact optimum that runs of a scenario are scored against. Nothing is run or written.

    Args:
        scenario: A bundled name, a path, a dictionary, a networkx graph or a `Scenario`, as for `load`.
        settings: Values that replace the scenario's, by dotted key.
        **keys: More settings, by top-level key, as for `load`.

    Returns:
        The optimum, as the `metrics` and `details` that `netloop solve --json` prints.

    Raises:
        InputError: The scenario or a setting is not valid, or the protocol has no exact optimum.

    Example:
        print(netloop.solve("mci").metrics["cost_optimum"])
    """
    evaluation = solve_scenario(registry.evaluator_of(load(scenario, settings, **keys)))
    return Solution(evaluation.metrics, evaluation.details)


def start(
    scenario: Source,
    settings: Mapping[str, Any] | None = None,
    *,
    runtime: str = "processes",
    out: Folder = None,
    name: str | None = None,
    workers: int | None = None,
    broker: str | None = None,
    **keys: Any,
) -> LiveRun:
    """Starts a run in the background, and returns once the emulation has begun.

    The run ends when it reaches the scenario's duration, when it is stopped, or when this program ends. The
    commands of its real hosts, if it has any, are first shown on standard error.

    Args:
        scenario: A bundled name, a path, a dictionary, a networkx graph or a `Scenario`, as for `load`.
        settings: Values that replace the scenario's, by dotted key.
        runtime: "processes" runs each node as a process, and "docker" as a container, both in real time. "virtual"
            runs all nodes in this process, in virtual time.
        out: The run folder, which must be new or empty. The default is a new folder under `runs/`.
        name: The name by which `attach` and `netloop inject` find the run. The default is the scenario's name.
        workers: How many processes or containers the nodes are grouped into. The default is one for each node.
        broker: The URL of your own MQTT broker, or "mosquitto" or "embedded" to choose the one that is started.
        **keys: More settings, by top-level key, as for `load`. `speed="max"` first finds, by short trial runs, the
            highest speed at which this machine keeps accurate time.

    Returns:
        A handle on the run. As a context manager, it stops the run at the end of the block.

    Raises:
        InputError: The scenario or an argument is not valid, `out` is not empty, or a live run has this name.
        RunError: The run could not start.

    Example:
        with netloop.start("mate", workers=2) as live:
            live.inject("cross", link=("a1", "b1"), rate="10Mbps", for_="5s")
            time.sleep(3)
            result = live.stop()
    """
    settings, wants_max_speed = without_max_speed(dotted_settings(settings, keys))
    make_plan = partial(Plan.of, runtime=runtime, workers=workers, broker=broker)
    loaded = _loaded(scenario, settings)
    plan = make_plan(loaded.scenario)
    if wants_max_speed and plan.speed:  # virtual time has no speed
        plan = call_in_thread(lambda stop: find_max_speed(plan.scenario, make_plan, stop, lambda note: None))
    plan = replace(plan, assumed=loaded.assumed, warnings=loaded.warnings)
    ShownCommands().show(plan.scenario.hosts)
    return LauncherThread(plan, _optional_path(out), name).wait_until_started()


def run(
    scenario: Source,
    settings: Mapping[str, Any] | None = None,
    *,
    runtime: str = "processes",
    out: Folder = None,
    name: str | None = None,
    workers: int | None = None,
    broker: str | None = None,
    **keys: Any,
) -> Result:
    """Runs a scenario to its end, as `netloop run` does, and writes a run folder with its records and report.

    Args:
        scenario: A bundled name, a path, a dictionary, a networkx graph or a `Scenario`, as for `load`.
        settings: Values that replace the scenario's, by dotted key.
        runtime: "processes" runs each node as a process, and "docker" as a container, both in real time. "virtual"
            runs all nodes in this process, in virtual time, where a seed gives the same records every time.
        out: The run folder, which must be new or empty. The default is a new folder under `runs/`.
        name: The name by which `attach` and `netloop inject` find the run. The default is the scenario's name.
        workers: How many processes or containers the nodes are grouped into. The default is one for each node.
        broker: The URL of your own MQTT broker, or "mosquitto" or "embedded" to choose the one that is started.
        **keys: More settings, by top-level key, as for `start`.

    Returns:
        The run's summary and its recorded series.

    Raises:
        InputError: The scenario or an argument is not valid, `out` is not empty, or a live run has this name.
        RunError: The run could not start, or it failed, for example because an agent raised an exception.

    Example:
        result = netloop.run("mate", runtime="virtual", duration="60s", asynchrony={"loss": 0.1})
        print(result.metrics["gap"])
    """
    live_run = start(scenario, settings, runtime=runtime, out=out, name=name, workers=workers, broker=broker, **keys)
    with live_run:  # stops the run if the wait is interrupted
        return live_run.wait()


def sweep(
    scenario: Source,
    vary: Mapping[str, Sequence[Any]] | None = None,
    *,
    seeds: int = 5,
    failures: Literal["links", "nodes"] | None = None,
    settings: Mapping[str, Any] | None = None,
    runtime: str | None = None,
    out: Folder = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
    broker: str | None = None,
    **keys: Any,
) -> SweepResult:
    """Runs every combination of some settings on the same seeds, as `netloop sweep` does.

    The same call resumes an interrupted sweep. A run that fails raises nothing: its row counts it under `failed`.

    Args:
        scenario: A bundled name, a path, a dictionary, a networkx graph or a `Scenario`, as for `load`.
        vary: The values to try for each dotted key. "runtime" may also be a key.
        seeds: How many seeds each combination runs on. They count up from the scenario's seed.
        failures: With "links" or "nodes", each combination runs once for every single failure of that kind, and is
            scored from the failure on. Its name is the setting "failure". `seeds=1` is then usually enough.
        settings: Values that replace the scenario's in every run, by dotted key.
        runtime: "virtual", "processes" or "docker", as for `run`. Runs in real time go one at a time. The default is
            "virtual", or "processes" for a scenario with real hosts.
        out: The sweep folder. The default is under `sweeps/`, and is the same each time for the same sweep.
        jobs: How many virtual runs go in parallel. The default is one for each core.
        scheduler: The address of a Dask scheduler, whose cluster then does the virtual runs.
        workers: How many processes or containers the nodes of a real-time run are grouped into.
        broker: The MQTT broker of real-time runs, as for `run`.
        **keys: More settings for every run, by top-level key, as for `load`.

    Returns:
        The metrics of each run, and their means and 95% confidence intervals for each combination.

    Raises:
        InputError: The scenario, a value or an argument is not valid, or `out` holds something other than this sweep.
        RunError: The sweep could not go on, for example because the disk is full.

    Example:
        study = netloop.sweep("mate", {"asynchrony.delay": ["0s", "1s", "4s"]}, seeds=3, duration="60s")
        print(study.frame("gap"))
    """
    values_by_key = {key: _values_to_try(values) for key, values in (vary or {}).items()}
    fixed_settings = dotted_settings(settings, keys)

    def execute(stop: Event) -> SweepResult:
        folder, rows = Sweep(
            source=scenario,
            settings=fixed_settings,
            vary=values_by_key,
            seeds=seeds,
            failures=failures,
            runtime=runtime,
            jobs=jobs,
            scheduler=scheduler,
            workers=workers,
            broker=broker,
            stop=stop,
            warn=warnings.warn,
        ).execute(_optional_path(out))
        return SweepResult(folder, rows)

    return call_in_thread(execute)


def attach(name: str | None = None) -> LiveRun:
    """Returns a handle on a live run that was started elsewhere, for example by `netloop run --detach`.

    Args:
        name: The run's name or id, as `netloop ps --json` lists them. It may be left out if only one run is live.

    Returns:
        A handle on the run. The run outlives this program, unless you call `stop` or use the handle in a `with` block.

    Raises:
        InputError: No live run has this name, or several runs are live and no name was given.

    Example:
        live = netloop.attach("mci")
        live.inject("link", link=("3", "12"), up=False, for_="10s")
    """
    return LiveRun(client.find(name, "attach(NAME)"))


def open_run(folder: str | os.PathLike[str]) -> Result:
    """Reads the result of an earlier run from its folder.

    It loads none of the folder's code. Only a folder in format 1 or 2 needs its copy of a user's controller, and that
    file is named on standard error before it is loaded.

    Args:
        folder: A run folder. That of a run which failed or was killed gives the records up to that moment.

    Returns:
        The run's summary and its recorded series.

    Raises:
        InputError: The folder is not a run folder, is damaged, or a newer release of netloop wrote it.

    Example:
        print(netloop.open_run("runs/first").metrics["gap"])
    """
    return read_result(Path(folder))


def _loaded(scenario: Source, settings: Mapping[str, Any]) -> LoadedScenario:
    """Loads a scenario, and gives its warnings to the caller of the public function.

    If it is one that `load` returned, the result also has the assumptions and warnings of that call.
    """
    loaded = load_scenario(scenario, settings)
    for warning in loaded.warnings:
        warnings.warn(warning, stacklevel=3)
    assumed, warned = _notes_from_load.get(id(scenario), ((), ()))

    def joined(earlier: tuple[str, ...], new: tuple[str, ...]) -> tuple[str, ...]:
        suffix = " (before later settings)" if settings else ""  # which may have made it untrue
        return (*(note.removesuffix(suffix) + suffix for note in earlier if note not in new), *new)

    return replace(loaded, assumed=joined(assumed, loaded.assumed), warnings=joined(warned, loaded.warnings))


def _values_to_try(values: object) -> list[Any]:
    """Returns one entry of `vary` as a list of scenario values. A single value counts as a list of one."""
    if isinstance(values, str) or not isinstance(values, Iterable):
        return [to_file_value(values)]
    return [to_file_value(value) for value in values]


def _optional_path(folder: Folder) -> Path | None:
    return None if folder is None else Path(folder)

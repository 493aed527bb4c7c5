"""The functions of the Python interface. They work in a plain script, and in a notebook with a running loop."""

import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from netloop.agents import registry
from netloop.agents.scoring.evaluator import Solution
from netloop.background import Launch, in_thread
from netloop.deploy.experiments.max_speed import find_max_speed, without_max_speed
from netloop.deploy.experiments.sweep import Sweep
from netloop.deploy.live import client
from netloop.deploy.plan import Plan
from netloop.handles import LiveRun, Result, SweepResult, stored_result
from netloop.loader import dotted_settings, load_scenario, to_file_value
from netloop.topologies.reader import Source
from netloop.topologies.scenario import Scenario

Folder = str | os.PathLike[str] | None


def load(scenario: Source, settings: Mapping[str, Any] | None = None, **keys: Any) -> Scenario:
    """Reads and checks a scenario: a bundled name, a file, a dictionary of its tables, or a networkx graph.

    `settings` replace its values by dotted key, as `--set` does. So does each keyword, for a key at the top level:
    `duration="60s"`, `asynchrony={"loss": 0.2}`, `demands=[...]`. `protocol` may also be a name or a class.
    Raises InputError, which names the place and the mend.
    """
    reading = load_scenario(scenario, dotted_settings(settings, keys))
    for warning in reading.warnings:
        warnings.warn(warning, stacklevel=2)
    return reading.scenario


def solve(scenario: Source, settings: Mapping[str, Any] | None = None, **keys: Any) -> Solution:
    """The oracle's exact answer, without a run. The arguments are those of `load`."""
    loaded = load(scenario, settings, **keys)
    solved = registry.evaluator_of(loaded).solve()
    return Solution(solved.metrics, solved.details)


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
    """Starts a run, and returns once it is emulating. It ends with this program at the latest.

    The options are those of `netloop run`, and the other arguments those of `load`.
    """
    settings, at_most = without_max_speed(dotted_settings(settings, keys))
    planned = partial(Plan.of, runtime=runtime, workers=workers, broker=broker)
    plan = planned(load(scenario, settings))
    if at_most and plan.speed:
        plan = in_thread(lambda stop: find_max_speed(plan.scenario, planned, stop, lambda note: None))
    return Launch(plan, None if out is None else Path(out), name).started()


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
    """Runs a scenario to its end. The arguments are those of `start`. Raises RunError if the run fails."""
    with start(
        scenario, settings, runtime=runtime, out=out, name=name, workers=workers, broker=broker, **keys
    ) as running:
        return running.wait()


def sweep(
    scenario: Source,
    vary: Mapping[str, Sequence[Any]] | None = None,
    *,
    seeds: int = 5,
    settings: Mapping[str, Any] | None = None,
    runtime: str = "virtual",
    out: Folder = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
    broker: str | None = None,
    **keys: Any,
) -> SweepResult:
    """Runs every combination of the values in `vary`, by dotted key, on the same seeds, as `netloop sweep` does."""
    varied = {
        key: [
            to_file_value(value)
            for value in ([values] if isinstance(values, str) or not isinstance(values, Iterable) else values)
        ]
        for key, values in (vary or {}).items()
    }
    planned = partial(
        Sweep,
        source=scenario,
        settings=dotted_settings(settings, keys),
        vary=varied,
        seeds=seeds,
        runtime=runtime,
        jobs=jobs,
        scheduler=scheduler,
        workers=workers,
        broker=broker,
        warn=warnings.warn,
    )
    return SweepResult(*in_thread(lambda stop: planned(stop=stop).execute(None if out is None else Path(out))))


def attach(name: str | None = None) -> LiveRun:
    """A handle on a run that was started elsewhere, such as with `netloop run --detach`."""
    return LiveRun(client.find(name, "attach(NAME)"))


def open_run(folder: str | os.PathLike[str]) -> Result:
    """The result in a run folder."""
    return stored_result(Path(folder))

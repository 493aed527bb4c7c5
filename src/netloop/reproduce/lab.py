"""Runs experiments in virtual time, on all cores."""

import tempfile
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from netloop.agents.scoring.figures import Figure, LoadMaps
from netloop.analysis.stored_run import StoredRun
from netloop.deploy.plan import Plan
from netloop.deploy.progress import Progress
from netloop.deploy.run import Run
from netloop.loader import load_scenario
from netloop.topologies.errors import RunError
from netloop.topologies.scenario import Scenario

T = TypeVar("T")
Settings = Mapping[str, object]


class Trial(NamedTuple):
    metrics: dict[str, Any]
    details: dict[str, Any]
    figures: list[Figure]

    def figure(self, title: str, new_title: str) -> list[Figure]:
        return [replace(figure, title=new_title) for figure in self.figures if figure.title == title]


def emulate(scenario: Scenario) -> StoredRun:
    plan = replace(Plan.of(scenario, "virtual", None, None), traced=False)
    with tempfile.TemporaryDirectory(prefix="netloop-") as scratch:
        summary, stored_run = Run(plan, Path(scratch, "run"), None, Progress()).execute(report=False)
    if summary.error:
        raise RunError(summary.error)
    return stored_run


def _trial(name: str, settings: Settings) -> Trial:
    evaluation = emulate(load_scenario(name, settings).scenario).evaluation
    figures = [figure for figure in evaluation.figures if settings["seed"] == 1 and not isinstance(figure, LoadMaps)]
    return Trial(evaluation.metrics, evaluation.details, figures)


@dataclass(frozen=True)
class Lab:
    quick: bool
    executor: Executor
    on_progress: Callable[[float], None]

    def each(self, work: Callable[..., T], arguments: Sequence[Sequence[object]]) -> list[T]:
        done = []
        for future in [self.executor.submit(work, *own) for own in arguments]:
            done.append(future.result())
            self.on_progress(len(done) / len(arguments))
        return done

    def trials(self, cases: Sequence[tuple[str, Settings]], seeds: int) -> list[list[Trial]]:
        """For each case, one a seed. The first has figures."""
        done = self.each(_trial, [(name, {**own, "seed": n + 1}) for name, own in cases for n in range(seeds)])
        return [done[start : start + seeds] for start in range(0, len(done), seeds)]


def values(trials: Sequence[Trial], metric: str) -> list[Any]:
    return [trial.metrics[metric] for trial in trials]

"""Runs experiments in virtual time, on all cores."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

from netloop.agents.scoring.figures import Figure, LoadMaps
from netloop.deploy.simulation import simulate
from netloop.loader import load_scenario

T = TypeVar("T")
Settings = Mapping[str, object]


class Trial(NamedTuple):
    metrics: dict[str, Any]
    details: dict[str, Any]
    figures: list[Figure]

    def figure(self, title: str, new_title: str) -> list[Figure]:
        return [replace(figure, title=new_title) for figure in self.figures if figure.title == title]


def _trial(name: str, settings: Settings) -> Trial:
    evaluation = simulate(load_scenario(name, settings).scenario)[0].evaluation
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

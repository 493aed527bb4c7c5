"""Runs a paper's experiments in virtual time, in parallel."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

from netloop.agents.scoring.figures import Figure, LoadMaps
from netloop.deploy.simulation import simulate
from netloop.loader import load_scenario

T = TypeVar("T")
Settings = Mapping[str, object]  # scenario keys to override, as with --set
Experiment = tuple[str, Settings]  # a bundled scenario's name, and the settings to run it with


class Trial(NamedTuple):
    """The evaluation of one experiment on one seed. Only the trial of seed 1 has figures."""

    metrics: dict[str, Any]
    details: dict[str, Any]
    figures: list[Figure]

    def figures_titled(self, title: str, *, new_title: str) -> list[Figure]:
        """Returns the figures that have this title, under the new title. The list is empty if the run drew none."""
        return [replace(figure, title=new_title) for figure in self.figures if figure.title == title]


@dataclass(frozen=True)
class ExperimentRunner:
    """Runs one paper's jobs on a pool of processes, and reports their progress."""

    quick: bool  # whether the paper's module should use fewer seeds, shorter runs and fewer rows
    executor: Executor
    on_progress: Callable[[float], None]  # is called with the share of the jobs that are done

    def run_jobs(self, function: Callable[..., T], arguments: Sequence[Sequence[object]]) -> list[T]:
        """Calls the function once with each list of arguments, in parallel, and returns the results in order."""
        futures = [self.executor.submit(function, *job_arguments) for job_arguments in arguments]
        results = []
        for future in futures:
            results.append(future.result())
            self.on_progress(len(results) / len(futures))
        return results

    def run_trials(self, experiments: Sequence[Experiment], seeds: int) -> list[list[Trial]]:
        """Runs each experiment on the seeds from 1 to `seeds`. Returns a list of trials for each experiment."""
        jobs = [(name, {**settings, "seed": seed}) for name, settings in experiments for seed in range(1, seeds + 1)]
        trials = self.run_jobs(_run_trial, jobs)
        return [trials[start : start + seeds] for start in range(0, len(trials), seeds)]


def _run_trial(scenario_name: str, settings: Settings) -> Trial:
    run, _ = simulate(load_scenario(scenario_name, settings).scenario)
    evaluation = run.evaluation
    figures = []
    if settings["seed"] == 1:
        # A load map can be drawn only with its scenario, and the page of all the papers has none.
        figures = [figure for figure in evaluation.figures if not isinstance(figure, LoadMaps)]
    return Trial(evaluation.metrics, evaluation.details, figures)


def metric_values(trials: Sequence[Trial], metric: str) -> list[Any]:
    """Returns the metric's value in each trial, which is None where it has no value."""
    return [trial.metrics[metric] for trial in trials]

"""One run as a job that any process can do."""

import os
import tempfile
import threading
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from netloop.agents import registry
from netloop.agents.scoring.figures import TimeChart
from netloop.analysis.evaluated_run import EvaluatedRun
from netloop.analysis.summary import RunStatus, finite_metrics
from netloop.analysis.sweep_folder import Curve, SweepRun
from netloop.deploy.plan import Plan
from netloop.deploy.progress import Progress
from netloop.deploy.run import Run
from netloop.deploy.simulation import simulate
from netloop.loader import load_scenario
from netloop.topologies import schema
from netloop.topologies.errors import InputError, RunError
from netloop.topologies.scenario import Scenario
from netloop.topologies.toml_reader import Document

_CURVE_POINTS = 120
_loading = threading.Lock()


@dataclass(frozen=True)
class Job:
    """It holds all that it needs, as a cluster's workers share no files with the user."""

    document: Document
    sources: dict[str, bytes]
    unfiled: type | None  # a protocol from a script or a notebook, which travels by value

    @classmethod
    def of(cls, scenario: Scenario) -> Self:
        scenario, sources = registry.portable(scenario)
        unfiled = scenario.protocol.name.startswith(registry.IN_MEMORY_PREFIX)
        return cls(schema.write(scenario), dict(sources), type(scenario.protocol) if unfiled else None)


def do(job: Job) -> SweepRun:
    """In virtual time."""
    with tempfile.TemporaryDirectory(prefix="netloop-") as scratch:
        for name, source in job.sources.items():
            Path(scratch, name).parent.mkdir(parents=True, exist_ok=True)
            Path(scratch, name).write_bytes(source)
        options = job.document["protocol"].items()
        settings = {
            f"protocol.{key}": os.path.join(scratch, value)
            for key, value in options
            if str(value).partition(":")[0] in job.sources
        }
        with _loading:
            if job.unfiled:
                registry.name_of(job.unfiled)
            scenario = load_scenario(job.document, settings).scenario
        try:
            return _scored(*simulate(scenario))
        except (InputError, RunError) as error:
            return SweepRun(error=str(error).replace(scratch + os.sep, ""))


def run_in_real_time(plan: Plan, progress: Progress) -> SweepRun:
    """Does one run of a sweep on workers, in a temporary folder."""
    with tempfile.TemporaryDirectory(prefix="netloop-") as scratch:
        try:
            summary, stored_run = Run(plan, Path(scratch, "run"), None, progress).execute(report=False)
        except (InputError, RunError) as error:
            return SweepRun(error=str(error))
    if summary.status != "completed":
        return SweepRun(error=summary.error or "it was stopped")
    return _scored(stored_run, summary)


def _scored(run: EvaluatedRun, run_status: RunStatus) -> SweepRun:
    metrics = finite_metrics(run.evaluation.metrics | {"messages": run_status.messages.sent})
    numbers = {name: None if value is None else float(value) for name, value in metrics.items()}
    return SweepRun(numbers, None, run_status.fidelity.faithful, _curve(run))


def _curve(run: EvaluatedRun) -> Curve | None:
    for figure in run.evaluation.figures:
        if isinstance(figure, TimeChart):
            line = next(iter(figure.lines.values()))
            points = min(_CURVE_POINTS, len(line.values))
            spans = np.clip(np.ceil(line.times_s / run.end_s * points).astype(int) - 1, 0, points - 1)
            sums, counts = np.bincount(spans, line.values, points), np.bincount(spans, minlength=points)
            means = [float(total / count) if count else None for total, count in zip(sums, counts, strict=True)]
            return Curve(figure.title, figure.axis, run.end_s, means)
    return None

"""One run of a sweep or a search: as a job that any process can do in virtual time, or on workers in real time."""

import os
import shutil
import threading
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, Self

from netloop.agents import registry
from netloop.agents.scoring.scorecard_figures import for_comparison
from netloop.analysis.evaluated_run import EvaluatedRun
from netloop.analysis.failure_metrics import from_the_failure
from netloop.analysis.folder import RunFolder
from netloop.analysis.summary import RunStatus, finite_metrics
from netloop.analysis.sweep_curve import curve_of, mlu_curve, mlu_ratio_quantiles
from netloop.analysis.sweep_folder import SweepRun
from netloop.deploy.plan import Plan
from netloop.deploy.progress import Progress
from netloop.deploy.run import Run
from netloop.deploy.simulation import simulate
from netloop.deploy.temporary_folder import temporary_folder
from netloop.loader import load_scenario
from netloop.topologies.errors import InputError, RunError
from netloop.topologies.protocol_list import scenario_tables
from netloop.topologies.scenario import Scenario
from netloop.topologies.toml_reader import Document

# What a sweep is about, which decides what it keeps of each run:
#   "protocol"   the metrics, and the protocol's own main series
#   "mlu"        the metrics, the MLU over time, and the distribution of the MLU ratio
#   "failure"    the metrics from the failure on, and no series
Focus = Literal["protocol", "mlu", "failure"]

_loading = threading.Lock()  # a Dask worker runs jobs in several threads


@dataclass(frozen=True)
class Job:
    """A scenario in a form that can be sent to another machine. It is complete, as a cluster may share no files."""

    document: Document
    sources: dict[str, bytes]  # the files of a user's protocols and congestion controls, by name
    in_memory_classes: list[type]  # classes from a script or a notebook, which are pickled by value
    focus: Focus = "protocol"

    @classmethod
    def of(cls, scenario: Scenario, focus: Focus = "protocol") -> Self:
        """Returns the job that runs this scenario."""
        scenario, sources = registry.portable(scenario)
        return cls(scenario_tables(scenario), dict(sources), registry.in_memory_classes(scenario), focus)


def run_job(job: Job) -> SweepRun:
    """Runs a job in virtual time, and returns its metrics, or its error if the run fails."""
    with temporary_folder() as scratch:
        scenario = _unpack(job, scratch)
        try:
            return _outcome(*simulate(scenario), job.focus)
        except (InputError, RunError) as error:
            return SweepRun(error=str(error).replace(f"{scratch}{os.sep}", ""))


def run_in_real_time(plan: Plan, progress: Progress, focus: Focus, hosts_folder: Path) -> SweepRun:
    """Does one run of a sweep on workers, in a temporary folder. Returns its metrics, or its error if it fails.

    Whatever its real hosts wrote is moved to `hosts_folder`, in place of the files of any earlier try.
    """
    with temporary_folder() as scratch:
        try:
            summary, stored_run = Run(plan, scratch / "run", None, progress).execute(report=False)
        except (InputError, RunError) as error:
            return SweepRun(error=str(error))
        finally:
            if (written := RunFolder(scratch / "run").hosts).is_dir():
                shutil.rmtree(hosts_folder, ignore_errors=True)
                hosts_folder.parent.mkdir(parents=True, exist_ok=True)
                shutil.move(written, hosts_folder)
    if summary.status != "completed":
        return SweepRun(error=summary.error or "it was stopped")
    return _outcome(stored_run, summary, focus)


def _unpack(job: Job, folder: Path) -> Scenario:
    """Writes the job's source files into `folder`, and returns its scenario, which refers to those copies."""
    for name, source in job.sources.items():
        file = folder / name
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_bytes(source)

    def with_copies(table: Document, keys: Collection[str] = ()) -> Document:
        """Points each value that is "file.py" or "file.py:Name" at the copy of that file. `keys` may limit which."""
        files = [key for key in keys or table if str(table.get(key)).partition(":")[0] in job.sources]
        return table | {key: os.path.join(folder, table[key]) for key in files}

    if "protocols" in job.document:
        document = job.document | {"protocols": list(map(with_copies, job.document["protocols"]))}
    else:
        document = job.document | {"protocol": with_copies(job.document["protocol"])}
    if job.sources:
        for key in ("demands", "events"):
            document[key] = [with_copies(table, ["transport"]) for table in document[key]]
    with _loading:
        for users_class in job.in_memory_classes:
            registry.name_of(users_class)  # registers the class in this process
        return load_scenario(document).scenario


def _outcome(run: EvaluatedRun, run_status: RunStatus, focus: Focus) -> SweepRun:
    metrics = run.evaluation.metrics | {"messages": run_status.messages.sent}
    curve, mlu_ratios = None, []
    if focus == "failure":
        metrics = from_the_failure(metrics, run)
    elif focus == "mlu":
        curve, mlu_ratios = mlu_curve(run.scorecard), mlu_ratio_quantiles(run.scorecard)
    else:
        curve = curve_of([*run.own_figures, *for_comparison(run.scorecard)], run.end_s)
    numbers = {name: None if value is None else float(value) for name, value in finite_metrics(metrics).items()}
    return SweepRun(numbers, None, run_status.fidelity.faithful, curve, run.stretch_metrics, mlu_ratios)

"""One run, from its plan to its finished folder. However the run ends, the folder keeps what was recorded."""

import asyncio
import gc
import io
import logging
import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from netloop.agents.registry import agents_of, evaluator_of, portable
from netloop.agents.scoring.evaluator import Evaluator
from netloop.analysis.conclusion import write_summary_and_report
from netloop.analysis.damage import CHECKSUMS_NAME
from netloop.analysis.folder import RunFolder
from netloop.analysis.manifest import Manifest
from netloop.analysis.store import RecordWriter
from netloop.analysis.stored_run import StoredRun
from netloop.analysis.summary import RunStatus, Summary
from netloop.deploy.injection import EventLog
from netloop.deploy.kernel_cache import when_compiling
from netloop.deploy.plan import Plan
from netloop.deploy.progress import Progress
from netloop.deploy.run_context import RunContext
from netloop.deploy.runtimes.virtual import run_virtual
from netloop.deploy.scenario_file import save_scenario
from netloop.topologies.errors import InputError, RunError
from netloop.topologies.scenario import Scenario

_MIN_LINKS_TO_COLLECT = 2000
_MAX_SOLVE_AHEAD_WALL_S = 3.0
_SOLVE_AFTER_STOP_WALL_S = 2.0  # a run that was stopped early still gets this long to solve for its optima


class Run:
    """A run that is ready to be executed. Making one claims its folder.

    The folder is `out`, or else a new one that is named after `name` or the scenario. Raises RunError, before it makes
    anything, if the system lacks what the scenario's real hosts need.
    """

    def __init__(self, plan: Plan, out: Path | None, name: str | None, progress: Progress) -> None:
        if plan.scenario.hosts and plan.runtime == "processes":
            from netloop.deploy.hosts.requirements import check_requirements  # other runs need not load this

            check_requirements()
        self.id = plan.external or secrets.token_hex(6)
        self.plan = plan
        self.progress = progress
        # One tuple, so that a thread never sees a scenario with another scenario's evaluator.
        self._scenario_and_evaluator = plan.scenario, self._evaluator_of(plan.scenario)
        self.folder = RunFolder.claim(out, name or plan.scenario.name)
        assert self.folder.held
        self._claim = self.folder.held
        self.event_log = EventLog(plan.scenario, self.folder)

    @property
    def evaluator(self) -> Evaluator:
        """The evaluator of the scenario as it stands, with the live events so far."""
        scenario = self.event_log.scenario
        evaluated_scenario, evaluator = self._scenario_and_evaluator
        if scenario is not evaluated_scenario:
            evaluator = self._evaluator_of(scenario)
            self._scenario_and_evaluator = scenario, evaluator
        return evaluator

    def execute(self, *, report: bool = True) -> tuple[Summary, StoredRun]:
        """Emulates the scenario, scores it, and writes the summary and, if `report` is set, the report.

        Raises RunError or InputError if the run could not start, and RunError if its folder cannot be written,
        or is deleted, moved or replaced.
        A failure during the emulation is not raised: the summary says that the run failed.
        """
        try:
            with _logging_to(self.folder) as log, self._claim.watched(self.progress.stop):
                began_s = time.monotonic()
                run_status = self._emulate(log)
                wall_s = time.monotonic() - began_s
                self._claim.check()
                if len(self.plan.scenario.network.links) >= _MIN_LINKS_TO_COLLECT:
                    gc.collect()  # a simulation is cyclic garbage, and scoring can reuse its hundreds of megabytes
                stored_run = self._score()
                summary = stored_run.make_summary(run_status, wall_s)
                self.progress.scoring = "writing the report"
                outcome = summary.error or stored_run.evaluation.verdict
                log.info("%s at %g s. %s", summary.status, stored_run.end_s, outcome)
                write_summary_and_report(stored_run, summary, report=report)
                return summary, stored_run
        except OSError as error:
            path = error.filename or self.folder.path
            raise RunError(f"{path}: {error.strerror}. The records so far are in {self.folder.path}.") from None
        except (RunError, InputError) as error:
            if self.progress.started or self._claim.is_lost():
                raise
            explained = error if isinstance(error, InputError) else self._with_log_quoted(error)
            self._remove_folder()
            raise explained from None
        finally:
            self._claim.release()

    def _evaluator_of(self, scenario: Scenario) -> Evaluator:
        evaluator = evaluator_of(scenario)
        evaluator.optima.should_stop = self.progress.stop.is_set
        return evaluator

    def _score(self) -> StoredRun:
        """Scores the records. A request to stop ends the solving at once, unless it is what ended the run."""
        evaluator, progress = self.evaluator, self.progress
        progress.scoring = "scoring"
        optima = evaluator.optima
        if progress.stop.is_set():
            deadline_s = time.monotonic() + _SOLVE_AFTER_STOP_WALL_S
            optima.should_stop = lambda: time.monotonic() > deadline_s

        def show(what: str, done: int, total: int) -> None:
            progress.scoring = f"solving for {what}: {done:,} of {total:,} stretches"

        optima.on_progress = show
        return StoredRun.scored_by(evaluator, self.folder)

    def _emulate(self, log: logging.Logger) -> RunStatus:
        plan = self.plan
        save_scenario(plan.scenario, self.folder)
        log.info("running %s in %s (workers: %d)", plan.scenario.name, plan.runtime, plan.workers)
        manifest = Manifest.of(plan.scenario, plan.assumed, plan.warnings, self.id)
        self._claim.check()
        with RecordWriter(self.folder.records, manifest) as writer:
            self._claim.add(self.folder.records)
            context = RunContext(self.id, plan, self.event_log, self.folder, writer, self.progress, log)
            context.write_records((), context.initial_status)
            if plan.runtime == "virtual":
                with when_compiling(plan.scenario, context.note_compiling):
                    return run_virtual(context)
            from netloop.deploy.runtimes.realtime import run_realtime  # virtual runs skip the MQTT client

            agents_of(plan.scenario)  # reports a mistake in the protocol before a broker is started
            self._solve_ahead()
            return asyncio.run(run_realtime(context))

    def _solve_ahead(self) -> None:
        """Solves for the optima before the run. A view that did so during the run would take CPU from the nodes."""
        deadline_s = time.monotonic() + _MAX_SOLVE_AHEAD_WALL_S
        for stretch in self.evaluator.stretches:
            if time.monotonic() > deadline_s or self.progress.stop.is_set():
                break
            self.evaluator.snapshot(stretch.end_s, {})

    def _with_log_quoted(self, error: RunError) -> RunError:
        """Returns the error with the workers' last line in place of its pointer to the log, which will be removed."""
        lines = self.folder.log.read_text(errors="replace").splitlines()
        worker_lines = [line for line in lines if not line[:4].isdecimal()]  # the launcher's own begin with a year
        quote = f"It said: {worker_lines[-1]}" if worker_lines else "It gave no reason."
        return RunError(str(error).replace("See run.log.", quote))

    def _remove_folder(self) -> None:
        """Removes what a run that never started has written, so that the next try can use the same folder."""
        _, sources = portable(self.plan.scenario)
        folder = self.folder
        other_files = [folder.path / name for name in (CHECKSUMS_NAME, *sources)]
        for file in (folder.scenario, folder.records, folder.log, *other_files):
            file.unlink(missing_ok=True)
        # A user's protocol may have packages. Each is removed before the folder that holds it.
        for inner in sorted({parent for name in sources for parent in Path(name).parents} | {Path()}, reverse=True):
            with suppress(OSError):
                (folder.path / inner).rmdir()


class _QuietHandler(logging.StreamHandler[io.TextIOWrapper]):
    def handleError(self, record: logging.LogRecord) -> None:
        """Ignores a failed write. The record writer reports a full disk, and does so only once."""


@contextmanager
def _logging_to(folder: RunFolder) -> Iterator[logging.Logger]:
    handler = _QuietHandler(io.TextIOWrapper(folder.open_log(), encoding="utf-8"))
    handler.setFormatter(logging.Formatter("%(asctime)s %(message)s"))
    log = logging.Logger("netloop")
    log.addHandler(handler)
    try:
        yield log
    finally:
        handler.close()
        with suppress(OSError):
            handler.stream.close()

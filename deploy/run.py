"""One run, from its plan to its finished folder. However it ends, the folder keeps what was recorded."""

import asyncio
import logging
import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from netloop.agents.registry import agents_of, evaluator_of, portable
from netloop.agents.scoring.evaluator import Evaluator
from netloop.analysis.conclusion import write_summary_and_report
from netloop.analysis.folder import RunFolder
from netloop.analysis.store import RecordWriter
from netloop.analysis.stored_run import StoredRun
from netloop.analysis.summary import RunStatus, Summary
from netloop.deploy.injection import EventLog
from netloop.deploy.plan import Plan
from netloop.deploy.progress import Progress
from netloop.deploy.run_context import RunContext
from netloop.deploy.runtimes.virtual import run_virtual
from netloop.deploy.scenario_file import write_scenario
from netloop.topologies.errors import InputError, RunError
from netloop.topologies.network_state import stretches

_SOLVING_WALL_S = 3.0


class Run:
    """Making it claims the folder."""

    def __init__(self, plan: Plan, out: Path | None, name: str | None, progress: Progress) -> None:
        self.id = plan.external or secrets.token_hex(6)
        self.plan = plan
        self.progress = progress
        self._evaluated = plan.scenario, evaluator_of(plan.scenario)
        self.folder = RunFolder.claim(out, name or plan.scenario.name)
        self.event_log = EventLog(plan.scenario, self.folder.scenario)

    @property
    def evaluator(self) -> Evaluator:
        """It knows of the live events so far."""
        if (scenario := self.event_log.scenario) is not self._evaluated[0]:
            self._evaluated = scenario, evaluator_of(scenario)
        return self._evaluated[1]

    def execute(self, *, report: bool = True) -> tuple[Summary, StoredRun]:
        """Raises RunError if the run could not start, or its folder cannot be written."""
        try:
            with _logging_to(self.folder.log) as log:
                began_s, run_status = time.monotonic(), self._emulate(log)
                wall_s, stored_run = (
                    time.monotonic() - began_s,
                    StoredRun.of(self.folder, self.event_log.scenario, self.evaluator),
                )
                summary = stored_run.make_summary(run_status, wall_s)
                log.info(
                    "%s at %g s. %s", summary.status, stored_run.end_s, summary.error or stored_run.evaluation.verdict
                )
                write_summary_and_report(stored_run, summary, report=report)
                return summary, stored_run
        except OSError as error:
            place = error.filename or self.folder.path
            raise RunError(f"{place}: {error.strerror}. The records so far are in {self.folder.path}.") from None
        except (RunError, InputError) as error:
            if self.progress.started:
                raise
            raise self._abandon(error) from None

    def _emulate(self, log: logging.Logger) -> RunStatus:
        plan = self.plan
        write_scenario(plan.scenario, self.folder.scenario)
        log.info("running %s in %s, on %d processes", plan.scenario.name, plan.runtime, plan.workers)
        with RecordWriter(self.folder.records) as writer:
            context = RunContext(self.id, plan, self.event_log, self.folder, writer, self.progress, log)
            writer.write((), context.initial_status)
            if plan.runtime == "virtual":
                return run_virtual(context)
            from netloop.deploy.runtimes.realtime import run_realtime  # virtual runs skip the MQTT client

            agents_of(plan.scenario)  # a slip in it is told here, before a broker starts
            self._solve_ahead()
            return asyncio.run(run_realtime(context))

    def _solve_ahead(self) -> None:
        """A view that solved for the optimum during the run would take the nodes' cores."""
        scenario, until_s = self.plan.scenario, time.monotonic() + _SOLVING_WALL_S
        for _, end_s, _ in stretches(scenario, scenario.duration_s):
            if time.monotonic() > until_s or self.progress.stop.is_set():
                break
            self.evaluator.snapshot(end_s, {})

    def _abandon(self, error: RunError | InputError) -> Exception:
        """Nothing was emulated, so the same folder is left free for the next try."""
        said = [line for line in self.folder.log.read_text(errors="replace").splitlines() if not line[:4].isdecimal()]
        sources = [self.folder.path / name for name in portable(self.plan.scenario)[1]]
        for file in (self.folder.scenario, self.folder.records, self.folder.log, *sources):
            file.unlink(missing_ok=True)
        with suppress(OSError):
            self.folder.path.rmdir()
        if isinstance(error, InputError):
            return error
        return RunError(str(error).replace("See run.log.", f"It said: {said[-1]}" if said else "It gave no reason."))


class _Log(logging.FileHandler):
    def handleError(self, record: logging.LogRecord) -> None:
        pass  # a full disk is reported once, by the records


@contextmanager
def _logging_to(file: Path) -> Iterator[logging.Logger]:
    log, handler = logging.Logger("netloop"), _Log(file, encoding="utf-8")
    handler.setFormatter(logging.Formatter("%(asctime)s %(message)s"))
    log.addHandler(handler)
    try:
        yield log
    finally:
        with suppress(OSError):
            handler.close()

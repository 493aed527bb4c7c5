"""What a runtime works with."""

import logging
from dataclasses import dataclass

from netloop.analysis.folder import RunFolder
from netloop.analysis.store import RecordWriter
from netloop.analysis.summary import RunStatus
from netloop.deploy.injection import EventLog
from netloop.deploy.plan import Plan
from netloop.deploy.progress import Progress


@dataclass(frozen=True)
class RunContext:
    run: str  # its id
    plan: Plan
    event_log: EventLog
    folder: RunFolder
    writer: RecordWriter
    progress: Progress
    log: logging.Logger

    @property
    def unstarted(self) -> RunStatus:
        return RunStatus(runtime=self.plan.runtime, speed=self.plan.speed, processes=self.plan.workers)

    def note(self, text: str) -> None:
        self.log.info("%s", text)
        self.progress.notes.append(text)

"""Everything that a runtime needs to carry out one run."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass

import msgspec

from netloop.analysis.folder import RunFolder
from netloop.analysis.store import RecordWriter
from netloop.analysis.summary import RunStatus
from netloop.deploy.injection import EventLog
from netloop.deploy.kernel_cache import COMPILING_NOTE
from netloop.deploy.plan import Plan
from netloop.deploy.progress import Progress
from netloop.emulator.records import Chunk


@dataclass(frozen=True)
class RunContext:
    """A run's plan and live events, and the places where its records, progress and log go."""

    run_id: str
    plan: Plan
    event_log: EventLog
    folder: RunFolder
    writer: RecordWriter
    progress: Progress
    log: logging.Logger

    @property
    def initial_status(self) -> RunStatus:
        """The status of this run before anything has been emulated."""
        return RunStatus(runtime=self.plan.runtime, speed=self.plan.speed, processes=self.plan.workers)

    def write_records(self, chunks: Iterable[Chunk], run_status: RunStatus) -> None:
        """Writes records and the status to the database, and then shows their last values in `progress`.

        Raises RunError if the database cannot be written.
        """
        chunks = list(chunks)
        self.writer.write(chunks, msgspec.structs.replace(run_status, real_hosts=self.progress.real_hosts))
        self.progress.update_latest(chunks)

    def note(self, text: str) -> None:
        """Writes a line to `run.log`, and queues it to be shown to the user."""
        self.log.info("%s", text)
        self.progress.notes.append(text)

    def note_compiling(self) -> None:
        """Tells the user, and whoever is injecting an event, that the event-driven kernel is being compiled."""
        self.progress.compiles = True
        self.note(COMPILING_NOTE)

    def warn(self, warning: str) -> None:
        """Writes a warning to `run.log`, and gives it to the user at once."""
        self.log.info("warning: %s", warning)
        self.progress.warn(warning)

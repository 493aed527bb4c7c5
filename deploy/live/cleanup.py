"""Tidies up after launchers that were killed."""

from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from netloop.analysis.folder import RunFolder
from netloop.deploy import run_index
from netloop.topologies.errors import InputError, RunError


@dataclass
class Cleaned:
    runs: list[str] = field(default_factory=list)  # their folders, which stay
    containers: int = 0
    networks: int = 0
    warnings: list[str] = field(default_factory=list)


def clean(only: run_index.Entry | None = None) -> Cleaned:
    from netloop.deploy.containers import engine  # the docker SDK is slow to load

    cleaned = Cleaned()
    dead = [only] if only else [entry for entry in run_index.entries() if not entry.alive()]

    def doomed(run: str) -> bool:
        return run == only.id if only else not any(entry.id == run and entry.alive() for entry in run_index.entries())

    try:
        cleaned.containers, cleaned.networks = engine.remove(engine.connect(), doomed)
    except RunError as error:
        if any(entry.runtime == "docker" for entry in dead):
            cleaned.warnings.append(str(error))
    for entry in dead:
        with suppress(InputError, OSError):  # its folder may be gone, or hold nothing yet
            _finish(RunFolder.open(Path(entry.out)))
        entry.remove()
        cleaned.runs.append(entry.out)
    return cleaned


def _finish(folder: RunFolder) -> None:
    from netloop.analysis.conclusion import write_summary_and_report
    from netloop.analysis.store import checkpoint
    from netloop.analysis.stored_run import StoredRun

    checkpoint(folder.records)
    if not folder.report.exists():
        stored_run = StoredRun.of(folder)
        write_summary_and_report(stored_run, stored_run.summary())

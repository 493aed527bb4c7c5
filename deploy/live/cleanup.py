"""Cleans up after launchers that were killed: their containers, temporary folders, index entries and run folders."""

import os
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from netloop.analysis.folder import RunFolder
from netloop.deploy import run_index
from netloop.deploy.temporary_folder import remove_abandoned_folders
from netloop.topologies.errors import InputError, RunError


@dataclass
class Cleaned:
    """What `clean` did. The fields are the keys of `netloop clean --json`."""

    runs: list[str] = field(default_factory=list)  # the folders of the dead runs, which are kept
    containers: int = 0  # how many were removed
    networks: int = 0
    temporary_folders: int = 0
    warnings: list[str] = field(default_factory=list)


def clean(only: run_index.Entry | None = None) -> Cleaned:
    """Cleans up after every run whose launcher is dead, or after `only`, and writes any missing summary and report."""
    from netloop.deploy.containers import engine  # the docker SDK is slow to load

    cleaned = Cleaned()
    dead = [only] if only else [entry for entry in run_index.entries() if not entry.alive()]

    def should_remove(run_id: str) -> bool:
        if only:
            return run_id == only.id
        # The index is read afresh, so that a run that has started in the meantime keeps its containers.
        return not any(entry.id == run_id and entry.alive() for entry in run_index.entries())

    try:
        cleaned.containers, cleaned.networks = engine.remove_runs(engine.connect(), should_remove)
    except RunError as error:
        if any(entry.runtime == "docker" for entry in dead):  # other runs do not need Docker
            cleaned.warnings.append(str(error))
    cleaned.temporary_folders = remove_abandoned_folders()  # first, as a sweep's run folders are among them
    for entry in dead:
        from netloop.analysis.conclusion import finish_killed_run  # it is slow to load, and only a dead run needs it

        with suppress(InputError, OSError):  # its folder may be gone, or hold nothing yet
            finish_killed_run(RunFolder.open(Path(entry.out)), entry.id)
        entry.remove()
        if os.path.isdir(entry.out):
            cleaned.runs.append(entry.out)
    return cleaned

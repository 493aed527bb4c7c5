"""Claims the folder of a sweep, which is either new or holds part of the same sweep."""

import fcntl
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from netloop.analysis.sweep_folder import (
    SweepDesign,
    SweepFolder,
)
from netloop.deploy.experiments.earlier_scenario import is_same_scenario
from netloop.topologies.errors import InputError, RunError
from netloop.topologies.scenario import FORMAT, Scenario


@contextmanager
def claimed_folder(path: Path, design: SweepDesign, base: Scenario, stop: threading.Event) -> Iterator[SweepFolder]:
    """Yields the sweep's folder, which must be empty or hold this same sweep. A lock keeps other processes out."""
    try:
        path.mkdir(parents=True, exist_ok=True)
        if any(path.iterdir()) and not _holds_sweep(path, design, base):
            raise InputError("this folder holds something other than this sweep. Choose another with --out.", str(path))
        lock = os.open(path, os.O_RDONLY)
    except OSError as error:
        raise InputError(
            f"cannot make a sweep folder here ({error.strerror}). Choose another with --out.", str(path)
        ) from None
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        with SweepFolder.filled(path, design, stop) as folder:
            yield folder
    except BlockingIOError:
        raise InputError("this sweep is already running. Wait for it, or choose another --out.", str(path)) from None
    except OSError as error:
        raise RunError(f"{error.filename or path}: {error.strerror}. The same command goes on from here.") from None
    finally:
        os.close(lock)


def _holds_sweep(path: Path, design: SweepDesign, base: Scenario) -> bool:
    """Whether the folder holds this sweep, whose first combination is `base`."""
    if not SweepFolder.is_sweep_folder(path):
        return False
    stored = SweepFolder.open(path).design
    if stored.digest == design.digest:
        return True
    # A digest covers every default, so it changes when a release adds an option, or stores a value otherwise.
    is_from_earlier_release = stored.format < FORMAT
    same_grid = stored.vary == design.vary and stored.runtime == design.runtime
    return is_from_earlier_release and same_grid and is_same_scenario(path / "scenario.toml", base)

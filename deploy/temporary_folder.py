"""Temporary folders that can be found and removed after the process that made them was killed.

A process holds a lock on a file in each of its folders. The system releases the lock however the process ends.
"""

import fcntl
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_PREFIX = "netloop-"
_LOCK_FILE = ".netloop-lock"
_LOCK_TEXT = b"`netloop clean` removes this folder once no process holds a lock on this file.\n"


@contextmanager
def temporary_folder() -> Iterator[Path]:
    """Yields a new folder that only the user can enter, and removes it when the block ends."""
    with (
        tempfile.TemporaryDirectory(prefix=_PREFIX, ignore_cleanup_errors=True) as folder,
        Path(folder, _LOCK_FILE).open("wb", buffering=0) as lock,
    ):
        fcntl.flock(lock, fcntl.LOCK_EX)
        lock.write(_LOCK_TEXT)  # only now, so that a new folder never looks abandoned
        yield Path(folder)


def remove_abandoned_folders() -> int:
    """Removes this user's temporary folders whose process has ended, and returns how many there were."""
    abandoned = [folder for folder in Path(tempfile.gettempdir()).glob(f"{_PREFIX}*") if _is_abandoned(folder)]
    for folder in abandoned:
        shutil.rmtree(folder, ignore_errors=True)
    return len(abandoned)


def _is_abandoned(folder: Path) -> bool:
    try:
        if folder.is_symlink() or folder.stat().st_uid != os.getuid():
            return False
        with (folder / _LOCK_FILE).open("rb") as lock:
            fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
            return lock.read() == _LOCK_TEXT
    except OSError:  # it is locked, or it has no lock file and so only shares the prefix
        return False

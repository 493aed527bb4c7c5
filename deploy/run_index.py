"""Where this user's live runs are listed. A launcher holds a lock on its entry, so a dead one is known at once.

`ps`, `inject` and `stop` need only this and `live.py`, so neither imports anything heavy.
"""

import fcntl
import hashlib
import json
import os
import shutil
import socket
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from netloop.topologies.errors import RunError


def home() -> Path:
    """Only the user can enter it, as it holds passwords."""
    state = os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state")
    given = os.environ.get("NETLOOP_HOME")
    for folder in (
        [Path(given)] if given else [Path(state, "netloop"), Path(tempfile.gettempdir(), f"netloop.{os.getuid()}")]
    ):
        with suppress(OSError):
            (runs := folder.absolute() / "live").mkdir(0o700, parents=True, exist_ok=True)
            if runs.lstat().st_uid == os.getuid() and not runs.is_symlink() and os.access(runs, os.W_OK):
                return runs
    raise RunError(f"cannot keep the list of live runs in {folder}. Set NETLOOP_HOME to a folder of your own.")


def owner() -> str:
    """Marks the containers of runs that are listed here, so that `clean` removes nobody else's."""
    return hashlib.sha256(f"{socket.gethostname()}:{home()}".encode()).hexdigest()[:16]


class Entry(NamedTuple):
    id: str
    name: str
    runtime: str
    out: str
    pid: int
    port: int
    token: str

    @property
    def folder(self) -> Path:
        return home() / self.id

    def alive(self) -> bool:
        try:
            with (self.folder / "lock").open() as lock:
                fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            return True
        except FileNotFoundError:
            pass
        return False

    def remove(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)


def entries() -> list[Entry]:
    """Of live runs, and of those whose launcher was killed. Oldest first."""
    found = []
    for file in home().glob("*/entry.json"):
        with suppress(OSError, ValueError, TypeError):
            found.append((file.stat().st_mtime, Entry(**json.loads(file.read_text()))))
    return [entry for _, entry in sorted(found)]


@contextmanager
def naming() -> Iterator[set[str]]:
    """The names in use. Nobody else lists a run meanwhile."""
    with (home() / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield {entry.name for entry in entries() if entry.alive()}


@contextmanager
def listed(entry: Entry) -> Iterator[None]:
    entry.folder.mkdir(0o700, exist_ok=True)
    with (entry.folder / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        try:
            (entry.folder / "entry.json").write_text(json.dumps(entry._asdict()))
            yield
        finally:
            entry.remove()

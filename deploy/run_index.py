"""The run index: a folder that lists this user's live runs, with one subfolder for each.

A launcher holds a lock on its entry for as long as it lives, so other processes can tell at once that it has died.
`ps`, `inject`, `exec` and `stop` need little but this module and `live/client.py`, so neither has heavy imports.
"""

import fcntl
import hashlib
import json
import os
import shutil
import socket
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from netloop.topologies.errors import RunError


def index_folder() -> Path:
    """Returns the folder of the index, and makes it if need be. Only the user can enter it, as it holds passwords.

    Raises RunError if there is no place for it.
    """
    for parent in _candidate_parents():
        with suppress(OSError):
            folder = parent.absolute() / "live"
            folder.mkdir(0o700, parents=True, exist_ok=True)
            if folder.lstat().st_uid == os.getuid() and not folder.is_symlink() and os.access(folder, os.W_OK):
                return folder
    raise RunError(f"cannot keep the list of live runs in {parent}. Set NETLOOP_HOME to a folder of your own.")


def _candidate_parents() -> list[Path]:
    if chosen := os.environ.get("NETLOOP_HOME"):
        return [Path(chosen)]
    state_folder = os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state")
    return [Path(state_folder, "netloop"), Path(tempfile.gettempdir(), f"netloop.{os.getuid()}")]


def owner_id() -> str:
    """Returns an id of this index. Its runs' containers are labelled with it, so that `clean` removes no others."""
    return hashlib.sha256(f"{socket.gethostname()}:{index_folder()}".encode()).hexdigest()[:16]


class Entry(NamedTuple):
    """One run in the index, and how to reach its launcher."""

    id: str
    name: str  # unique among the live runs
    runtime: str
    out: str  # the run folder
    pid: int  # of the launcher
    port: int  # of the launcher's control server, on loopback
    token: str  # the secret that the control server asks for
    hosts: Sequence[str] = ()  # the names of its real hosts

    @property
    def folder(self) -> Path:
        """The entry's own folder in the index, which is not the run folder."""
        return index_folder() / self.id

    def alive(self) -> bool:
        """Returns whether the launcher still holds the entry's lock."""
        try:
            with (self.folder / "lock").open() as lock:
                fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            return True
        except FileNotFoundError:
            pass
        return False

    def remove(self) -> None:
        """Removes the entry from the index. The run folder stays."""
        shutil.rmtree(self.folder, ignore_errors=True)


def entries() -> list[Entry]:
    """Returns the entries of live runs, and of runs whose launcher was killed, oldest first."""
    found = []
    for file in index_folder().glob("*/entry.json"):
        with suppress(OSError, ValueError, TypeError):
            found.append((file.stat().st_mtime, _read_entry(file)))
    return [entry for _, entry in sorted(found)]


def _read_entry(file: Path) -> Entry:
    hosts_file = file.with_name("hosts")
    return Entry(**json.loads(file.read_text()), hosts=hosts_file.read_text().split() if hosts_file.exists() else [])


@contextmanager
def locked_names() -> Iterator[set[str]]:
    """Yields the names of the live runs. No other launcher can take a name until the block ends."""
    with (index_folder() / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield {entry.name for entry in entries() if entry.alive()}


@contextmanager
def listed(entry: Entry) -> Iterator[None]:
    """Lists a run as live until the block ends."""
    entry.folder.mkdir(0o700, exist_ok=True)
    with (entry.folder / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        try:
            # An earlier netloop skips an entry that has another key, and its `clean` would remove the run's containers.
            keys = entry._asdict()
            (entry.folder / "hosts").write_text("\n".join(keys.pop("hosts")))
            (entry.folder / "entry.json").write_text(json.dumps(keys))
            yield
        finally:
            entry.remove()

"""Detects damage to the files of a run folder or a sweep folder, so that none is read with changed values.

`checksums.json` has a checksum of each of the folder's other data files, apart from its database, which keeps its own.
The folders of earlier releases have no checksums. Only the structure of their files can be checked.
"""

import hashlib
import sqlite3
from pathlib import Path

import msgspec

from netloop.topologies.errors import InputError

CHECKSUMS_NAME = "checksums.json"


class Checksum(msgspec.Struct, frozen=True):
    """The hash of a file's content. The number of its lines tells a file that was cut from one that was edited."""

    sha256: str
    lines: int


def checksum_of(content: bytes) -> Checksum:
    """Returns the checksum of a file with this content."""
    return Checksum(hashlib.sha256(content).hexdigest(), content.count(b"\n"))


def damaged(file: Path, cause: object, fix: str = "Restore it from a copy, or run it again.") -> InputError:
    """Returns the error that refuses a damaged file."""
    return InputError(f"this file is damaged ({cause}). {fix}", str(file))


def read_checksums(folder: Path) -> dict[str, Checksum]:
    """Returns the checksums of a folder's files by name, if it has any. Raises InputError if they are unreadable."""
    file = folder / CHECKSUMS_NAME
    try:
        return msgspec.json.decode(file.read_bytes(), type=dict[str, Checksum])
    except FileNotFoundError:
        return {}
    except (OSError, UnicodeError, msgspec.MsgspecError) as error:
        raise damaged(file, error, "Restore it, or delete it to read the other files unchecked.") from None


def read_with_checksum(file: Path) -> tuple[bytes, Checksum | None]:
    """Returns a file's content, and the checksum that it was written with, if that is known."""
    expected = read_checksums(file.parent).get(file.name)
    content = file.read_bytes()
    if read_checksums(file.parent).get(file.name) != expected:  # a live run has just replaced the file
        return content, None
    return content, expected


def read_intact(file: Path) -> bytes:
    """Returns a file's content. Raises InputError if it has changed since netloop wrote it, or OSError."""
    content, expected = read_with_checksum(file)
    if expected and checksum_of(content) != expected:
        fix = f"Restore it from a copy. If you changed it on purpose, delete {CHECKSUMS_NAME}."
        raise damaged(file, "it does not match its checksum", fix)
    return content


def check_whole_pages(database: sqlite3.Connection, file: Path) -> None:
    """Raises InputError if bytes were cut from a database, or added. SQLite reads the missing ones as zeros."""
    (page_bytes,) = database.execute("PRAGMA page_size").fetchone()
    if file.stat().st_size % page_bytes:
        raise damaged(file, "it ends in the middle of a page")


def check_structure(database: sqlite3.Connection, file: Path) -> None:
    """Raises InputError if SQLite finds a fault in the database's tables or indexes. It cannot check their values."""
    if database.execute("PRAGMA integrity_check(1)").fetchone() != ("ok",):
        raise damaged(file, "it fails SQLite's integrity check")


def has_table(database: sqlite3.Connection, name: str) -> bool:
    """Returns whether the database has this table. One from an earlier release lacks some."""
    return database.execute("SELECT 1 FROM sqlite_master WHERE name = ?", (name,)).fetchone() is not None

"""Writes and reads `run.sqlite`, which holds a run's records. Each write is committed, so a killed run keeps its data.

The database has five tables:

- `series` has a row for each metric and list of subjects that are recorded together.
- `chunks` has their samples, as the bytes of a `Chunk`.
- `conduct` has a single row, with the latest `RunStatus` as JSON. The table keeps this name because the run folders
  that users have stored contain it.
- `manifest` has a single row, with the run's `Manifest` as JSON.
- `checksum` has a single row, with a checksum of the other tables. SQLite itself does not notice a changed value.

A file from an earlier release lacks the last two.

The functions that read raise InputError if the file is unreadable or in a newer format. Call `check_records` first.
"""

import json
import sqlite3
import tempfile
import time
import zlib
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Self

import msgspec

from netloop.analysis.claim import is_same_file
from netloop.analysis.damage import check_structure, check_whole_pages, damaged, has_table
from netloop.analysis.manifest import Manifest
from netloop.analysis.summary import RunStatus
from netloop.emulator.bus.codec import encode_numpy
from netloop.emulator.control.message_stats import TRACE_PREFIX
from netloop.emulator.records import Chunk, Records
from netloop.emulator.series import Blocks, records_from_blocks, subjects_json
from netloop.topologies.errors import InputError, RunError
from netloop.topologies.scenario import FORMAT, refuse_newer_format

_RESERVE_BYTES = 2**19
_CHECKPOINT_ATTEMPTS = 10
_SCHEMA = f"""
PRAGMA synchronous = OFF;
PRAGMA journal_mode = WAL;
BEGIN;
PRAGMA user_version = {FORMAT};
CREATE TABLE series (id INTEGER PRIMARY KEY, metric TEXT NOT NULL, subjects TEXT NOT NULL);
CREATE TABLE chunks (series INTEGER NOT NULL REFERENCES series, data BLOB NOT NULL);
CREATE TABLE conduct (id INTEGER PRIMARY KEY, json TEXT NOT NULL);
CREATE TABLE manifest (id INTEGER PRIMARY KEY, json TEXT NOT NULL);
CREATE TABLE checksum (id INTEGER PRIMARY KEY, crc32 INTEGER NOT NULL);
COMMIT;
"""


class _Checksum:
    """A CRC-32 of the database's rows. It is kept up as rows are appended, so that a write need not read any."""

    def __init__(self) -> None:
        self._of_series = 0
        self._of_chunks = 0

    def add_series(self, series_id: int, metric: str, subjects: str) -> None:
        self._of_series = zlib.crc32(repr((series_id, metric, subjects)).encode(), self._of_series)

    def add_chunk(self, series_id: int, data: bytes) -> None:
        self._of_chunks = zlib.crc32(data, zlib.crc32(b"%d %d" % (series_id, len(data)), self._of_chunks))

    def total(self, manifest_json: str, status_json: str) -> int:
        return zlib.crc32(f"{self._of_series} {self._of_chunks} {manifest_json} {status_json}".encode())


class RecordWriter:
    """Creates `run.sqlite` and appends to it. As a context manager, it closes and checkpoints the file at the end."""

    def __init__(self, file: Path, manifest: Manifest) -> None:
        self._file = file
        self._manifest_json = msgspec.json.encode(manifest, enc_hook=encode_numpy).decode()
        self._checksum = _Checksum()
        self._series_ids: dict[tuple[str, tuple[str, ...]], int] = {}  # by metric and subjects
        self._failed = False
        # This file holds some disk space. It is freed if the disk fills, so that the run can still be summarised.
        self._reserve = tempfile.TemporaryFile(dir=file.parent, buffering=0)  # noqa: SIM115
        with suppress(OSError):
            self._reserve.write(bytes(_RESERVE_BYTES))
        try:
            self._database = sqlite3.connect(file)
            self._database.executescript(_SCHEMA)
            # This is committed with the first write.
            self._database.execute("INSERT INTO manifest VALUES (1, ?)", (self._manifest_json,))
        except sqlite3.Error as error:
            raise self._fail(error) from None
        self._identity = file.stat()

    def write(self, chunks: Iterable[Chunk], run_status: RunStatus) -> None:
        """Appends the chunks and replaces the stored status, in one transaction.

        The first write that fails raises RunError. Later calls do nothing, so that the records have no gap in them.
        """
        if self._failed:
            return
        status_json = msgspec.json.encode(run_status).decode()
        try:
            with self._database:
                self._database.execute("REPLACE INTO conduct VALUES (1, ?)", (status_json,))
                rows = [(self._series_id(chunk), chunk.data) for chunk in chunks]
                self._database.executemany("INSERT INTO chunks VALUES (?, ?)", rows)
                for series_id, data in rows:
                    self._checksum.add_chunk(series_id, data)
                total = self._checksum.total(self._manifest_json, status_json)
                self._database.execute("REPLACE INTO checksum VALUES (1, ?)", (total,))
        except sqlite3.Error as error:
            raise self._fail(error) from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._reserve.close()
        # The path may now lead to another run's file. SQLite makes the same test before it removes its log by name.
        is_in_place = is_same_file(self._file, self._identity)
        self._database.close()
        if is_in_place:
            checkpoint(self._file)

    def _series_id(self, chunk: Chunk) -> int:
        """Returns the id of the chunk's row in `series`, and inserts that row if it is new."""
        key = (chunk.metric, chunk.subjects)
        series_id = self._series_ids.get(key)
        if series_id is None:
            series_id = len(self._series_ids) + 1
            self._series_ids[key] = series_id
            subjects = subjects_json(chunk)
            self._database.execute("INSERT INTO series VALUES (?, ?, ?)", (series_id, chunk.metric, subjects))
            self._checksum.add_series(series_id, chunk.metric, subjects)
        return series_id

    def _fail(self, error: sqlite3.Error) -> RunError:
        """Stops all further writing, frees the reserved space, and returns the error to raise."""
        self._failed = True
        self._reserve.close()
        return RunError(f"{self._file}: cannot write records ({error}). Free some space, or choose another --out.")


def checkpoint(file: Path) -> None:
    """Merges SQLite's write-ahead log into the file, which can then be copied alone, or read from a read-only folder.

    If that still fails after a few attempts, the log is left in place and nothing is raised.
    """
    for _ in range(_CHECKPOINT_ATTEMPTS):
        try:
            with closing(sqlite3.connect(file, timeout=1)) as database:
                database.execute("PRAGMA wal_checkpoint(TRUNCATE)")
                database.execute("PRAGMA journal_mode = DELETE")
            return
        except sqlite3.Error:  # SQLite does not wait here for a reader, such as the dashboard, to close the file
            time.sleep(0.02)


@contextmanager
def _open_read_only(file: Path) -> Iterator[sqlite3.Connection]:
    try:
        with closing(sqlite3.connect(f"{file.absolute().as_uri()}?mode=ro", uri=True)) as database:
            refuse_newer_format(database.execute("PRAGMA user_version").fetchone()[0], str(file))
            yield database
    except InputError:
        raise
    except (sqlite3.Error, ValueError, TypeError, msgspec.MsgspecError) as error:
        if getattr(error, "sqlite_errorname", "").startswith(("SQLITE_CANTOPEN", "SQLITE_READONLY", "SQLITE_BUSY")):
            raise InputError(
                f"cannot be opened ({error}). Copy the folder to a place of your own.", str(file)
            ) from None
        raise damaged(file, f"it holds no readable records: {error}") from None


def check_records(file: Path) -> None:
    """Reads the whole file, and raises InputError if it is damaged. The run may be live, or have been killed."""
    with _open_read_only(file) as database:
        database.execute("BEGIN")  # all tables are read as of one write
        has_checksum = has_table(database, "checksum")
        # A full disk can cut a page short, and the write-ahead log then still has it. The checksum shows if it does.
        if not (has_checksum and file.with_name(f"{file.name}-wal").exists()):
            check_whole_pages(database, file)
        check_structure(database, file)
        if not has_checksum:
            return
        checksum = _Checksum()
        for series_id, metric, subjects in database.execute("SELECT id, metric, subjects FROM series ORDER BY id"):
            checksum.add_series(series_id, metric, subjects)
        for series_id, data in database.execute("SELECT series, data FROM chunks ORDER BY rowid"):
            checksum.add_chunk(series_id, data)
        query = "SELECT manifest.json, conduct.json, crc32 FROM manifest, conduct, checksum"
        stored = database.execute(query).fetchone()
        if stored is None:
            raise InputError(
                "holds no records: the run has not begun to write. Run its scenario.toml again.", str(file)
            )
        manifest_json, status_json, expected = stored
        if checksum.total(manifest_json, status_json) != expected:
            raise damaged(file, "its records do not match their checksum")


def read_manifest(file: Path) -> Manifest | None:
    """Returns the run's manifest, or None if an earlier release wrote the file."""
    with _open_read_only(file) as database:
        if not has_table(database, "manifest"):
            return None
        (manifest_json,) = database.execute("SELECT json FROM manifest").fetchone()
        return msgspec.json.decode(manifest_json, type=Manifest)


def read_run_status(file: Path) -> RunStatus:
    """Returns the status that was stored with the run's latest write."""
    with _open_read_only(file) as database:
        (status_json,) = database.execute("SELECT json FROM conduct").fetchone()
        return msgspec.json.decode(status_json, type=RunStatus)


def read_chunks(file: Path, after: int = 0, metrics: str = "*") -> Iterator[tuple[int, Chunk]]:
    """Yields the chunks whose metric matches the glob `metrics`, in the order of writing, each with its row id.

    Row ids rise, so a reader that follows a live run passes the last one that it saw as `after`.
    """
    query = (
        "SELECT chunks.rowid, metric, subjects, data FROM chunks CROSS JOIN series ON series = id "
        "WHERE chunks.rowid > ? AND metric GLOB ?"
    )
    parse_subjects = cache(lambda text: tuple(json.loads(text)))  # so that the chunks of one series share their names
    with _open_read_only(file) as database:
        for row_id, metric, subjects, data in database.execute(query, (after, metrics)):
            yield row_id, Chunk(metric, parse_subjects(subjects), data)


def read_records(file: Path) -> Records:
    """Returns every series of a run, without its message trace."""
    query = "SELECT metric, subjects, data FROM chunks CROSS JOIN series ON series = id WHERE metric NOT GLOB ?"
    with _open_read_only(file) as database:
        blocks: Blocks = defaultdict(bytearray)
        for metric, subjects, data in database.execute(query, (f"{TRACE_PREFIX}*",)):
            blocks[metric, subjects] += data
        return records_from_blocks(blocks)

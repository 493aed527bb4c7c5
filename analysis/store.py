"""`run.sqlite`: a run's records. Each write is committed, so a killed run keeps what it had."""

import json
import sqlite3
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Self

import msgspec

from netloop.analysis.series import Blocks, records_from_blocks, subjects_json
from netloop.analysis.summary import RunStatus
from netloop.emulator.control.message_stats import TRACE
from netloop.emulator.records import Chunk, Records
from netloop.topologies.errors import InputError, RunError
from netloop.topologies.scenario import FORMAT, refuse_newer_format

_RESERVE_BYTES = 2**19
_SEAL_TRIES = 10
_SCHEMA = f"""
PRAGMA journal_mode = WAL;
PRAGMA synchronous = OFF;
BEGIN;
PRAGMA user_version = {FORMAT};
CREATE TABLE series (id INTEGER PRIMARY KEY, metric TEXT NOT NULL, subjects TEXT NOT NULL);
CREATE TABLE chunks (series INTEGER NOT NULL REFERENCES series, data BLOB NOT NULL);
CREATE TABLE conduct (id INTEGER PRIMARY KEY, json TEXT NOT NULL);
COMMIT;
"""


class RecordWriter:
    def __init__(self, file: Path) -> None:
        self._file = file
        self._ids: dict[tuple[str, tuple[str, ...]], int] = {}
        self.failed = False
        # Given back if the disk fills, so that the records can still be closed and summarised.
        self._reserve = tempfile.TemporaryFile(dir=file.parent, buffering=0)  # noqa: SIM115
        with suppress(OSError):
            self._reserve.write(bytes(_RESERVE_BYTES))
        try:
            self._database = sqlite3.connect(file)
            self._database.executescript(_SCHEMA)
        except sqlite3.Error as error:
            raise self._failure(error) from None

    def write(self, chunks: Iterable[Chunk], run_status: RunStatus) -> None:
        """Raises RunError once. After that it writes nothing, so the records have no hole."""
        if self.failed:
            return
        try:
            with self._database:
                self._database.execute(
                    "REPLACE INTO conduct VALUES (1, ?)", (msgspec.json.encode(run_status).decode(),)
                )
                rows = [(self._series(chunk), chunk.data) for chunk in chunks]
                self._database.executemany("INSERT INTO chunks VALUES (?, ?)", rows)
        except sqlite3.Error as error:
            raise self._failure(error) from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._reserve.close()
        self._database.close()
        checkpoint(self._file)

    def _series(self, chunk: Chunk) -> int:
        if (number := self._ids.get((chunk.metric, chunk.subjects))) is None:
            number = self._ids[chunk.metric, chunk.subjects] = len(self._ids) + 1
            subjects = subjects_json(chunk)
            self._database.execute("INSERT INTO series VALUES (?, ?, ?)", (number, chunk.metric, subjects))
        return number

    def _failure(self, error: sqlite3.Error) -> RunError:
        self.failed = True
        self._reserve.close()
        return RunError(f"{self._file}: cannot write records ({error}). Free some space, or choose another --out.")


def checkpoint(file: Path) -> None:
    """Moves SQLite's side files into this one, which can then be copied alone, or read from a read-only folder."""
    for _ in range(_SEAL_TRIES):
        try:
            with closing(sqlite3.connect(file, timeout=1)) as database:
                database.execute("PRAGMA wal_checkpoint(TRUNCATE)")
                database.execute("PRAGMA journal_mode = DELETE")
            return
        except sqlite3.Error:  # it does not wait for a reader, such as the dashboard, to let go
            time.sleep(0.02)


@contextmanager
def _reading(file: Path) -> Iterator[sqlite3.Connection]:
    try:
        with closing(sqlite3.connect(f"{file.absolute().as_uri()}?mode=ro", uri=True)) as database:
            refuse_newer_format(database.execute("PRAGMA user_version").fetchone()[0], str(file))
            yield database
    except InputError:
        raise
    except (sqlite3.Error, ValueError, TypeError, msgspec.MsgspecError) as error:
        raise InputError(f"holds no readable records ({error}). Run its scenario.toml again.", str(file)) from None


def read_run_status(file: Path) -> RunStatus:
    with _reading(file) as database:
        return msgspec.json.decode(database.execute("SELECT json FROM conduct").fetchone()[0], type=RunStatus)


def read_chunks(file: Path, after: int = 0, metrics: str = "*") -> Iterator[tuple[int, Chunk]]:
    """In the order of writing, each with a number that rises. `metrics` is a glob."""
    query = "SELECT chunks.rowid, metric, subjects, data FROM chunks CROSS JOIN series ON series = id"
    with _reading(file) as database:
        for number, metric, subjects, data in database.execute(
            f"{query} WHERE chunks.rowid > ? AND metric GLOB ?", (after, metrics)
        ):
            yield number, Chunk(metric, tuple(json.loads(subjects)), data)


def read_records(file: Path) -> Records:
    """Returns every series of a run, without its message trace."""
    with _reading(file) as database:
        blocks: Blocks = defaultdict(bytearray)
        for metric, subjects, data in database.execute(
            "SELECT metric, subjects, data FROM chunks CROSS JOIN series ON series = id WHERE metric NOT GLOB ?",
            (f"{TRACE}*",),
        ):
            blocks[metric, subjects] += data
        return records_from_blocks(blocks)

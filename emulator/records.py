"""A run's time series. A `Recorder` collects them in the process that measures them, and hands them on in chunks.

A series has a metric, such as `drops_pps`, and a subject, which names the link, path, demand or agent that it is about.
"""

from array import array
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise

import msgspec
import numpy as np
from numpy.typing import NDArray

from netloop.emulator import accounting

Floats = NDArray[np.float64]

# These keep a chunk well under the size limit of a message.
_MAX_CHUNK_VALUES = 2**15
_MAX_SUBJECT_CHARACTERS = 2**16  # unless a single subject is longer. A character takes up to 4 bytes.


class Chunk(msgspec.Struct, frozen=True):
    """A part of one metric's series. `data` holds rows of little-endian doubles: a time, then each subject's value."""

    metric: str
    subjects: tuple[str, ...]
    data: bytes

    def __post_init__(self) -> None:
        if not self.data or len(self.data) % (8 + 8 * len(self.subjects)):
            raise ValueError("a chunk holds whole rows")

    @property
    def rows(self) -> Floats:
        """`data` as a read-only matrix, whose first column is the time in seconds."""
        return np.frombuffer(self.data, "<f8").reshape(-1, 1 + len(self.subjects))


@dataclass(frozen=True, slots=True)
class Series:
    """The values of one metric for one subject, and the time of each."""

    times_s: Floats
    values: Floats


Records = dict[str, dict[str, Series]]  # by metric, then by subject

# The metrics that the emulator records by itself. Any other metric comes from an agent.
PACKET_TOTALS = tuple(f"packets_{place}" for place in ("in", "out", "dropped", "queued", "in_flight"))
BOOKKEEPING = {  # counts of packets and messages, which are about the run rather than about its links and demands
    *PACKET_TOTALS,
    *accounting.NAMES,
    *(f"messages_{count}" for count in ("read", "lost", "late", "late_by_host", "out_of_order")),
    *("age_mean_s", "age_max_s", "overlap", "overlap_count"),
}
BUILT_IN = BOOKKEEPING | {"offered_pps", "drops_pps", "utilisation", "rate_bps", "sent_bps", "lateness_p99_s"}
BUILT_IN |= accounting.TCP_AND_QUEUE_NAMES | accounting.HOST_NAMES
BUILT_IN |= {"drops", "max_utilisation", "messages"}  # not series, but names that a summary or a sweep derives


class Recorder:
    """Collects rows of values until they are taken. `pending_values` counts the values and times that it holds."""

    def __init__(self) -> None:
        self._rows: dict[tuple[str, tuple[str, ...]], array[float]] = {}
        self._unordered: set[str] = set()  # the metrics of which a row has been inserted
        self.pending_values = 0

    def add(self, metric: str, subjects: tuple[str, ...], time_s: float, values: Iterable[float]) -> None:
        """Adds one row, with a value for each subject."""
        self.extend(metric, subjects, [time_s, *values])

    def extend(self, metric: str, subjects: tuple[str, ...], whole_rows: list[float]) -> None:
        """Adds rows that are laid end to end, each a time and then a value for each subject.

        If one of the values is not a number, it raises TypeError and adds none of them.
        """
        if rows := self._rows.get((metric, subjects)):
            rows.fromlist(whole_rows)
        elif whole_rows:
            self._rows[metric, subjects] = array("d", whole_rows)
        self.pending_values += len(whole_rows)

    def insert(self, metric: str, subjects: tuple[str, ...], row: list[float]) -> None:
        """Adds a row whose time may be before that of earlier ones. Each chunk is still in order of time."""
        self._unordered.add(metric)
        self.extend(metric, subjects, row)

    def take(self) -> Iterator[Chunk]:
        """Returns the rows collected so far, and forgets them."""
        taken = self._rows
        self._rows = {}
        self.pending_values = 0
        return _chunks(taken, self._unordered)

    def peek(self) -> Iterator[Chunk]:
        """Returns the rows collected so far, and keeps them."""
        return _chunks(self._rows, self._unordered)

    def arrays(self) -> "Mapping[tuple[str, tuple[str, ...]], array[float]]":
        """Returns the rows collected so far, end to end, by metric and subjects. They are not copies."""
        return self._rows

    def latest(self) -> dict[str, dict[str, float]]:
        """Returns the last value of each series that has not been taken, by metric and then by subject."""
        latest: dict[str, dict[str, float]] = {}
        for (metric, subjects), values in self._rows.items():
            latest.setdefault(metric, {}).update(zip(subjects, values[-len(subjects) :], strict=True))
        return latest


def _chunks(rows: "Mapping[tuple[str, tuple[str, ...]], array[float]]", unordered: Collection[str]) -> Iterator[Chunk]:
    for (metric, subjects), values in rows.items():
        width = 1 + len(subjects)
        step = max(1, _MAX_CHUNK_VALUES // width) * width
        parts = _parts(subjects)
        for start in range(0, len(values), step):
            table = np.asarray(values[start : start + step], "<f8").reshape(-1, width)
            if metric in unordered:
                table = table[np.argsort(table[:, 0], kind="stable")]
            for part in parts:
                columns = table if len(parts) == 1 else np.hstack([table[:, :1], table[:, 1:][:, part]])
                yield Chunk(metric, subjects[part], columns.tobytes())


def _parts(subjects: tuple[str, ...]) -> list[slice]:
    """Cuts a row's subjects into runs whose names fit in one chunk. Names are seldom so long that there are several."""
    if sum(map(len, subjects)) <= _MAX_SUBJECT_CHARACTERS:
        return [slice(None)]
    starts, characters = [0], 0
    for column, subject in enumerate(subjects):
        if characters and characters + len(subject) > _MAX_SUBJECT_CHARACTERS:
            starts.append(column)
            characters = 0
        characters += len(subject)
    return [slice(start, stop) for start, stop in pairwise([*starts, len(subjects)])]

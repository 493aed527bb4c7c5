"""How a worker gets its status and records to the launcher, over a bus that may lose messages."""

import time
from collections import deque
from collections.abc import Iterable

import msgspec

from netloop.deploy.cluster.messages import Report, WorkerStatus, report_topic
from netloop.emulator.bus import codec
from netloop.emulator.bus.connection import Connection
from netloop.emulator.records import Chunk

_RESEND_AFTER_WALL_S = 3.0
_FULL_REPORT_BYTES = 2**18  # a report that holds more than this takes no further chunk


class Reporter:
    """Numbers a worker's reports, and keeps each one until the launcher has acknowledged it (go-back-N)."""

    def __init__(self, connection: Connection, run_id: str, incarnation_id: str, worker: int) -> None:
        self.sent = 0  # reports so far, without repeats; also the serial of the next one
        self._connection = connection
        self._run_id = run_id
        self._incarnation_id = incarnation_id
        self._topic = report_topic(run_id, worker)
        self._unacknowledged: deque[tuple[int, bytes]] = deque()  # serials and payloads, oldest first
        self._waiting_since_wall_s = time.monotonic()

    def send(self, status: WorkerStatus, chunks: Iterable[Chunk]) -> None:
        """Sends one report, or several if the records are too large for one."""
        *earlier_groups, last_group = _split(chunks)
        for group in earlier_groups:
            # The launcher must not take the worker for finished until it has all of its records.
            self._send_one(msgspec.structs.replace(status, state="running"), group)
        self._send_one(status, last_group)

    def acknowledge(self, count: int) -> None:
        """Forgets the first `count` reports, which the launcher has received."""
        while self._unacknowledged and self._unacknowledged[0][0] < count:
            self._unacknowledged.popleft()
            self._waiting_since_wall_s = time.monotonic()

    def resend_if_overdue(self) -> None:
        """Sends all unacknowledged reports again, if none has been acknowledged for a few seconds."""
        if time.monotonic() > self._waiting_since_wall_s + _RESEND_AFTER_WALL_S:
            self._waiting_since_wall_s = time.monotonic()
            for _, payload in self._unacknowledged:
                self._connection.publish(self._topic, payload)

    def _send_one(self, status: WorkerStatus, chunks: list[Chunk]) -> None:
        payload = codec.pack(Report(self._run_id, self._incarnation_id, self.sent, status, tuple(chunks)))
        self._unacknowledged.append((self.sent, payload))
        self.sent += 1
        self._connection.publish(self._topic, payload)


def _split(chunks: Iterable[Chunk]) -> list[list[Chunk]]:
    """Returns the chunks in groups that each fit in a report. There is always at least one group."""
    groups: list[list[Chunk]] = [[]]
    size_bytes = 0
    for chunk in chunks:
        if size_bytes > _FULL_REPORT_BYTES:
            groups.append([])
            size_bytes = 0
        groups[-1].append(chunk)
        size_bytes += len(chunk.data) + 4 * sum(map(len, chunk.subjects))  # a character takes up to 4 bytes
    return groups

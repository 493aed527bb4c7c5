"""How the launcher turns the workers' reports into the run's records and status."""

import struct
import time
from collections.abc import Iterable

import msgspec

from netloop.analysis.summary import RunStatus
from netloop.deploy.cluster.clock_sync import RunClock
from netloop.deploy.cluster.distances import Distances
from netloop.deploy.cluster.incidents import IncidentLog
from netloop.deploy.cluster.membership import Membership
from netloop.deploy.default_speed import event_kernel_speed
from netloop.deploy.run_context import RunContext
from netloop.emulator.clock.fidelity import fidelity
from netloop.emulator.records import Chunk

_WRITE_EVERY_WALL_S = 0.07


class Collector:
    """Buffers the records that workers report, and writes them to the database with the run's status."""

    def __init__(
        self, context: RunContext, membership: Membership, log: IncidentLog, distances: Distances, clock: RunClock
    ) -> None:
        self._context = context
        self._membership = membership
        self._incident_log = log
        self._distances = distances
        self._clock = clock
        self._chunks: list[Chunk] = []
        self._written_wall_s = 0.0
        self._ignored = 0
        self._events_and_speed: tuple[int, float] | None = None  # a cache for `_packets_speed`

    @property
    def has_records(self) -> bool:
        """Whether any records are waiting to be written."""
        return bool(self._chunks)

    def add(self, chunks: Iterable[Chunk]) -> None:
        """Buffers the records of one report."""
        self._chunks += chunks

    def count_ignored(self) -> None:
        """Counts a payload that the launcher could not use. The status adds those that the workers ignored."""
        self._ignored += 1

    def write_if_due(self) -> None:
        """Writes the buffered records, unless there are none or the last write was only just made."""
        if self._chunks and time.monotonic() > self._written_wall_s + _WRITE_EVERY_WALL_S:
            self.write()

    def write(self) -> None:
        """Writes the buffered records and the status, and updates the progress. Raises RunError if it cannot write."""
        chunks, self._chunks = self._chunks, []
        run_status = self.run_status(lost_batches=0)  # until the tally, a missing batch may still be on its way
        self._written_wall_s = time.monotonic()
        progress = self._context.progress
        reached_s = min((status.time_s for status in self._membership.current_statuses), default=0.0)
        if reached_s > progress.time_s:
            progress.time_s = reached_s
            progress.lateness_p99_s = run_status.fidelity.lateness_p99_s
            progress.tcp_lateness_p99 = run_status.fidelity.tcp_lateness_p99
            progress.host_lateness_p99_s = run_status.fidelity.host_lateness_p99_s
            chunks.append(Chunk("lateness_p99_s", ("run",), struct.pack("<2d", reached_s, progress.lateness_p99_s)))
        self._context.write_records(chunks, run_status)

    def run_status(self, lost_batches: int) -> RunStatus:
        """Returns the status of the run so far, with the verdict on its timing."""
        context, membership = self._context, self._membership
        incidents = tuple(self._incident_log.incidents)
        verdict = fidelity(
            membership.timings,
            lost_batches,
            context.plan.scenario.protocol.period_s,
            self._clock.speed,
            context.progress.time_s,
            disturbed=any(not incident.is_cut_off for incident in incidents),
            cut_offs=[incident.describe() for incident in incidents if incident.is_cut_off],
            distances=self._distances.measured(),
            packets_speed=self._packets_speed(),
        )
        return msgspec.structs.replace(
            context.initial_status,
            speed=self._clock.speed,
            messages=membership.messages,
            fidelity=verdict,
            incidents=incidents,
            hosts=membership.machines,
            warnings=membership.warnings,
            ignored=self._ignored + membership.ignored,
        )

    def _packets_speed(self) -> float:
        """Returns `event_kernel_speed` with the live events so far. It is worked out anew only after an event."""
        event_log = self._context.event_log
        if self._events_and_speed is None or self._events_and_speed[0] != len(event_log.live):
            speed = event_kernel_speed(event_log.scenario, self._membership.workers)
            self._events_and_speed = len(event_log.live), speed
        return self._events_and_speed[1]

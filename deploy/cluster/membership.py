"""The launcher's list of workers: which incarnation holds each slot, and what each has reported."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, field

from netloop.analysis.summary import Machine
from netloop.deploy.cluster.messages import Hello, Report, StallReport, WorkerStatus
from netloop.emulator.clock.fidelity import Timing, lateness_p99_s
from netloop.emulator.clock.stall_watch import Stall
from netloop.emulator.control.plane import MessageCounts

_SILENT_AFTER_WALL_S = 3.0


@dataclass
class Incarnation:
    """One start of one worker. A worker that is restarted comes back as a new incarnation in the same slot."""

    id: str
    worker: int  # its slot
    machine: str
    status: WorkerStatus  # from its last accepted report
    predecessor: "Incarnation | None"  # the incarnation that held the slot before
    reports: int = 0  # how many have been accepted
    admitted_wall_s: float = field(default_factory=time.monotonic)
    silent_wall_s: float = 0.0  # since its last report, as counted by the watchdog
    stall: Stall | None = None  # the agent that holds it up, or did so until it was stopped

    @property
    def is_silent(self) -> bool:
        """Whether several of its reports in a row are missing. Its slot then goes to whoever asks."""
        return self.silent_wall_s > _SILENT_AFTER_WALL_S

    def as_machine(self) -> Machine:
        """Returns what it has measured of its machine."""
        status = self.status
        return Machine(
            worker=self.worker,
            name=self.machine,
            clock_offset_s=round(status.clock_offset_s, 6),
            clock_error_s=round(status.clock_error_s, 6),
            round_trip_s=status.round_trip_s and round(status.round_trip_s, 6),
            lateness_p99_s=lateness_p99_s(status.timing),
        )


class Membership:
    """The workers of a run. It has `workers` slots, numbered from 0, and each slot has a fixed group of nodes."""

    def __init__(self, worker_of: Mapping[str, int], workers: int) -> None:
        self.workers = workers
        self.incarnations: dict[str, Incarnation] = {}  # all that were ever admitted, by id
        self.current: dict[int, Incarnation] = {}  # by slot
        self._reports_at_first_hello: dict[str, dict[str, int]] = {}  # of each holder, for each worker that waits
        self._nodes: list[list[str]] = [[] for _ in range(workers)]
        for node, slot in worker_of.items():
            self._nodes[slot].append(node)

    def nodes_of(self, worker: int) -> tuple[str, ...]:
        """Returns the nodes that the worker in this slot emulates."""
        return tuple(self._nodes[worker])

    def admit(self, hello: Hello, event_count: int) -> Incarnation | str | None:
        """Admits a worker whose scenario holds `event_count` of the live events, or returns why it is refused.

        A worker that asks for a particular slot replaces the one that holds it. A repeated Hello changes nothing.
        Returns None if all slots are held, but a holder may just have ended. The worker then asks again.
        """
        if known := self.incarnations.get(hello.life):
            return known if self.current[known.worker] is known else "another node has taken its place."
        slot = self._vacant_slot() if hello.worker is None else hello.worker
        if slot is None and not self._all_reported_since_first(hello):
            return None
        if slot is None:
            return f"all {self.workers} places are taken. Start the run with more --workers."
        if slot >= self.workers:
            return f"its workers are numbered 0 to {self.workers - 1}. Correct --worker."
        admitted = Incarnation(hello.life, slot, hello.host, WorkerStatus(events=event_count), self.current.get(slot))
        self.current[slot] = self.incarnations[admitted.id] = admitted
        return admitted

    def accept(self, report: Report) -> bool:
        """Takes a report's status if it is the next report of a slot's holder, and returns whether it is.

        Raises KeyError if the sender was never admitted.
        """
        sender = self.incarnations[report.life]
        sender.silent_wall_s = 0.0
        if report.serial != sender.reports or self.current[sender.worker] is not sender:
            return False
        sender.status = report.status
        sender.reports += 1
        if sender.stall and report.status.time_s > sender.stall.time_s:
            sender.stall = None
        return True

    def note_stall(self, report: StallReport) -> None:
        """Takes a worker's stall, unless it has since reported a later time. Raises KeyError as `accept` does."""
        sender = self.incarnations[report.life]
        if report.stall.time_s >= sender.status.time_s:
            sender.stall = report.stall

    @property
    def joined(self) -> int:
        """How many slots have a holder that has reported, and has not fallen silent since."""
        return sum(holder.reports > 0 and not holder.is_silent for holder in self.current.values())

    @property
    def current_statuses(self) -> list[WorkerStatus]:
        """The last status of each slot's holder."""
        return [holder.status for holder in self.current.values()]

    @property
    def machines(self) -> tuple[Machine, ...]:
        """The machine of each holder that has reported, in the order of their slots."""
        return tuple(holder.as_machine() for _, holder in sorted(self.current.items()) if holder.reports)

    # The totals below include the incarnations that have been replaced.

    @property
    def rejoins(self) -> int:
        """How often workers have connected to the broker. Each time, one may have missed earlier messages."""
        return sum(status.connections for status in self._all_statuses)

    @property
    def lost_batches(self) -> int:
        """How many more batches were sent than received. Until the tally, that includes those still on their way."""
        return max(sum(status.batches_sent - status.batches_received for status in self._all_statuses), 0)

    @property
    def ignored(self) -> int:
        """How many payloads the workers ignored as malformed, repeated or of another run."""
        return sum(status.ignored for status in self._all_statuses)

    @property
    def warnings(self) -> tuple[str, ...]:
        """The workers' warnings, and one for each agent that holds up a worker."""
        stalls = [holder.stall.final_warning() for holder in self.current.values() if holder.stall]
        return (*stalls, *(warning for status in self._all_statuses for warning in status.warnings))

    @property
    def timings(self) -> list[Timing]:
        """How well each incarnation has kept time."""
        return [status.timing for status in self._all_statuses]

    @property
    def messages(self) -> MessageCounts:
        """The counts of emulated control messages, over all workers."""
        return sum((status.messages for status in self._all_statuses), MessageCounts())

    @property
    def _all_statuses(self) -> list[WorkerStatus]:
        return [incarnation.status for incarnation in self.incarnations.values()]

    def _all_reported_since_first(self, hello: Hello) -> bool:
        """Returns whether every holder has reported since this worker's first Hello."""
        reports = {holder.id: holder.reports for holder in self.current.values()}
        earlier = self._reports_at_first_hello.setdefault(hello.life, reports)
        return all(count > earlier.get(holder_id, 0) for holder_id, count in reports.items())

    def _vacant_slot(self) -> int | None:
        """Returns a slot that nobody has held. A silent holder may just be loading, so its slot comes second."""
        unheld = [slot for slot in range(self.workers) if slot not in self.current]
        silent = [slot for slot, holder in self.current.items() if holder.is_silent]
        return min(unheld or silent, default=None)

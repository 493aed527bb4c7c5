"""What became of each agent's messages, and a trace of them all. It is in true time, which no agent is shown."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

from netloop.emulator.bus.interface import Envelope
from netloop.emulator.bus.messages import Address, Message
from netloop.emulator.records import Recorder

TRACE = "trace:"  # and then the message's type
TRACE_COLUMNS = ("sender", "receiver", "due_s")  # a lost message is due at infinity
TRACED_IN_VIRTUAL_TIME = 150_000  # messages; later ones can be had by running it again


def agent_subject(address: Address) -> str:
    return f"{address.node}: {address.role}"


@dataclass(slots=True)
class Reads:
    """One agent's, since they were last recorded."""

    count: int = 0
    age_sum_s: float = 0.0
    age_most_s: float = 0.0
    out_of_order: int = 0
    samples: dict[str, tuple[float, int]] = field(default_factory=dict)  # each metric's sum and count


class MessageStats:
    def __init__(self, addresses: Sequence[Address], recorder: Recorder) -> None:
        self._addresses, self._recorder = addresses, recorder
        self.reads: dict[int, Reads] = {}
        # By receiver. A message is late if it took a tenth of a period longer than its route's links.
        self.lost: Counter[int] = Counter()
        self.late: Counter[int] = Counter()
        self.late_by_host: Counter[int] = Counter()
        self.trace_from_s = 0.0
        self.trace_room: float = math.inf

    def trace(self, envelope: Envelope, lost: Sequence[int]) -> None:
        sender, sent_s = envelope.sender, envelope.sent_s
        if sent_s >= self.trace_from_s:
            rows: list[float] = []
            for receiver, due_s in zip(envelope.receivers, envelope.due_s, strict=True):
                rows += (sent_s, sender, receiver, due_s)
            for receiver in lost:
                rows += (sent_s, sender, receiver, math.inf)
            self._recorder.extend(_metric(type(envelope.message)), TRACE_COLUMNS, rows)
            self.trace_room -= len(rows) // 4

    def record(self, now: float) -> None:
        """Records the counts and starts them again, so that they add up over time and over processes."""
        self.write_to(self._recorder, now)
        for read in self.reads.values():
            read.samples.clear()
            read.count = read.out_of_order = 0
            read.age_sum_s = read.age_most_s = 0.0
        for counts in (self.lost, self.late, self.late_by_host):
            counts.clear()

    def write_to(self, recorder: Recorder, now: float) -> None:
        """Adds the counts since the last `record` to a recorder, and leaves them as they are."""
        add, reads = recorder.add, list(self.reads.values())
        if subjects := tuple(agent_subject(self._addresses[number]) for number in self.reads):
            add("messages_read", subjects, now, [read.count for read in reads])
            add("age_mean_s", subjects, now, [read.age_sum_s / (read.count or 1) for read in reads])
            add("age_max_s", subjects, now, [read.age_most_s for read in reads])
            add("messages_out_of_order", subjects, now, [read.out_of_order for read in reads])
        for subject, read in zip(subjects, reads, strict=True):
            for metric, (total, count) in read.samples.items():
                add(metric, (subject,), now, (total / count,))
                add(f"{metric}_count", (subject,), now, (count,))
        for name, counts in (("lost", self.lost), ("late", self.late), ("late_by_host", self.late_by_host)):
            for number, count in counts.items():
                add(f"messages_{name}", (agent_subject(self._addresses[number]),), now, (count,))


def _metric(kind: type[Message]) -> str:
    return TRACE + kind.__name__

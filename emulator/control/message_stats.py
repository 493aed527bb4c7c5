"""Statistics of the control messages of each agent, and a trace of every message.

All times here are true times, which no agent is shown. An agent is known by its number, an index into `addresses`.
"""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

from netloop.emulator.bus.interface import Envelope
from netloop.emulator.bus.messages import Address
from netloop.emulator.records import Recorder

TRACE_PREFIX = "trace:"  # a trace's metric is this prefix and the name of a message type
TRACE_COLUMNS = ("sender", "receiver", "due_s")  # they follow the time of sending; a lost message is due at infinity
TRACED_IN_VIRTUAL_TIME = 150_000  # how many messages a virtual run traces; running it again gives the later ones


def agent_subject(address: Address) -> str:
    """Returns the subject under which an agent's message statistics are recorded."""
    return f"{address.node}: {address.role}"


def trace_copy(recorder: Recorder, envelope: Envelope, due_s: float) -> None:
    """Adds to the trace a copy for one receiver, whose fate has become known some time after it was sent."""
    row = [envelope.sent_s, envelope.sender, envelope.receivers[0], due_s]
    recorder.insert(TRACE_PREFIX + type(envelope.message).__name__, TRACE_COLUMNS, row)


@dataclass(slots=True)
class ReadStats:
    """The messages that one agent has read since the statistics were last recorded.

    A message's age is the time from when its information was fresh until the agent read it.

    Attributes:
        steers: Whether the agent has asked for its node's flows, and so is one that acts on the traffic.
        born_s: By sender, when the information in its newest message was fresh.
        newest_born_s: The latest of those times, or when the agent started.
        sampled_s: The time of the last sample.
        extra_age_s2: The sum of one term for each newer message that the agent has read since that sample. A term is
            how much newer the message's information was, times how long after the sample it was read. The mean
            age includes this, because the agent held older information until then.
    """

    count: int = 0
    age_sum_s: float = 0.0
    age_max_s: float = 0.0
    out_of_order: int = 0  # read after a newer message of the same sender
    samples: dict[str, tuple[float, int]] = field(default_factory=dict)  # from `Instruments`: sum and count, by metric
    steers: bool = False
    born_s: dict[int, float] = field(default_factory=dict)
    newest_born_s: float = 0.0
    sampled_s: float = 0.0
    extra_age_s2: float = 0.0

    def start_afresh(self, now: float) -> None:
        """Forgets the agent's information, as it starts or stops."""
        self.born_s.clear()
        self.newest_born_s = self.sampled_s = now
        self.extra_age_s2 = 0.0

    def reset(self) -> None:
        """Sets the counts to 0, in place, because the agent's inbox and instruments hold on to this object."""
        self.count = self.out_of_order = 0
        self.age_sum_s = self.age_max_s = 0.0
        self.samples.clear()


class MessageStats:
    """The message statistics and the trace of one process.

    Attributes:
        lost: By receiver, the messages that were lost or could not reach it.
        late: By receiver, the messages to which `[asynchrony]` added over a tenth of a period, in-band waits included.
        late_by_host: By receiver, the messages that came from the bus over a tenth of a period after they were due.
        trace_from_s: Messages that are sent before this time are not traced.
        trace_budget: How many more messages may be traced. A message to several agents counts once for each.
    """

    def __init__(self, addresses: Sequence[Address], recorder: Recorder) -> None:
        self._addresses = addresses
        self._recorder = recorder
        self._reads: dict[int, ReadStats] = {}
        self._sampled_reads = 0  # the part of the agents' counts and ages that `sample` has already returned
        self._sampled_age_sum_s = 0.0
        self.lost: Counter[int] = Counter()
        self.late: Counter[int] = Counter()
        self.late_by_host: Counter[int] = Counter()
        self.trace_from_s = 0.0
        self.trace_budget: float = math.inf

    def reads_of(self, agent: int) -> ReadStats:
        """Returns the object in which an agent's reads are counted. It stays the same when the agent restarts."""
        return self._reads.setdefault(agent, ReadStats())

    def trace(self, envelope: Envelope, lost: Sequence[int]) -> None:
        """Adds a row to the trace for each receiver of a message, and for each in `lost`, who will not get it."""
        sender, sent_s = envelope.sender, envelope.sent_s
        if sent_s >= self.trace_from_s:
            rows: list[float] = []
            for receiver, due_s in zip(envelope.receivers, envelope.due_s, strict=True):
                rows += (sent_s, sender, receiver, due_s)
            for receiver in lost:
                rows += (sent_s, sender, receiver, math.inf)
            self._recorder.extend(TRACE_PREFIX + type(envelope.message).__name__, TRACE_COLUMNS, rows)
            self.trace_budget -= len(rows) // 4

    def reserve_trace(self, envelope: Envelope) -> bool:
        """Returns whether the copies of a message are to be traced later, and takes them from the budget if so.

        The trace then still holds every message that was sent until the budget ran out.
        """
        if self.trace_budget <= 0 or envelope.sent_s < self.trace_from_s:
            return False
        self.trace_budget -= len(envelope.receivers)
        return True

    def sample(self, now: float, partitions: Sequence[frozenset[str]]) -> tuple[int, float, int, float, float]:
        """Returns the columns of `accounting.MESSAGES` from "read" on, for the time since the last call."""
        count, read_age_sum_s = 0, 0.0
        ages_s = []
        for agent, reads in self._reads.items():
            count += reads.count
            read_age_sum_s += reads.age_sum_s
            if reads.steers and reads.born_s:
                ages_s.append(self._mean_age_s(agent, now, partitions))
            reads.sampled_s, reads.extra_age_s2 = now, 0.0
        newly_read = count - self._sampled_reads, read_age_sum_s - self._sampled_age_sum_s
        self._sampled_reads, self._sampled_age_sum_s = count, read_age_sum_s
        return *newly_read, len(ages_s), sum(ages_s), max(ages_s, default=0.0)

    def _mean_age_s(self, agent: int, now: float, partitions: Sequence[frozenset[str]]) -> float:
        """Returns the mean age of the agent's newest information since the last sample.

        The age at one instant would depend on whether a periodic message comes just before or just after it. If a
        partition cuts the agent off from some of its senders, only their information counts, as news from its own side
        would hide that it knows nothing new of the other.
        """
        reads = self._reads[agent]
        span_s = now - reads.sampled_s
        middle_s = now - span_s / 2
        for side in partitions:
            is_inside = self._addresses[agent].node in side
            born_s = reads.born_s.items()
            cut_off = [at_s for sender, at_s in born_s if (self._addresses[sender].node in side) != is_inside]
            if cut_off:
                return max(middle_s - max(cut_off), 0.0)
        return max(middle_s - reads.newest_born_s + (reads.extra_age_s2 / span_s if span_s else 0.0), 0.0)

    def record(self, now: float) -> None:
        """Records the counts and resets them, so that they can be summed over time and over processes."""
        self.write_to(self._recorder, now)
        for reads in self._reads.values():
            self._sampled_reads -= reads.count
            self._sampled_age_sum_s -= reads.age_sum_s
            reads.reset()
        for counts in (self.lost, self.late, self.late_by_host):
            counts.clear()

    def write_to(self, recorder: Recorder, now: float) -> None:
        """Adds the counts since the last `record` to a recorder, and leaves them as they are."""
        add = recorder.add
        subjects = tuple(agent_subject(self._addresses[number]) for number in self._reads)
        all_reads = list(self._reads.values())
        if subjects:
            add("messages_read", subjects, now, [reads.count for reads in all_reads])
            add("age_mean_s", subjects, now, [reads.age_sum_s / (reads.count or 1) for reads in all_reads])
            add("age_max_s", subjects, now, [reads.age_max_s for reads in all_reads])
            add("messages_out_of_order", subjects, now, [reads.out_of_order for reads in all_reads])
        for subject, reads in zip(subjects, all_reads, strict=True):
            for metric, (total, count) in reads.samples.items():
                add(metric, (subject,), now, (total / count,))
                add(f"{metric}_count", (subject,), now, (count,))
        for name, counts in (("lost", self.lost), ("late", self.late), ("late_by_host", self.late_by_host)):
            for number, count in counts.items():
                add(f"messages_{name}", (agent_subject(self._addresses[number]),), now, (count,))

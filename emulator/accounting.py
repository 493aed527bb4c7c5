"""The series in which the emulator accounts for each demand's traffic. A run's scorecard is computed from them.

Each value covers the time since the sample before it. The names have a prefix, so that they stay apart from any series
that a user's controller records.
"""

import json
from collections.abc import Iterator, Sequence
from typing import Generic, TypeVar

from netloop.topologies.network import Path, label

T = TypeVar("T")

# Flow links record what each path was sent, and what the demands' traffic met at each link by the queue model.
PATH_SENT = "accounting:path_sent_pps"
LINK_LOSS = "accounting:link_loss"  # the share of the demands' packets that the link dropped, at random too
LINK_AHEAD = "accounting:link_ahead"  # the mean number of packets that an admitted one found ahead of it
LINK_LOWEST = "accounting:link_load_lowest"  # the range of the queue's load while it carried them
LINK_HIGHEST = "accounting:link_load_highest"

# Packet links count the packets of each demand. Every process on its paths records its own part, and the parts add up.
SENT = "accounting:sent"
LOST = "accounting:lost"
DELIVERED = "accounting:delivered"
DELAY_SUM = "accounting:delay_sum_s"  # over the delivered packets
WAIT_SUM = "accounting:wait_sum_s"  # the part of the delay that they spent waiting in queues

# They also record histograms, less often than samples. A row is one bin that is not empty, counted since `from_s`,
# with the mean of the times in it.
DELAY_BINS = "accounting:delay_bins"
BIN_COLUMNS = ("from_s", "histogram", "mean_s", "packets")
ALL_DELAYS, ALL_WAITS, FIRST_DEMAND = range(3)  # the histograms. Each demand's delays follow those of all demands.
MAX_DEMANDS_WITH_PERCENTILES = 200

# For a TCP demand, SENT and LOST count retransmissions too, and DELIVERED counts each packet only once. A transfer's
# last packet counts as the part of a packet that it is. ACKs are in none of these.

# The source's process records these for each TCP demand, and for TCP cross traffic under `cross_subject`.
CONNECTIONS = "tcp:connections"  # how many are open at the sample
WINDOW = "tcp:cwnd"  # their mean congestion window at the sample, in packets. There is no point while none is open.
RTT = "tcp:rtt_s"  # the mean of the round trips that they measured during the sample. There is no point if none did.
ACKED = "tcp:acked"  # the packets that were acknowledged for the first time during the sample
RETRANSMITS = "tcp:retransmits"  # the packets that were sent again during the sample
TIMEOUTS = "tcp:timeouts"  # how often a retransmission timer expired during the sample
MARKS = "tcp:marks"  # the ACKs during the sample that echoed an ECN mark

# The first few connections of each also have their own windows recorded, under `connection_subject`. Transfers that
# arrive at random do not.
CONNECTION_WINDOW = "tcp:connection_cwnd"
MAX_TRACED_CONNECTIONS = 4

# A row is one finite transfer, at the time when its last byte was acknowledged. `demand` is an index into the
# scenario's demands, and `ideal_s` is the time that it would take at its path's full speed with no slow start. When the
# run ends, each unfinished transfer gets a row with `finished` 0, in which `fct_s` is its age.
TRANSFERS = "accounting:transfers"
TRANSFER_COLUMNS = ("demand", "size_bytes", "fct_s", "ideal_s", "finished")

# For a demand of real hosts, SENT, LOST and DELIVERED count whole IP packets, each as its share of the full size.
# One whose TTL runs out is lost.

# The worker records these for each real host, as counts during the sample.
HOST_SENT = "host:sent"  # the packets that it has sent, whatever their size, and whatever became of them
HOST_RECEIVED = "host:received"
HOST_MALFORMED = "host:malformed"  # those that it has sent, which were dropped because they are not valid IPv4
HOST_UNROUTABLE = "host:unroutable"  # the same, because their source is not this host, or their destination no host
HOST_OVER_CAP = "host:over_cap"  # the same, because too many were waiting for the cap on their demand
HOST_COUNTS = {  # by the name of each without its prefix
    metric.removeprefix("host:"): metric
    for metric in (HOST_SENT, HOST_RECEIVED, HOST_MALFORMED, HOST_UNROUTABLE, HOST_OVER_CAP)
}
HOST_NAMES = frozenset(HOST_COUNTS.values())

# The event-driven kernel records, for each link in use, the mean wait of the packets that it began to send during the
# sample, ACKs and cross traffic included, and how many packets it marked. The wait is 0 if it sent none.
LINK_WAIT = "queue:wait_s"
LINK_MARKS = "queue:marks"

# Both link models have these two, which each process records under its first node.
MOVED = "accounting:moved_bps"  # the sum of the rates that sources moved from one path to another
CONTROL = "accounting:control_bytes"

# Each process records one row about its control messages at each sample. Rows of the same time add up, but for the
# last column. An agent's age is the time since its newest information was fresh, as a mean over the sample.
#   sent, lost, read       how many copies were sent, lost and read during the sample
#   read_age_sum_s         the sum of those copies' ages when they were read
#   informed_agents        how many agents steer traffic and have read a message
#   age_sum_s, age_max_s   the sum and the highest of those agents' ages
MESSAGES = "accounting:messages"
MESSAGE_COLUMNS = ("sent", "lost", "read", "read_age_sum_s", "informed_agents", "age_sum_s", "age_max_s")

# When an event changes an option under running agents, each process records 0 under the option's key, and then 1 when
# one of its agents first reads the new value.
OPTION_READ = "accounting:option_read"

# What a bursty demand had to send. For any other, the scenario says that.
DEMANDED = "accounting:demanded_bps"

# A path that `Flow.add_path` installed has one point here, at the first sample after that. See `added_path_subject`.
ADDED_PATH = "accounting:added_path"

NAMES = frozenset(
    (PATH_SENT, LINK_LOSS, LINK_AHEAD, LINK_LOWEST, LINK_HIGHEST, SENT, LOST, DELIVERED, DELAY_SUM, WAIT_SUM)
) | {DELAY_BINS, MOVED, CONTROL, MESSAGES, OPTION_READ, DEMANDED, ADDED_PATH, TRANSFERS}

# Unlike those of NAMES, these series are for users to read.
TCP_AND_QUEUE_NAMES = frozenset(
    (CONNECTIONS, WINDOW, RTT, ACKED, RETRANSMITS, TIMEOUTS, MARKS, CONNECTION_WINDOW, LINK_WAIT, LINK_MARKS)
)

_SUBJECTS_PER_ROW = 1000


def path_subjects(demand: str, paths: Sequence[Sequence[str]]) -> tuple[str, ...]:
    """Returns the subject under which each of a demand's paths is recorded.

    It is the path, such as "a→b→d". If the demand has a name of its own, that comes first, as in "video: a→b→d".
    """
    has_default_name = demand == label((paths[0][0], paths[0][-1]))
    return tuple(label(path) if has_default_name else f"{demand}: {label(path)}" for path in paths)


def cross_subject(identity: str) -> str:
    """Returns the subject under which TCP cross traffic is recorded, such as "cross: a→b"."""
    return f"cross: {identity}"


def connection_subject(subject: str, index: int) -> str:
    """Returns the subject of one connection of a demand or of cross traffic, such as "a→b (1)" for the first."""
    return f"{subject} ({index + 1})"


def added_path_subject(demand: str, path: Path) -> str:
    """Returns the subject under which ADDED_PATH records a path. `added_path_of` turns it back into the path."""
    return json.dumps([demand, *path], ensure_ascii=False)


def added_path_of(subject: str) -> tuple[str, Path]:
    """Returns the demand and the path that `added_path_subject` was given."""
    demand, *path = json.loads(subject)
    return demand, tuple(path)


def in_rows(items: Sequence[T]) -> Iterator[tuple[T, ...]]:
    """Cuts a list of subjects, or of what they stand for, into parts whose row of values fits in one message."""
    for start in range(0, len(items), _SUBJECTS_PER_ROW):
        yield tuple(items[start : start + _SUBJECTS_PER_ROW])


class Rows(Generic[T]):
    """Subjects, each with what it stands for, arranged in rows of records.

    A row's subjects are fixed once it has been recorded, so the subjects that are added later form new rows.
    """

    def __init__(self) -> None:
        self._subjects: set[str] = set()
        self._new: dict[str, T] = {}
        self._rows: list[tuple[tuple[str, ...], tuple[T, ...]]] = []

    def add(self, subject: str, item: T) -> None:
        """Adds a subject, unless it is already there."""
        if subject not in self._subjects:
            self._subjects.add(subject)
            self._new[subject] = item

    def rows(self) -> list[tuple[tuple[str, ...], tuple[T, ...]]]:
        """Returns the subjects and the items of each row."""
        if self._new:
            self._rows += zip(in_rows(list(self._new)), in_rows(list(self._new.values())), strict=True)
            self._new = {}
        return self._rows

"""What the `flow` and `packet` link models have in common: their methods, and the counters that they report."""

import asyncio
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from random import Random
from typing import NamedTuple, Protocol, cast

from netloop.emulator.bus.messages import DataMessage
from netloop.emulator.links.hooks import LinkHooks
from netloop.emulator.records import Floats, Recorder
from netloop.topologies.events import CrossEvent
from netloop.topologies.network import Link, Path

NO_QUEUES = 'only packet links have queues. Set traffic.model = "packet"'

MAX_HELD_PACKETS = 10_000_000  # queued or in flight on the packet links of one process

# Packets go to another process in batches. The shortest interval between those of a link is the lesser of these.
# Twice either is still within the limit for lateness.
BATCH_PERIODS = 0.04
BATCH_ROUND_TRIPS = 0.02  # of the TCP connections that cross processes


class Counters(NamedTuple):
    """A link's packet counts since the run began, as a router keeps them.

    Flow links have no queue to read, so there `queue`, `highest` and `lowest` raise TypeError. A packet that is smaller
    than the scenario's, such as an ACK, counts as its share of one.

    Attributes:
        offered: The packets that have arrived at the link.
        dropped: The packets that it has dropped, because its buffer was full, it was down, or at random.
        servable: The packets that it could have sent at its full capacity.
        up: False while the link has failed.
        buffer: The most packets that its queue holds now, with the one in service.
        queue: The packets in its queue now, with the one in service.
        cross: The offered packets that were cross traffic, which no controller steers. It is 0 on flow links.
        waited_s: The total time from arrival to departure of all admitted packets, those still queued included.
            It is 0 on flow links.
        highest: The longest that the queue has been since the run began, or since a built-in protocol reset this.
        lowest: The shortest that it has been in that time.
    """

    offered: int
    dropped: int
    servable: float
    up: bool
    buffer: int = 0
    queue: int = 0
    cross: int = 0
    waited_s: float = 0.0
    highest: int = 0
    lowest: int = 0

    @property
    def sent(self) -> int:
        """The packets that have left the link's queue."""
        return self.offered - self.dropped - self.queue

    def utilisation_since(self, earlier: "Counters") -> float:
        """Returns the packets sent since an earlier reading, as a share of what the link could have sent."""
        servable = self.servable - earlier.servable
        sent = self.offered - self.dropped - self.queue - earlier.offered + earlier.dropped + earlier.queue
        return sent / servable if servable else 0.0


# Makes Counters from a tuple of all its fields, in a third of the time of Counters(...).
as_counters = partial(tuple.__new__, Counters)


class GapDistribution(NamedTuple):
    """A discrete distribution of the gaps between a source's packets: possible values, and the probability of each.

    Only its shape counts, because the source's rate sets the mean gap.
    """

    values: tuple[float, ...]
    chances: tuple[float, ...]


Condition = Callable[[Counters], bool]


class AttachedLoad(Protocol):
    """Traffic on one link that an agent models by itself, outside the link model. See `Port.attach`."""

    @property
    def carried_bits(self) -> float:
        """The bits that the link has carried for this load so far."""

    def link_changed(self) -> None:
        """Adapts to a new capacity, or to a link that has failed or come back."""


class QueueModel(Protocol):
    """The further methods of a link model that has packets and queues."""

    def offered_by(self, number: int, demands: frozenset[str]) -> int:
        """Returns the packets of these demands that have arrived at a link since the start."""

    def hop_numbers(self, demand: str, path: int) -> range:
        """Returns the rows of `hop_totals` for the links of the demand's path with this index."""

    def hop_totals(self) -> Floats:
        """Returns a new array of what has become of the demands' packets at this process's links since the start.

        Its columns are the packets sent, lost and delivered, the sums of the delivered ones' delays and of their
        waits, and how many of them a queue discipline has marked.
        """

    def steer(self, demand: str, shares: Sequence[float], cap_pps: float, mean_pps: float) -> None:
        """Sets a closed-loop demand's split and cap, and the mean rate of its transfers if they arrive at random."""

    def sent_packets(self, demand: str) -> float:
        """Returns what a closed-loop demand that starts in this process has sent since the start."""

    def sent_packets_by_path(self, demand: str) -> list[float]:
        """Returns what a demand of real hosts has sent on each of its paths since the start."""

    def set_mark_share(self, number: int, share: float) -> None:
        """Makes a link mark this share of TCP's packets."""

    def use_event_kernel(self) -> None:
        """Gets ready for TCP and queue disciplines, if the scenario began with neither."""

    def set_gaps(self, demand: str, gaps: GapDistribution) -> None:
        """Sets the distribution of the gaps between a demand's packets."""

    def reset_extremes(self, number: int) -> None:
        """Sets a link's `highest` and `lowest` to the present length of its queue."""

    def until(self, number: int, condition: Condition) -> asyncio.Future[Counters]:
        """Returns a future that gets a link's counters at the moment when they meet the condition."""


class LinkModel(Protocol):
    """The data plane of one process, which owns the links that start at its nodes.

    A link's number is its index in `Network.links`. Every call takes effect at the loop's present time.
    """

    hooks: LinkHooks

    def send(self, demand: str, rates_pps: Sequence[float]) -> None:
        """Sets the rate on each path of a demand that starts in this process."""

    def add_path(self, demand: str, path: Path) -> None:
        """Gives a demand that starts in this process one more path, after its others. Its rate is 0 at first."""

    def open_cross(self, event: CrossEvent) -> int:
        """Adds a stream of cross traffic on the event's path, and returns its number. Its rate is 0 at first."""

    def set_cross(self, stream: int, rate_pps: float) -> None:
        """Sets the rate of a stream that `open_cross` has added."""

    def set_link(self, number: int, link: Link) -> None:
        """Changes a link's capacity, delay, buffer, random loss and state to those of `link`."""

    def counters(self, number: int) -> Counters:
        """Returns the counters of a link that this process owns."""

    def random_drops(self, number: int) -> int:
        """Returns the part of that link's `Counters.dropped` that was lost at random."""

    def draw_wait_s(self, number: int, random: Random) -> float:
        """Returns how long a packet that reached this link now would wait for those ahead, or infinity if it were lost.

        No packet is added, and only `random` is drawn from.
        """

    def totals(self) -> Mapping[str, float]:
        """Returns packet counts by place, or nothing if the model has no packets.

        Summed over all processes, `in` = `out` + `dropped` + `queued` + `in_flight`.
        """

    def account(self, span_s: float) -> None:
        """Records the series of `accounting` for the last `span_s` seconds. Read every link's counters first."""

    def end_stretch(self) -> None:
        """Records whatever it holds for several samples, so that none of that straddles an event."""

    def write_pending(self, recorder: Recorder) -> None:
        """Adds to a recorder whatever it holds for several samples, and keeps that."""

    def resend_state(self) -> None:
        """Sends again the state that other processes rely on, because one of them may have missed it."""

    def receive(self, message: DataMessage) -> float:
        """Applies a message from another process, and returns its lateness in seconds.

        That is how far a link had already been advanced past the time at which the message was to take effect.
        """


def queue_model(model: LinkModel) -> QueueModel:
    """Returns the same model as one that has queues. Raises TypeError if it has none."""
    if not hasattr(model, "until"):
        raise TypeError(NO_QUEUES)
    return cast(QueueModel, model)

"""The interface that the link models stand behind."""

import asyncio
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import NamedTuple, Protocol, cast

from netloop.emulator.bus.messages import DataMessage
from netloop.topologies.events import CrossEvent
from netloop.topologies.network import Link

NO_QUEUES = 'only packet links have queues. Set traffic.model = "packet"'


class Counters(NamedTuple):
    """A link's packet counts since the run began, as a router keeps them."""

    offered: int
    dropped: int
    servable: float  # what the link could have sent at its full speed
    up: bool
    buffer: int = 0
    queue: int = 0  # now, with the packet in service; this and the rest are counted by packet links only
    cross: int = 0  # of those offered, the ones that no controller steers
    waited_s: float = 0.0  # the time that all packets admitted so far spend in the queue
    highest: int = 0  # of the queue, since its extremes were last reset
    lowest: int = 0

    @property
    def sent(self) -> int:
        return self.offered - self.dropped - self.queue

    def utilisation_since(self, earlier: "Counters") -> float:
        servable = self.servable - earlier.servable
        sent = self.offered - self.dropped - self.queue - earlier.offered + earlier.dropped + earlier.queue
        return sent / servable if servable else 0.0


as_counters = partial(tuple.__new__, Counters)  # from all its fields, in a third of the time


class GapDistribution(NamedTuple):
    """The law of the gaps between a source's packets. Only its shape counts: the source's rate sets the mean."""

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
    """What a link model can also do if it has packets."""

    def set_gaps(self, demand: str, gaps: GapDistribution) -> None: ...

    def reset_extremes(self, number: int) -> None: ...

    def until(self, number: int, condition: Condition) -> asyncio.Future[Counters]: ...


class LinkModel(Protocol):
    """The data plane of one process. Links are numbered as in the network, and calls take effect now."""

    def send(self, demand: str, rates_pps: Sequence[float]) -> None:
        """Sets the rate on each path of a demand that starts in this process."""

    def open_cross(self, event: CrossEvent) -> int:
        """Gives the number of a new stream, which is silent at first."""

    def set_cross(self, stream: int, rate_pps: float) -> None: ...

    def set_link(self, number: int, link: Link) -> None: ...

    def counters(self, number: int) -> Counters: ...

    def totals(self) -> Mapping[str, float]:
        """Where all packets are, if the model follows them. Summed over processes, they balance."""

    def resend_state(self) -> None:
        """Says again what other processes must know, after one of them may have missed it."""

    def receive(self, message: DataMessage) -> float:
        """Takes a message from another process. Gives how far a link had already been advanced past its time."""


def queue_model(model: LinkModel) -> QueueModel:
    """Returns the same model as one that has queues. Raises TypeError if it has none."""
    if not hasattr(model, "until"):
        raise TypeError(NO_QUEUES)
    return cast(QueueModel, model)

"""A node's output link, as its agents see it."""

import asyncio
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

from netloop.emulator.clock.loop import EmulatedLoop
from netloop.emulator.links.interface import AttachedLoad, Condition, Counters, LinkModel, queue_model
from netloop.emulator.links.marking import Marking
from netloop.topologies.network import Link
from netloop.topologies.network_state import NetworkState

_Load = TypeVar("_Load", bound=AttachedLoad)


class LoadSlot:
    """Holds the load that an agent has attached to one link, so that the emulator can tell it of events.

    `used` is true once a load has been attached, even if it has been removed since.
    """

    def __init__(self, packet_bits: float) -> None:
        self.used = False
        self._packet_bits = packet_bits
        self._load: AttachedLoad | None = None
        self._earlier_bits = 0.0  # carried by loads that have been removed

    def fill(self, load: AttachedLoad) -> None:
        """Puts a load in the slot, which must be empty."""
        self._load = load
        self.used = True

    def clear(self) -> None:
        """Removes the load, if there is one, and remembers what it has carried."""
        if self._load:
            self._earlier_bits += self._load.carried_bits
        self._load = None

    def carried_packets(self) -> int:
        """Returns what all loads have carried so far, in whole packets."""
        bits = self._earlier_bits + (self._load.carried_bits if self._load else 0.0)
        return int(bits / self._packet_bits)

    def link_changed(self) -> None:
        """Tells the load, if there is one, that an event has changed the link."""
        if self._load:
            self._load.link_changed()


class Port:
    """One of the node's output links, as found in `node.links[neighbour]`.

    Attributes:
        number: The link's index in `Network.links`.
    """

    def __init__(
        self,
        number: int,
        model: LinkModel,
        network_state: NetworkState,
        loop: EmulatedLoop,
        load_slot: LoadSlot,
        marking: Marking,
    ) -> None:
        self.number = number
        self._model = model
        self._links = network_state.links
        self._loop = loop
        self._load_slot = load_slot
        self._marking = marking

    @property
    def up(self) -> bool:
        """False while the link has failed."""
        return self._links[self.number].up

    def counters(self) -> Counters:
        """Returns the link's `Counters` since the run began. Subtract two readings to measure an interval."""
        counters = self._model.counters(self.number)
        if self._load_slot.used:
            return counters._replace(offered=counters.offered + self._load_slot.carried_packets())
        return counters

    def random_drops(self) -> int:
        """Returns how many of the packets in `counters().dropped` were lost at random, by the link's `loss`.

        A real interface likewise counts its errors apart from the packets for which it had no room.
        """
        return self._model.random_drops(self.number)

    def offered_by(self, demands: frozenset[str]) -> int:
        """Returns how many of the packets in `counters().offered` belong to the demands with these names.

        It counts them on all of their paths, whether or not the link dropped them.

        Raises:
            TypeError: The links are flow links, or `demands` is one string.
            ValueError: No demand has one of the names.
        """
        if isinstance(demands, str):
            raise TypeError(f"give a set of names, as in frozenset([{demands!r}])")
        return queue_model(self._model).offered_by(self.number, frozenset(demands))

    def mark(self, share: float) -> None:
        """Makes the link mark this share of the packets that it passes on from now on, as ECN does.

        Senders see the marks in `Flow.feedback`. A crash of the node's agents sets the share back to 0.
        Raises ValueError unless the share is from 0 to 1.
        """
        if not 0 <= share <= 1:
            raise ValueError(f"a link cannot mark a share of {share} of its packets. Give a number from 0 to 1")
        self._marking.set_share(self.number, float(share))

    def until(self, condition: Condition) -> asyncio.Future[Counters]:
        """Returns a future to await, which gives the link's counters at the moment when the condition comes true.

        `lambda now: now.dropped > before.dropped` waits for the next drop, and `lambda now: now.highest > 500` for
        a threshold. Once it is true, the condition must stay true, or the moment may be missed. It is also called with
        forecasts of the counters, so it must have no side effects. An error that it raises is raised by the await.

        It needs packet links, and raises TypeError on flow links.
        """
        return queue_model(self._model).until(self.number, condition)

    def reset_extremes(self) -> None:
        """Sets the counters `highest` and `lowest` to the queue's present length. Raises TypeError on flow links."""
        queue_model(self._model).reset_extremes(self.number)

    def resize(self, buffer: int) -> None:
        """Sets the link's buffer, in packets, to at least 1.

        Packets that are already queued stay. A later `link` event restores the buffer that the scenario gives.
        """
        self._model.set_link(self.number, replace(self._links[self.number], buffer=max(int(buffer), 1)))

    def attach(self, make_load: Callable[[EmulatedLoop, Callable[[], Link]], _Load]) -> _Load:
        """Puts traffic on this link that an agent models by itself, and returns that load.

        `make_load` is given the loop and a function that returns the link as it is now. The load's bits count as
        offered packets, but it does not compete with the link's other traffic. It replaces any earlier load.
        """
        self.detach()
        load = make_load(self._loop, lambda: self._links[self.number])
        self._load_slot.fill(load)
        return load

    def detach(self) -> None:
        """Removes the attached load, if there is one. What it has carried stays in the counters."""
        self._load_slot.clear()

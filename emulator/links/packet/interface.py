"""What the `packet` link model needs of a kernel, and what it shares with it."""

import threading
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from netloop.emulator.clock.loop import EmulatedLoop
from netloop.emulator.links.interface import Counters, GapDistribution
from netloop.emulator.links.packet.ledger import Ledger
from netloop.topologies.network import Link, Network, Path
from netloop.topologies.scenario import Scenario
from netloop.topologies.transports import TransportKeys

# A link that an event or a trace has all but stopped counts as this share of its first capacity, when it is watched.
# Its packets still arrive as fast as before.
_MIN_CAPACITY_SHARE = 0.1

AnyHolds = Callable[[Callable[[int], Counters]], bool]
"""Says whether any condition that an agent waits for holds, given a function that returns each link's counters."""


class Stream(NamedTuple):
    """The traffic on one path, of a demand or of cross traffic.

    Attributes:
        name: The demand's name, or the cross traffic's identity.
        path: The nodes that it passes.
        is_steered: Whether it is a demand's.
        first_flow: The number of its flow, by which FQ-CoDel tells it from others. TCP has one for each connection.
        is_paced: Whether its packets are evenly spaced. Otherwise they are a Poisson process.
        onward: The share of its packets that go on at each node.
        tcp: The demand or the event, if it is TCP.
        is_real: Whether its packets are those of a real host.
        return_path: The nodes that its ACKs pass if it is TCP, and that ICMP's errors pass if it is real.
    """

    name: str
    path: Path
    is_steered: bool
    first_flow: int
    is_paced: bool = False
    onward: float = 1.0
    tcp: TransportKeys | None = None
    is_real: bool = False
    return_path: Path = ()

    @property
    def hop_count(self) -> int:
        """The number of its hops. A return path adds its own hops, and one more that stands for the sender."""
        return len(self.path) - 1 + len(self.return_path)


class PacketArrays(NamedTuple):
    """Packets between two links, with an entry in each array for each packet."""

    arrivals_s: NDArray[np.float64]
    hops: NDArray[np.int32]  # the next hop
    stamps: NDArray[np.float32]  # the time since it was sent until that arrival, and its wait in queues
    headers: NDArray[np.uint8] | None = None  # the FIFO kernel's packets have none

    def only(self, chosen: slice | NDArray[np.bool] | NDArray[np.intp]) -> "PacketArrays":
        """Returns some of the packets."""
        headers = None if self.headers is None else self.headers[chosen]
        return PacketArrays(self.arrivals_s[chosen], self.hops[chosen], self.stamps[chosen], headers)


class _PresentLinks(dict[int, Link]):
    """The present settings of links, by number. One that has not been stored is as the network has it."""

    def __init__(self, network: Network, owned: Iterable[int]) -> None:
        super().__init__((number, network.links[number]) for number in owned)
        self._network = network

    def __missing__(self, number: int) -> Link:
        return self._network.links[number]


class KernelContext:
    """The part of the model's state that does not depend on its kernel.

    Attributes:
        nodes: The nodes of this process, which owns the links that start at them.
        owned: The numbers of those links, in order.
        links: Each link's present settings.
        servable: For each owned link, the time of its last change, and its `Counters.servable` at that time.
        total_pps: The sum of the rates of this process's sources. For TCP, it has an estimate of the most.
        sent_until_s: The packets that depart before this time have been sent to other processes.
        lock: Is held to use the event-driven kernel or the ledger, which the thread of real hosts also advances.
    """

    def __init__(self, scenario: Scenario, nodes: Collection[str], loop: EmulatedLoop, ledger: Ledger) -> None:
        self.scenario = scenario
        self.nodes = nodes
        self.loop = loop
        self.ledger = ledger
        self.owned = [number for number, link in enumerate(scenario.network.links) if link.source in nodes]
        self.links: dict[int, Link] = _PresentLinks(scenario.network, self.owned)
        self.servable = dict.fromkeys(self.owned, (0.0, 0.0))
        self.total_pps = 0.0
        self.sent_until_s = 0.0
        self.lock = threading.RLock()
        self._packet_bits = scenario.network.packet_bits

    def change_link(self, number: int, link: Link) -> None:
        """Notes that a link, of this process or another, has these settings from now on."""
        if number in self.servable:
            self.servable[number] = self.loop.now, self.servable_at(number, self.loop.now)
        self.links[number] = link

    def servable_at(self, number: int, at_s: float) -> float:
        """Returns a link's `Counters.servable` at a time since its last change."""
        since_s, servable = self.servable[number]
        return servable + (at_s - since_s) * self.links[number].capacity_bps / self._packet_bits

    def shortest_service_s(self, numbers: Sequence[int]) -> float:
        """Returns the mean service time of the fastest of these links, as the scale of time on which to watch them."""
        first_links = self.scenario.network.links
        capacities_bps = (
            max(self.links[number].capacity_bps, _MIN_CAPACITY_SHARE * first_links[number].capacity_bps)
            for number in numbers
        )
        return self._packet_bits / max(capacities_bps)


class PacketKernel(Protocol):
    """The links of one process. Streams are numbered in the order in which they are opened, and so are their hops.

    Each method but `open` and `put` first advances the links that it needs to the loop's present time. A link is given
    by its number in the network, and only `set_link` and `put` take one of another process.

    Attributes:
        at_s: The latest time to which a link has been advanced. With real hosts, it can be ahead of the loop's.
        is_event_driven: Whether it is that kernel, and not the FIFO one.
    """

    at_s: float
    is_event_driven: bool

    @property
    def export_links(self) -> Collection[int]:
        """The links some of whose packets go on to another process."""

    def open(self, streams: Sequence[Stream]) -> None:
        """Adds silent streams."""

    def advance(self) -> None:
        """Advances all links to the present. Raises RunError if they come to hold too many packets."""

    def set_rate(self, stream: int, rate_pps: float) -> None:
        """Sets the rate of an open-loop stream that starts in this process."""

    def set_gaps(self, stream: int, gaps: GapDistribution) -> None:
        """Makes such a stream draw its later gaps from this distribution."""

    def set_link(self, number: int, before: Link, link: Link) -> None:
        """Changes a link. A new capacity also applies to the packets in its queue, and a failure drops them."""

    def counters(self, number: int) -> Counters:
        """Returns a link's counters."""

    def random_drops(self, number: int) -> int:
        """Returns the packets that a link has lost at random."""

    def outlook(self, number: int) -> tuple[float, float]:
        """Returns how long a small packet would now wait at a link, and the chance that its discipline drops it."""

    def arrived(self, number: int, hops: list[int]) -> int:
        """Returns the packets that have arrived at a link by these hops of demands."""

    def reset_extremes(self, number: int) -> None:
        """Sets a link's `highest` and `lowest` to the present length of its queue."""

    def next_check_s(self, links: Sequence[int], any_holds: AnyHolds) -> float:
        """Returns when to look again at conditions on these links, none of which holds now."""

    def totals(self) -> Mapping[str, int]:
        """Returns the counts of `LinkModel.totals`."""

    def settle(self) -> None:
        """Brings the ledger's arrays up to the present."""

    def take(self, link: int, until_s: float) -> PacketArrays | None:
        """Removes and returns one of the `export_links`' packets that reach its far end by `until_s`, if any do."""

    def put(self, link: int, packets: PacketArrays) -> None:
        """Adds packets that have left another process's link. Raises LookupError if they do not belong here."""

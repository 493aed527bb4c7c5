"""The description of a link that rate control applies to: its feedback loop, and its settings.

A "switch" here is one controlled output link, so a node can have several.
"""

from dataclasses import dataclass
from typing import Annotated, Literal, Self

from netloop.topologies.network import Ends, Network, label
from netloop.topologies.scenario import Scenario
from netloop.topologies.schema import Between
from netloop.topologies.units import Pps

Packets = Annotated[int, Between(0)]
Band = Annotated[int, Between(1)]
Sharing = Literal["equal", "max-min"]


@dataclass(frozen=True, kw_only=True)
class SwitchOptions:
    """An entry of `protocol.switches`, which overrides the protocol's options of the same names on one link."""

    link: Ends
    target: Packets | None = None
    band: Band | None = None
    levels_pps: tuple[Pps, ...] | None = None
    thresholds: tuple[Packets, ...] | None = None
    sharing: Sharing | None = None
    rate_pps: Pps | None = None


@dataclass(frozen=True)
class Conditions:
    """What the nodes are configured with besides the network, and what their default settings follow from."""

    message_delay_s: float = 0.0  # the mean time that a message takes at each hop, besides its link's delay
    paced: bool = False  # whether sources space their packets evenly
    fixed_service: bool = False  # whether every packet takes the same time to send
    has_queues: bool = True  # whether the links are packet links
    arriving_transfers: frozenset[str] = frozenset()  # the demands that have `sizes`

    @classmethod
    def of(cls, scenario: Scenario) -> Self:
        """Returns the conditions of a scenario before any event."""
        asynchrony = scenario.asynchrony
        return cls(
            message_delay_s=asynchrony.delay_s + asynchrony.jitter_s / 2,
            paced=len(scenario.paced_demands) == len(scenario.demands),
            fixed_service=scenario.traffic.service == "fixed",
            has_queues=scenario.traffic.model == "packet",
            arriving_transfers=frozenset(name for name, demand in scenario.tcp_demands.items() if demand.sizes),
        )


@dataclass(frozen=True)
class Loop:
    """A controlled link, and the delays of the connections that cross it."""

    capacity_pps: float
    buffer: int
    connections: int  # how many may be active at once
    propagation_s: float  # the longest propagation delay from the link back to a source, and from there to the link
    delay_s: float  # the longest such time with the message delay of every hop on the way back
    round_trip_s: float  # the longest whole round trip of an RM message
    conditions: Conditions


@dataclass(frozen=True)
class Switch:
    """One controlled output link, with the defaults of its settings filled in."""

    link: int  # its number in the network
    loop: Loop
    target: int  # the wanted queue length, counting the packet in service
    band: int  # a queue within this many packets of the target is "in band"
    loop_s: float  # the longest time from a rate decision until it shows in the queue
    options: SwitchOptions  # its entry in `protocol.switches`, or an entry that overrides nothing

    @property
    def capacity_pps(self) -> float:
        """The link's speed, before any event."""
        return self.loop.capacity_pps

    @property
    def name(self) -> str:
        """The link's label, such as "a→b", which is the subject of its series."""
        return label(self.options.link)


def return_delay_s(network: Network, link: int) -> float:
    """Returns the delay of the link in the opposite direction, or this link's own delay if there is none."""
    opposite = network.link_numbers.get(network.links[link].ends[::-1], link)
    return network.links[opposite].delay_s


def two_way_delay_s(network: Network, link: int) -> float:
    """Returns the propagation delay over a link and back."""
    return network.links[link].delay_s + return_delay_s(network, link)

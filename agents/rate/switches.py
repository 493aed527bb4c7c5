"""Finds the links that rate control applies to, and the settings of each.

A "switch" here is one controlled output link, so a node can have several.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

from netloop.topologies.network import Ends, Network, label
from netloop.topologies.schema import Between
from netloop.topologies.units import Pps

Packets = Annotated[int, Between(0)]
Band = Annotated[int, Between(1)]

_UNCONTROLLED_SPEED_RATIO = 10  # a link this many times as fast as the traffic that can reach it needs no control
_MIN_DEFAULT_TARGET = 10  # packets


@dataclass(frozen=True, kw_only=True)
class SwitchOptions:
    """An entry of `protocol.switches`, which overrides the protocol's options of the same names on one link."""

    link: Ends
    target: Packets | None = None
    band: Band | None = None
    levels_pps: tuple[Pps, ...] | None = None
    thresholds: tuple[Packets, ...] | None = None
    rate_pps: Pps | None = None


@dataclass(frozen=True)
class Switch:
    """One controlled output link, with the defaults of its settings filled in."""

    link: int  # its number in the network
    capacity_pps: float
    target: int  # the wanted queue length, counting the packet in service
    band: int  # a queue within this many packets of the target is "in band"
    loop_s: float  # the longest time from a rate decision until it shows in the queue
    options: SwitchOptions  # its entry in `protocol.switches`, or an entry that overrides nothing

    @property
    def name(self) -> str:
        """The link's label, such as "a→b", which is the subject of its series."""
        return label(self.options.link)


def find_switches(
    network: Network, listed: Sequence[SwitchOptions], target: int | None, band: int | None, feedback_s: float
) -> list[Switch]:
    """Returns the controlled links, in the network's order.

    A link is controlled if a connection crosses it, and it is either listed or slow enough to become congested.
    `target` and `band` apply wherever a link's entry does not give its own.
    """
    reachable_bps, loops_s = _reachable_bps(network), _loops_s(network, feedback_s)
    entries = {options.link: options for options in listed}
    switches = []
    for number in sorted(reachable_bps):
        link = network.links[number]
        if link.ends not in entries and link.capacity_bps >= _UNCONTROLLED_SPEED_RATIO * reachable_bps[number]:
            continue
        options = entries.get(link.ends, SwitchOptions(link=link.ends))
        capacity_pps = link.capacity_bps / network.packet_bits
        link_target = target if options.target is None else options.target
        if link_target is None:
            link_target = _default_target(capacity_pps, loops_s[number], link.buffer)
        link_band = options.band or band or max(link_target // 10, 1)
        switches.append(Switch(number, capacity_pps, link_target, link_band, loops_s[number], options))
    return switches


def return_delay_s(network: Network, link: int) -> float:
    """Returns the delay of the link in the opposite direction, or this link's own delay if there is none."""
    opposite = network.link_numbers.get(network.links[link].ends[::-1], link)
    return network.links[opposite].delay_s


def _reachable_bps(network: Network) -> dict[int, float]:
    """Returns the most traffic that can reach each used link: each connection is limited by its slowest link."""
    reachable_bps: dict[int, float] = {}
    for path, *_ in network.path_links.values():
        slowest_bps = min(network.links[link].capacity_bps for link in path)
        for link in path:
            reachable_bps[link] = reachable_bps.get(link, 0.0) + slowest_bps
    return reachable_bps


def _loops_s(network: Network, feedback_s: float) -> dict[int, float]:
    """Returns each used link's control loop time: a feedback period plus the round trip to its farthest source."""
    loops_s: dict[int, float] = {}
    for path, *_ in network.path_links.values():
        round_trip_s = 0.0
        for link in path:
            loops_s[link] = max(loops_s.get(link, 0.0), feedback_s + round_trip_s)
            round_trip_s += network.links[link].delay_s + return_delay_s(network, link)
    return loops_s


def _default_target(capacity_pps: float, loop_s: float, buffer: int) -> int:
    """Returns enough packets to keep the link busy for two control loops, but at most half of the buffer."""
    return min(max(round(2 * capacity_pps * loop_s), _MIN_DEFAULT_TARGET), buffer // 2)

"""Which links are controlled, and with which settings. All of it follows from the network's configuration."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

from netloop.topologies.network import Ends, Network, label
from netloop.topologies.schema import Between
from netloop.topologies.units import Pps

Packets = Annotated[int, Between(0)]
Band = Annotated[int, Between(1)]

_NEVER_BUSY = 10  # a link this many times as fast as all that can reach it is left alone


@dataclass(frozen=True, kw_only=True)
class SwitchOptions:
    """An entry of `protocol.switches`. What it leaves out comes from the protocol's own keys."""

    link: Ends
    target: Packets | None = None
    band: Band | None = None
    levels_pps: tuple[Pps, ...] | None = None
    thresholds: tuple[Packets, ...] | None = None
    rate_pps: Pps | None = None


@dataclass(frozen=True)
class Switch:
    """One controlled output link."""

    link: int
    capacity_pps: float
    target: int
    band: int
    loop_s: float  # the longest that a decision takes to show in the queue
    options: SwitchOptions

    @property
    def name(self) -> str:
        return label(self.options.link)


def find_switches(
    network: Network, listed: Sequence[SwitchOptions], target: int | None, band: int | None, feedback_s: float
) -> list[Switch]:
    reachable_bps: dict[int, float] = {}
    loops_s: dict[int, float] = {}
    for path, *_ in network.paths.values():
        numbers, round_trip_s = network.links_of(path), 0.0
        slowest_bps = min(network.links[number].capacity_bps for number in numbers)
        for number in numbers:
            reachable_bps[number] = reachable_bps.get(number, 0.0) + slowest_bps
            loops_s[number] = max(loops_s.get(number, 0.0), feedback_s + round_trip_s)
            round_trip_s += network.links[number].delay_s + return_delay_s(network, number)
    entries = {options.link: options for options in listed}
    switches = []
    for number in sorted(reachable_bps):
        link = network.links[number]
        if link.ends in entries or link.capacity_bps < _NEVER_BUSY * reachable_bps[number]:
            options, capacity_pps = (
                entries.get(link.ends, SwitchOptions(link=link.ends)),
                link.capacity_bps / network.packet_bits,
            )
            # Enough to keep the link busy for two loops, and never more than half of the buffer.
            usual = min(max(round(2 * capacity_pps * loops_s[number]), 10), link.buffer // 2)
            aim = next(value for value in (options.target, target, usual) if value is not None)
            switches.append(
                Switch(number, capacity_pps, aim, options.band or band or max(aim // 10, 1), loops_s[number], options)
            )
    return switches


def return_delay_s(network: Network, number: int) -> float:
    return network.links[network.link_numbers.get(network.links[number].ends[::-1], number)].delay_s

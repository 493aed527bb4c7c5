"""The feedback loops of rate control: which links are controlled, and how long feedback takes to act on each."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from itertools import chain

from netloop.agents.protocol import LoopDelay
from netloop.agents.rate.switches import Conditions, Loop, two_way_delay_s
from netloop.topologies.network import Ends, Network

PathLinks = Mapping[str, Sequence[Sequence[int]]]  # by demand, each of its paths as the numbers of its links

_UNCONTROLLED_SPEED_RATIO = 10  # a link this many times as fast as the traffic that can reach it needs no control

_PERIODS_PER_ROUND_TRIP = 4
# A round trip of few packets is sampled twice as often, because chance moves its queue by much of the buffer.
_FEW_PACKETS = 200
# A period need not be shorter than the time to send an eighth of the buffer, or else ATM's 32 cells for each RM cell.
_PERIODS_PER_BUFFER = 8
_PACKETS_PER_RM = 32
_LONGEST_DEFAULT_PERIOD_S = 1.0


def congestible_links(network: Network, paths: PathLinks, listed: Collection[Ends]) -> set[int]:
    """Returns the links that one of `paths` crosses, and that are either listed or slow enough to become congested."""
    return {
        number
        for number, reachable_bps in _reachable_bps(network, paths).items()
        if network.links[number].ends in listed
        or network.links[number].capacity_bps < _UNCONTROLLED_SPEED_RATIO * reachable_bps
    }


def loops_of(
    network: Network, paths: PathLinks, controlled: Collection[int], conditions: Conditions
) -> dict[int, Loop]:
    """Returns the loop of each controlled link, by its number and in the network's order."""
    # By link, with an entry for each connection.
    delays_s: dict[int, list[tuple[float, float, float]]] = {number: [] for number in sorted(controlled)}
    for demand, its_paths in paths.items():
        for path in its_paths:
            round_trip_s = round_trip(network, demand, path, controlled, conditions).delay_s
            for link, propagation_s, hops in _ways_back(network, path, controlled):
                if link in controlled:
                    delay_s = propagation_s + hops * conditions.message_delay_s
                    delays_s[link].append((propagation_s, delay_s, round_trip_s))
    loops = {}
    for number, by_connection in delays_s.items():
        propagation_s, delay_s, round_trip_s = map(max, zip(*by_connection, strict=True))
        loops[number] = Loop(
            capacity_pps=network.links[number].capacity_bps / network.packet_bits,
            buffer=network.links[number].buffer,
            connections=len(by_connection),
            propagation_s=propagation_s,
            delay_s=delay_s,
            round_trip_s=round_trip_s,
            conditions=conditions,
        )
    return loops


def round_trip(
    network: Network, demand: str, path: Sequence[int], controlled: Collection[int], conditions: Conditions
) -> LoopDelay:
    """Returns the time that a connection's probe takes to return. `controlled` holds the numbers of links."""
    propagation_s = sum(two_way_delay_s(network, link) for link in path)
    hops = 2 * (len(path) + _hops_within_source(path, controlled))
    return LoopDelay(demand, propagation_s + hops * conditions.message_delay_s, propagation_s, hops)


def default_period_s(loops: Iterable[Loop]) -> float:
    """Returns a period that is short beside the round trips of every controlled link, to two digits.

    Sampling adds up to a period and a half to a loop's lag. The limits keep a loop with little delay from sending more
    messages than its buffer calls for.
    """
    period_s = _LONGEST_DEFAULT_PERIOD_S
    for loop in loops:
        shortest_s = min(loop.buffer / _PERIODS_PER_BUFFER, _PACKETS_PER_RM) / loop.capacity_pps
        wanted_s = loop.round_trip_s / _PERIODS_PER_ROUND_TRIP
        if loop.round_trip_s * loop.capacity_pps < _FEW_PACKETS:
            wanted_s /= 2
        period_s = min(period_s, max(wanted_s, shortest_s))
    return float(f"{period_s:.2g}")


def _ways_back(network: Network, path: Sequence[int], controlled: Collection[int]) -> Iterator[tuple[int, float, int]]:
    """Yields each link of a path, with the propagation delay to the source and back, and the hops to the source."""
    propagation_s = 0.0
    for hops, link in enumerate(path, start=_hops_within_source(path, controlled)):
        yield link, propagation_s, hops
        propagation_s += two_way_delay_s(network, link)


def _hops_within_source(path: Sequence[int], controlled: Collection[int]) -> int:
    """Returns 1 if probes pass through a switch on the source's own node, and otherwise 0."""
    return int(path[0] in controlled)


def _reachable_bps(network: Network, paths: PathLinks) -> dict[int, float]:
    """Returns the most traffic that can reach each used link: each connection is limited by its slowest link."""
    reachable_bps: dict[int, float] = {}
    for path in chain.from_iterable(paths.values()):
        slowest_bps = min(network.links[link].capacity_bps for link in path)
        for link in path:
            reachable_bps[link] = reachable_bps.get(link, 0.0) + slowest_bps
    return reachable_bps

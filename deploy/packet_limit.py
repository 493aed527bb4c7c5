"""Refuses a scenario whose packet links are sure to hold more than `MAX_HELD_PACKETS`, before it runs.

A large buffer is no reason by itself, because it may never fill. So this adds up only the packets that must pile up
whatever the agents do. The links check the true number as the run goes on.

A *stream* is a demand or some cross traffic, and a *cut* is a set of links that holds one from each of its paths.
What the streams bring to a cut beyond its capacity stays in its buffers, and what it sends is in flight for its delay.
TCP slows down, real hosts may be idle, and an active queue drops early, so none of those is sure to pile up.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import cache
from heapq import nlargest
from typing import NamedTuple

from netloop.emulator.links.interface import MAX_HELD_PACKETS
from netloop.topologies.errors import InputError
from netloop.topologies.kernel_choice import needs_event_kernel
from netloop.topologies.network import Link, label
from netloop.topologies.network_state import NetworkState, stretches
from netloop.topologies.scenario import Scenario

_MAX_HOPS = 100_000  # of all paths in all the stretches that are examined, which are the longest ones

# Each rule cuts a path at the link that it ranks lowest: the first, the slowest, or the one with the longest delay.
_CUT_RULES: tuple[Callable[[Link], float], ...] = (
    lambda link: 0,
    lambda link: link.capacity_bps,
    lambda link: -link.delay_s,
)


class _Stream(NamedTuple):
    rate_bps: float
    paths: Sequence[Sequence[int]]
    onward: float = 1.0  # the share that goes on at each node


class _Held(NamedTuple):
    """The packets that one cut must hold, and one of its links."""

    queued: float
    in_flight: float
    link: Link


def check_held_packets(scenario: Scenario) -> None:
    """Raises InputError if the scenario's packet links are sure to pass the limit."""
    if scenario.traffic.model != "packet":
        return
    hop_count = sum(len(path) for paths in scenario.network.path_links.values() for path in paths)
    spans = ((end_s - start_s, start_s) for start_s, end_s, _ in stretches(scenario, scenario.duration_s))
    stretch_count = max(_MAX_HOPS // (hop_count + len(scenario.network.links)), 1)
    longest = {start_s for _, start_s in nlargest(stretch_count, spans)}
    sends_all = cache(lambda: _sends_whole_demands(scenario))  # slow for some protocols, and rarely needed
    for start_s, end_s, state in stretches(scenario, scenario.duration_s):
        if start_s not in longest:
            continue
        links, packet_bits = state.links_between(start_s, end_s), scenario.network.packet_bits
        if _room(links, packet_bits) > MAX_HELD_PACKETS:
            streams = _streams(scenario, state, start_s, end_s, with_demands=sends_all())
            unsure = _unsure_links(scenario, state)
            for rule in _CUT_RULES:
                arriving_bps = _arriving_bps(streams, links, unsure, rule)
                _check(_held(arriving_bps, links, end_s - start_s, packet_bits), end_s, scenario)


def _room(links: Sequence[Link], packet_bits: float) -> float:
    return sum(link.buffer + link.capacity_bps * link.delay_s / packet_bits for link in links)


def _sends_whole_demands(scenario: Scenario) -> bool:
    """Returns whether no agent or pause will lower a demand's rate. That is known only of netloop's own routing."""
    if scenario.bursty_demands:
        return False
    return all(
        type(protocol).__module__.startswith("netloop.") and protocol.splits_demands and not protocol.limits_rates
        for protocol in scenario.protocols
    )


def _streams(
    scenario: Scenario, state: NetworkState, start_s: float, end_s: float, *, with_demands: bool
) -> list[_Stream]:
    network = scenario.network
    streams = [
        _Stream(event.mean_bps(start_s, end_s), [network.links_of(event.nodes)], event.onward)
        for event in state.cross.values()
        if not event.is_tcp
    ]
    if with_demands:
        names = [name for name in state.demands_bps if name not in scenario.closed_loop_demands]
        streams += [_Stream(state.demands_bps[name], network.path_links[name]) for name in names]
    return streams


def _unsure_links(scenario: Scenario, state: NetworkState) -> set[int]:
    """Returns the links whose capacity does not say what they drop: with a trace, an active queue, TCP or hosts."""
    network = scenario.network
    unsure = {*state.capacity_traces, *(number for number, link in enumerate(state.links) if link.queue != "fifo")}
    for name in scenario.closed_loop_demands:
        unsure.update(*network.path_links[name])
    return unsure.union(*(network.links_of(event.nodes) for event in state.cross.values() if event.is_tcp))


def _arriving_bps(
    streams: Sequence[_Stream], links: Sequence[Link], unsure: Collection[int], rule: Callable[[Link], float]
) -> dict[frozenset[int], float]:
    """Returns the least traffic that reaches the queues of each cut that the rule gives.

    Nothing is sure to get past a link in `unsure`.
    """
    most_bps = [0.0] * len(links)  # the most that each link can be offered
    for stream in streams:
        for link in {link for path in stream.paths for link in path}:
            most_bps[link] += stream.rate_bps

    arriving_bps: defaultdict[frozenset[int], float] = defaultdict(float)
    for stream in streams:
        cut, least_share = set(), 1.0
        for path in stream.paths:
            last = min(path, key=lambda link: rule(links[link]))
            share = links[last].up * (1 - links[last].loss)
            for link in path[: path.index(last)]:
                served = links[link].capacity_bps / max(most_bps[link], links[link].capacity_bps)
                is_sure = links[link].up and link not in unsure
                share *= is_sure * (1 - links[link].loss) * served * stream.onward
            cut.add(last)
            least_share = min(least_share, share)
        arriving_bps[frozenset(cut)] += least_share * stream.rate_bps
    return arriving_bps


def _held(
    arriving_bps: Mapping[frozenset[int], float], links: Sequence[Link], span_s: float, packet_bits: float
) -> list[_Held]:
    """Returns the least that these cuts hold after `span_s`. No link counts in two cuts."""
    held = []
    counted: set[int] = set()
    for numbers, rate_bps in arriving_bps.items():
        if counted.isdisjoint(numbers):
            counted |= numbers
            held.append(_held_by_cut([links[number] for number in sorted(numbers)], rate_bps, span_s, packet_bits))
    return held


def _held_by_cut(cut: Sequence[Link], rate_bps: float, span_s: float, packet_bits: float) -> _Held:
    """The agents may put all the traffic on any one link of the cut, so its smallest values count."""
    excess_bps = max(rate_bps - sum(link.capacity_bps for link in cut), 0.0)
    queued = min(excess_bps * span_s / packet_bits, *(link.buffer if link.queue == "fifo" else 0 for link in cut))
    in_flight = min(min(rate_bps, link.capacity_bps) * min(link.delay_s, span_s) for link in cut) / packet_bits
    return _Held(queued, in_flight, cut[0])


def _check(held: Sequence[_Held], at_s: float, scenario: Scenario) -> None:
    total = sum(cut.queued + cut.in_flight for cut in held)
    if total <= MAX_HELD_PACKETS:
        return
    most = max(held, key=lambda cut: cut.queued + cut.in_flight)
    name = label(most.link.ends)
    if most.queued > most.in_flight:
        cause = f"{name} is overloaded, and has a buffer of {most.link.buffer:,} packets. Lower the buffer"
    else:
        cause = (
            f"{name} keeps {most.in_flight:,.0f} in flight for its delay of {most.link.delay_s:g} s. Lower the delay"
        )
    other_model = "" if needs_event_kernel(scenario) else ', or set traffic.model = "flow"'
    raise InputError(
        f"by {at_s:g} s, packet links would hold at least {total:,.0f} packets, and the limit is "
        f"{MAX_HELD_PACKETS:,}. {cause} or the traffic{other_model}.",
        "topology",
    )

"""The speed of a real-time run whose scenario states none. It is one that two cores can keep."""

import math
from collections.abc import Iterator

from netloop.deploy.assignment import assign
from netloop.emulator.clock.fidelity import LATE_ROUND_TRIPS
from netloop.emulator.links.interface import BATCH_PERIODS, BATCH_ROUND_TRIPS
from netloop.topologies.events import CrossEvent
from netloop.topologies.kernel_choice import needs_event_kernel
from netloop.topologies.network import Path
from netloop.topologies.packet_count import busiest_period
from netloop.topologies.return_path import base_round_trip_s, return_path
from netloop.topologies.scenario import Scenario

_MIN_PERIOD_WALL_S = {"flow": 0.2, "packet": 1.0}  # by traffic model
_WALL_S_PER_NODE_CROSSED = 0.0007

_SHARE_OF_CORE = 0.2  # for the packets
_OPENING_WALL_S = 15e-6  # for a connection and its first window
_OPENING_PERIODS = 0.05  # many can open at once, which must then take no more than this
_CORES = 2
_WALL_S_PER_SAMPLE = 1e-4  # in each worker
_WALL_S_PER_SERIES = 4e-6  # for each link and path in a sample

# What it takes to carry packets between workers, in the sender, the broker and the receiver together.
_WALL_S_PER_PACKET = 2e-6
_WALL_S_PER_BATCH = 6e-4
_WALL_S_PER_EMPTY_BATCH = 5e-5  # which is looked for, but not sent
_SLOWEST_BATCH_WALL_S = 0.025  # from when a batch is due to be sent until its receiver has it


def default_speed(scenario: Scenario, workers: int) -> float:
    """Returns a speed at which a period is long enough for its agents and for its packets."""
    period_s = scenario.protocol.period_s
    period_wall_s = max(_MIN_PERIOD_WALL_S[scenario.traffic.model], _agents_wall_s(scenario))
    return _two_digits(min(period_s / period_wall_s, event_kernel_speed(scenario, workers)))


def event_kernel_speed(scenario: Scenario, workers: int) -> float:
    """Returns a speed that leaves time for TCP and queue disciplines on packet links, or infinity without those."""
    if scenario.traffic.model != "packet" or not needs_event_kernel(scenario):
        return math.inf
    network, period_s = scenario.network, scenario.protocol.period_s
    worker_of = assign(network, workers)
    round_trips_s = _shortest_round_trips_s(scenario)
    used_links = _open_loop_links(scenario) | round_trips_s.keys()
    intervals_s = {}  # between the batches of each link that leads to another worker
    for number in used_links:
        link = network.links[number]
        if worker_of[link.source] != worker_of[link.target]:
            least_s = BATCH_ROUND_TRIPS * round_trips_s.get(number, math.inf)
            intervals_s[number] = min(max(link.delay_s / 2, least_s), BATCH_PERIODS * period_s)

    hops, kernel_s = busiest_period(scenario)
    connections = _connections(scenario)
    kernel_s *= math.log10(max(connections, 10))  # a hop takes longer as their state outgrows the processor's caches
    sampling_s = period_s / scenario.sample_s * _sample_wall_s(scenario, workers)
    packets = hops * len(intervals_s) / max(len(used_links), 1)
    batches = sum(period_s / interval_s for interval_s in intervals_s.values())
    carrying_s = _WALL_S_PER_PACKET * packets + _WALL_S_PER_BATCH * min(batches, packets)
    carrying_s += _WALL_S_PER_EMPTY_BATCH * batches
    packets_wall_s = (kernel_s + sampling_s + carrying_s / _CORES) / _SHARE_OF_CORE
    speed = period_s / (_agents_wall_s(scenario) + packets_wall_s + connections * _OPENING_WALL_S / _OPENING_PERIODS)

    # A batch has what is left of its link's delay in which to arrive, and may then be late by a part of a round trip.
    for number in intervals_s.keys() & round_trips_s.keys():
        allowed_s = network.links[number].delay_s - intervals_s[number] + LATE_ROUND_TRIPS * round_trips_s[number]
        speed = min(speed, allowed_s / _SLOWEST_BATCH_WALL_S)
    return _two_digits(speed)


def has_tcp_packets(scenario: Scenario) -> bool:
    """Returns whether the scenario has TCP on packet links."""
    return scenario.traffic.model == "packet" and any(_tcp_paths(scenario))


def _agents_wall_s(scenario: Scenario) -> float:
    """Returns the wall time to allow for a period's messages, which grow with the nodes that each demand crosses."""
    network = scenario.network
    nodes_crossed = len(network.nodes)
    for paths in network.paths.values():
        nodes_crossed += len({node for path in paths for node in path})
    return _WALL_S_PER_NODE_CROSSED * nodes_crossed


def _sample_wall_s(scenario: Scenario, workers: int) -> float:
    """Returns the wall time of one sample. A short run with TCP takes hundreds in a period."""
    series = len(scenario.network.links) + sum(map(len, scenario.network.paths.values()))
    return _WALL_S_PER_SAMPLE * workers + _WALL_S_PER_SERIES * series


def _connections(scenario: Scenario) -> int:
    """Returns the connections of the TCP demands, and the most that each stream of cross traffic ever has."""
    cross: dict[str, int] = {}
    for event in scenario.tcp_cross_events:
        cross[event.identity] = max(event.connections or 1, cross.get(event.identity, 0))
    return sum(demand.connections or 1 for demand in scenario.tcp_demands.values()) + sum(cross.values())


def _tcp_paths(scenario: Scenario) -> Iterator[Path]:
    for name in scenario.tcp_demands:
        yield from scenario.network.paths[name]
    for event in scenario.tcp_cross_events:
        yield event.nodes


def _shortest_round_trips_s(scenario: Scenario) -> dict[int, float]:
    """Returns the shortest round trip of the TCP on each link that its packets or ACKs cross."""
    network = scenario.network
    round_trips_s: dict[int, float] = {}
    for path in set(_tcp_paths(scenario)):
        round_trip_s = base_round_trip_s(network, path)
        for number in (*network.links_of(path), *network.links_of(return_path(network, path) or ())):
            round_trips_s[number] = min(round_trip_s, round_trips_s.get(number, math.inf))
    return round_trips_s


def _open_loop_links(scenario: Scenario) -> set[int]:
    """Returns the links that traffic other than TCP crosses."""
    network = scenario.network
    paths = [path for name, paths in network.paths.items() if name not in scenario.tcp_demands for path in paths]
    paths += [event.nodes for event in scenario.events if isinstance(event, CrossEvent) and not event.is_tcp]
    return {number for path in paths for number in network.links_of(path)}


def _two_digits(speed: float) -> float:
    return float(f"{speed:.2g}")

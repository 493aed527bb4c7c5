"""Estimates how many packets a scenario's packet links must simulate, and warns if that will take long."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from netloop.topologies.kernel_choice import needs_event_kernel
from netloop.topologies.network_state import NetworkState, stretches
from netloop.topologies.scenario import Scenario

_HOPS_PER_WALL_S = 15e6  # on one slow core: see docs/studies/performance.md. A hop is one packet crossing one link.
_USERS_ACKS_PER_WALL_S = 1e5  # that a user's congestion control handles, as plain Python
_MANY_HOPS = 1e9
_SHARE_OF_CORE_BESIDE_HOSTS = 0.5

# With many events, the traffic is read only at evenly spaced times, so that this many rates are read in all.
_MAX_RATES = 300_000
_MIN_TIMES = 4

_TIME_UNITS = (("years", 365 * 86_400), ("days", 86_400), ("hours", 3600), ("minutes", 60), ("seconds", 1))


class _Stream(NamedTuple):
    """A demand or some cross traffic, at one time."""

    rate_bps: float
    hops: float  # of each packet, with those of its ACK
    tcp_bottleneck: int | None = None  # for TCP, the slowest link of its first path
    most_bps: float = math.inf  # for TCP, what its paths can carry
    has_users_transport: bool = False


class _Counts(NamedTuple):
    packets: float = 0.0
    hops: float = 0.0
    users_acks: float = 0.0

    @property
    def wall_s(self) -> float:
        return self.hops / _HOPS_PER_WALL_S + self.users_acks / _USERS_ACKS_PER_WALL_S


def many_packets(scenario: Scenario) -> list[str]:
    """Returns a warning with the cost of the run if it has very many packets, in a list that is otherwise empty."""
    if scenario.hosts:
        return _too_many_for_real_time(scenario)
    counts = _counts(scenario)
    packets, wall_s = counts.packets, counts.wall_s
    if wall_s < _MANY_HOPS / _HOPS_PER_WALL_S:
        return []
    unit, unit_s = next((unit, unit_s) for unit, unit_s in _TIME_UNITS if wall_s >= 2 * unit_s)
    other_model = "" if _needs_packets(scenario) else ', or set traffic.model = "flow"'
    return [
        f"packet links must simulate up to {_two_digits(packets)} packets, which takes about "
        f"{_two_digits(wall_s / unit_s)} {unit} on one core. Shorten duration, raise traffic.packet_size{other_model}"
    ]


def _too_many_for_real_time(scenario: Scenario) -> list[str]:
    """Warns if the modelled traffic leaves too little of a core for real hosts, whose run cannot be slowed down."""
    hops, wall_s = busiest_period(scenario)
    period_s = scenario.protocol.period_s
    if wall_s < _SHARE_OF_CORE_BESIDE_HOSTS * period_s:
        return []
    return [
        f"modelled packets cross links up to {_two_digits(hops / period_s)} times a second, which may be too many for "
        "the real time that hosts need. Lower their rates or the capacities, or raise traffic.packet_size"
    ]


def packets_and_hops(scenario: Scenario) -> tuple[float, float]:
    """Returns the packets that are sent in the whole run, and the links that they cross if none is lost.

    The hops include those of ACKs. Both are 0 on flow links. The packets of real hosts are not counted.
    """
    counts = _counts(scenario)
    return counts.packets, counts.hops


def busiest_period(scenario: Scenario) -> tuple[float, float]:
    """Returns the most hops that packet links simulate in one period, and the most wall time that a period takes."""
    period_s = scenario.protocol.period_s
    rates = [per_s for _, per_s in _counts_per_s(scenario, transfer_s=period_s)]
    return period_s * max(per_s.hops for per_s in rates), period_s * max(per_s.wall_s for per_s in rates)


def _counts(scenario: Scenario) -> _Counts:
    if scenario.traffic.model != "packet":
        return _Counts()
    totals = _Counts()
    for span_s, per_s in _counts_per_s(scenario, transfer_s=scenario.duration_s):
        totals = _Counts(*(total + span_s * rate for total, rate in zip(totals, per_s, strict=True)))
    return totals


def _counts_per_s(scenario: Scenario, transfer_s: float) -> Iterator[tuple[float, _Counts]]:
    """Yields the length and the rates of each part of the run. A demand with a size is spread over `transfer_s`."""
    network = scenario.network
    mean_hops = {name: sum(map(len, paths)) / len(paths) for name, paths in network.path_links.items()}
    spacing_s = scenario.duration_s / max(_MAX_RATES // (len(mean_hops) + 1), _MIN_TIMES)
    read_until_s = 0.0
    for start_s, end_s, state in stretches(scenario, scenario.duration_s):
        if end_s - read_until_s < spacing_s and end_s < scenario.duration_s:
            continue
        streams = [_demand_stream(scenario, state, name, hops, transfer_s) for name, hops in mean_hops.items()]
        streams = _sharing_bottlenecks([*streams, *_cross_streams(scenario, state, start_s, end_s)])
        sent_bps = sum(stream.rate_bps for stream in streams)
        hop_bps = sum(stream.rate_bps * stream.hops for stream in streams)
        users_bps = sum(stream.rate_bps for stream in streams if stream.has_users_transport)
        yield end_s - read_until_s, _Counts(*(bps / network.packet_bits for bps in (sent_bps, hop_bps, users_bps)))
        read_until_s = end_s


def _demand_stream(scenario: Scenario, state: NetworkState, name: str, hops: float, transfer_s: float) -> _Stream:
    rate_bps, demand = state.demands_bps[name], scenario.named_demands[name]
    if demand.hosts:  # nothing tells what the programs will send
        return _Stream(0.0, hops)
    if not demand.is_tcp:
        is_limited = any(protocol.needs_packets or protocol.limits_rates for protocol in scenario.protocols)
        return _Stream(min(rate_bps, _paths_bps(scenario, state, name)) if is_limited else rate_bps, hops)
    if demand.size_bytes:  # it cannot send more than this on average
        rate_bps = min(rate_bps, 8 * demand.size_bytes * (demand.connections or 1) / transfer_s)
    is_users = demand.transport in scenario.users_transports
    return _Stream(rate_bps, 2 * hops, scenario.network.bottleneck(name), _paths_bps(scenario, state, name), is_users)


def _cross_streams(scenario: Scenario, state: NetworkState, start_s: float, end_s: float) -> Iterator[_Stream]:
    for event in state.cross.values():
        hops = len(event.nodes) - 1
        if event.is_tcp:
            slowest = min(scenario.network.links_of(event.nodes), key=lambda link: state.links[link].capacity_bps)
            most_bps = state.links[slowest].capacity_bps
            rate_bps = most_bps if event.rate_bps is None else event.rate_bps
            yield _Stream(rate_bps, 2 * hops, slowest, most_bps, event.transport in scenario.users_transports)
        else:
            yield _Stream(event.mean_bps(start_s, end_s), hops)


def _sharing_bottlenecks(streams: list[_Stream]) -> list[_Stream]:
    """Returns the streams, with TCP slowed so that those with one bottleneck together fit into their paths."""
    wanted_bps: defaultdict[int | None, float] = defaultdict(float)
    room_bps: defaultdict[int | None, float] = defaultdict(float)
    for stream in streams:
        wanted_bps[stream.tcp_bottleneck] += stream.rate_bps
        room_bps[stream.tcp_bottleneck] = max(room_bps[stream.tcp_bottleneck], stream.most_bps)
    shares = {link: room_bps[link] / bps for link, bps in wanted_bps.items() if bps > room_bps[link]}
    if not shares:
        return streams
    return [stream._replace(rate_bps=stream.rate_bps * shares.get(stream.tcp_bottleneck, 1.0)) for stream in streams]


def _paths_bps(scenario: Scenario, state: NetworkState, demand: str) -> float:
    """Returns the summed capacity of the slowest link of each path that a demand may use."""
    paths = scenario.network.path_links[demand]
    is_routed = any(protocol.splits_demands for protocol in scenario.protocols)
    if not (is_routed or scenario.named_demands[demand].split):
        paths = paths[:1]
    return sum(min(state.links[link].capacity_bps for link in path) for path in paths)


def _two_digits(number: float) -> str:
    return f"{float(f'{number:.2g}'):,.0f}"


def _needs_packets(scenario: Scenario) -> bool:
    return needs_event_kernel(scenario) or any(protocol.needs_packets for protocol in scenario.protocols)

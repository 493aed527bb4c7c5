"""Sets up the groups of connections that start in one process, and steers them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import accumulate

import numpy as np

from netloop.emulator import accounting
from netloop.emulator.links.packet.draws import POISSON, source_start
from netloop.emulator.links.packet.event_driven import kernel
from netloop.emulator.links.packet.event_driven.linked_lists import push
from netloop.emulator.links.packet.event_driven.records import NONE
from netloop.emulator.links.packet.event_driven.tables import Tables
from netloop.emulator.links.packet.event_driven.tcp import controls
from netloop.emulator.links.packet.event_driven.user_controls import UserControls
from netloop.emulator.links.packet.interface import KernelContext, Stream
from netloop.emulator.rng import numpy_generator
from netloop.topologies.traffic_tables import Demand
from netloop.topologies.transfer_sizes import SizeDistribution
from netloop.topologies.transports import DEFAULT_MIN_RTO_S

# However many transfers have arrived, points that are this far apart on a circle are spread evenly (Knuth, 6.4).
_GOLDEN_STEP = (math.sqrt(5) - 1) / 2

_PACKETS_PER_SEGMENT = 2  # with its ACK
_PYTHON_SLOWDOWN = 50


def end_points(shares: Sequence[float]) -> list[float]:
    """Returns where each path's part of [0, 1) ends. A connection takes the first path that ends above its point."""
    last_used = max(path for path, share in enumerate(shares) if share > 0)
    return [end if path < last_used else math.inf for path, end in enumerate(accumulate(shares))]


@dataclass
class GroupInfo:
    """What Python keeps of a group.

    Attributes:
        row: Its row in the kernel's table.
        source: The row of the source that opens its connections.
        subject: The name under which it is recorded.
        demand: The name of its demand, or None for cross traffic.
        count: How many connections it has, or 0 if they arrive at random.
        mean_packets: The mean size of those that arrive at random.
        routes: The row of each of its paths.
        work_pps: An upper estimate of the work that it gives the kernel, as a rate of open-loop packets.
        cap_pps: Its present cap.
        is_started: Whether its `count` connections have been opened.
    """

    row: int
    source: int
    subject: str
    demand: str | None
    count: int
    mean_packets: float = 0.0
    routes: list[int] = field(default_factory=list)
    work_pps: float = 0.0
    cap_pps: float = 0.0
    is_started: bool = False


class Groups:
    """The groups of one process. A method that takes `now` needs the kernel to have been advanced to that time.

    Attributes:
        all: The groups, in the order of their rows.
        user_controls: What runs the congestion controls that are not built in.
    """

    def __init__(self, context: KernelContext, tables: Tables) -> None:
        self._context = context
        self._tables = tables
        self.all: list[GroupInfo] = []
        self._by_stream: dict[int, GroupInfo] = {}  # a demand's paths share one
        self._packet_bytes = int(tables.core.packet_bytes)
        self.user_controls = UserControls()
        self._by_demand: dict[str, GroupInfo] = {}
        self._first_size_points: dict[SizeDistribution, int] = {}

    def add_route(self, number: int, stream: Stream, first_hop: int) -> None:
        """Adds a stream as a route of its group, and makes the group if this is its first stream."""
        info = self._by_demand.get(stream.name) if stream.is_steered else None
        if info is None:
            info = self._add_group(stream)
        self._by_stream[number] = info
        row = self._tables.add_rows("routes")
        state = self._tables.state
        state.routes[row].first_hop = first_hop
        push(state.groups[info.row].routes, state.routes, row)
        info.routes.append(row)

    def steer(self, stream: int, shares: Sequence[float], cap_pps: float, mean_pps: float, now: float) -> None:
        """Sets the split and the cap of a demand's group, and the mean rate of transfers that arrive at random."""
        info, state = self._by_stream[stream], self._tables.state
        state.routes["end_point"][info.routes] = end_points(shares)
        state.groups["split_version"][info.row] += 1
        self._set_cap(info, cap_pps, now)
        if not info.count:
            rate_hz = mean_pps / info.mean_packets
            kernel.set_rate(state.events, state.sources, len(state.links), info.source, rate_hz, now)

    def set_cross(self, stream: int, cap_pps: float, now: float) -> None:
        """Sets the cap of cross traffic. At 0 its connections end, though their packets in flight go on."""
        info, state = self._by_stream[stream], self._tables.state
        if not cap_pps:
            kernel.close_connections(state.timers, state.connections, state.groups, info.row)
            kernel.schedule(state.events, kernel.source_slot(len(state.links), info.source), math.inf)
            info.is_started = False
        self._set_cap(info, cap_pps, now)

    def sent_packets(self, stream: int) -> float:
        """Returns what the group of a stream has sent since the start, in packets of the full size."""
        sent_bytes: int = self._tables.state.groups["sent_bytes"].item(self._by_stream[stream].row)
        return sent_bytes / self._packet_bytes

    def _set_cap(self, info: GroupInfo, cap_pps: float, now: float) -> None:
        """Sets what a group may send. A fixed number of connections open when that is first above 0."""
        state = self._tables.state
        kernel.set_cap(state.timers, state.connections, state.groups, info.row, float(cap_pps), now)
        if cap_pps and not info.cap_pps:
            self._context.total_pps += info.work_pps
        elif info.cap_pps and not cap_pps:
            self._context.total_pps -= info.work_pps
        info.cap_pps = cap_pps
        if cap_pps > 0 and info.count and not info.is_started:
            info.is_started = True
            state.groups["to_open"][info.row] = info.count
            kernel.schedule(state.events, kernel.source_slot(len(state.links), info.source), now)

    def _add_group(self, stream: Stream) -> GroupInfo:
        assert stream.tcp
        scenario, tables, keys = self._context.scenario, self._tables, stream.tcp
        demand = keys if isinstance(keys, Demand) else None
        info = GroupInfo(
            row=tables.add_rows("groups"),
            source=tables.add_rows("sources"),
            subject=stream.name if demand else accounting.cross_subject(stream.name),
            demand=stream.name if demand else None,
            count=0 if demand and demand.sizes else keys.connections or 1,
        )
        self.all.append(info)
        group, source = tables.state.groups[info.row], tables.state.sources[info.source]
        source.group, source.arrivals = info.row, POISSON
        source.gap_left, source.seed = source_start(scenario.seed, info.subject, (), paced=False)
        random = numpy_generator(scenario.seed, "connections", info.subject)
        group.point_step = 1 / info.count if info.count else _GOLDEN_STEP
        group.first_point, group.seed = random.random(), random.integers(2**63, dtype=np.uint64)
        group.first_flow = stream.first_flow
        group.min_rto_s = scenario.traffic.min_rto_s or DEFAULT_MIN_RTO_S
        group.kind = controls.KINDS.get(keys.transport_name, controls.IN_PYTHON)
        controls.set_defaults(group.defaults, keys.transport_name)
        network = scenario.network
        slowest_bps = min(network.links[link].capacity_bps for link in network.links_of(stream.path))
        info.work_pps = _PACKETS_PER_SEGMENT * slowest_bps / network.packet_bits
        if group.kind == controls.IN_PYTHON:
            info.work_pps *= _PYTHON_SLOWDOWN
            self.user_controls.classes[info.row] = scenario.transport_classes[keys.transport_name]
        if demand:
            self._by_demand[stream.name] = info
            group.size_bytes = math.ceil(demand.size_bytes or 0)
            group.first_size_point = self._first_size_point(demand.sizes) if demand.sizes else NONE
            info.mean_packets = 8 * demand.sizes.mean_bytes / scenario.network.packet_bits if demand.sizes else 0.0
        return info

    def _first_size_point(self, sizes: SizeDistribution) -> int:
        if sizes not in self._first_size_points:
            points = self._tables.state.size_points
            self._first_size_points[sizes] = len(points)
            self._tables.replace(
                size_points=np.vstack([points, np.column_stack([sizes.sizes_bytes, sizes.cumulative])])
            )
        return self._first_size_points[sizes]

"""Sets up the forwarder's tables, steers the hosts' demands, and records what each host has sent and received."""

import math
import mmap
import os
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from netloop.emulator import accounting
from netloop.emulator.links.packet.event_driven.driver import EventKernel
from netloop.emulator.links.packet.event_driven.groups import end_points
from netloop.emulator.links.packet.event_driven.linked_lists import enlarged_pool, push
from netloop.emulator.links.packet.event_driven.records import NONE, as_array, extended, new_table
from netloop.emulator.links.packet.interface import KernelContext, Stream
from netloop.emulator.links.packet.real import forwarding, pcap
from netloop.emulator.links.packet.real.forwarding import NO_FILE, Forwarding
from netloop.emulator.records import Recorder
from netloop.emulator.rng import numpy_generator
from netloop.topologies import addresses
from netloop.topologies.errors import RunError, quoted
from netloop.topologies.return_path import base_round_trip_s
from netloop.topologies.scenario import Scenario

MAX_HELD_BYTES = 2**29  # of real packets that are queued or in flight, each counted at the full size


class Turn(NamedTuple):
    """What one call of `Forwarder.turn` has done.

    Attributes:
        read: How many packets it has read from the hosts.
        has_read_all: Whether it has left their devices empty.
        written: How many it has written to them, after they had crossed the links.
        first_due_s: When the first of those was due.
        dropped: How many real packets the links and the shapers have dropped since the start.
        dropped_after_hold_up: Those of them that found a full queue, which took less than `held_up_s` to drain.
        next_s: When the links next have something to do.
    """

    read: int
    has_read_all: bool
    written: int
    first_due_s: float
    dropped: int
    dropped_after_hold_up: int
    next_s: float


class Forwarder:
    """Connects the real hosts to the links of a process that holds all nodes.

    `turn` takes the kernel's lock itself. Once a thread calls that, hold the lock to steer, read or record.

    Attributes:
        devices: The hosts' devices, once they have been attached.
        round_trip_s: The shortest round trip of the paths that real packets have taken, as of the last sample.
    """

    def __init__(self, context: KernelContext, kernel: EventKernel) -> None:
        self._scenario = scenario = context.scenario
        self._lock = context.lock
        self._kernel = kernel
        self._packet_bytes = int(kernel.tables.core.packet_bytes)
        self._demand_rows = {name: row for row, name in enumerate(scenario.host_demands, start=1)}
        self._route_rows: dict[str, list[int]] = {name: [] for name in self._demand_rows}
        self._route_count = 1
        self._tables = _new_tables(scenario, self._packet_bytes)
        self.devices: list[int] = []
        self.round_trip_s = math.inf
        self.turn(kernel.at_s, 0.0)  # compiles it or loads it now, and not once the clock runs

    def attach(self, descriptors: Sequence[int], unix_start_s: float) -> None:
        """Takes each host's device, and then the pcap file of each host that has one."""
        hosts = self._tables.hosts
        self.devices = hosts["device"][:] = list(descriptors[: len(hosts)])
        for device in self.devices:
            os.set_blocking(device, False)
        files = descriptors[len(hosts) :]
        hosts["pcap"][[host.pcap for host in self._scenario.hosts]] = files
        for file in files:
            with suppress(OSError):  # on a full disk, the first packet fails too, and that gives a warning
                pcap.begin_file(file)
        self._tables.settings[0].unix_start_s = unix_start_s

    def add_route(self, stream: Stream, first_hop: int) -> None:
        """Gives a demand its next path, which has no share yet."""
        row = self._route_count
        self._route_count += 1
        if row == len(self._tables.routes):
            self._tables = self._tables._replace(routes=extended(self._tables.routes, 2 * row))
        route = self._tables.routes[row]
        route.first_hop, route.first_return_hop = first_hop, first_hop + len(stream.path) - 1
        route.end_hop = route.first_return_hop + len(stream.return_path) - 1
        route.round_trip_s = base_round_trip_s(self._scenario.network, stream.path)
        push(self._tables.demands[self._demand_rows[stream.name]].routes, self._tables.routes, row)
        self._route_rows[stream.name].append(row)

    def steer(self, demand: str, shares: Sequence[float], cap_pps: float) -> None:
        """Sets a demand's split and its cap."""
        self._tables.routes["end_point"][self._route_rows[demand]] = end_points(shares)
        self._tables.demands["shaper"]["cap_pps"][self._demand_rows[demand]] = cap_pps

    def sent_packets_by_path(self, demand: str) -> list[float]:
        """Returns what a demand has sent on each path since the start, in packets of the full size."""
        sent_bytes = self._tables.routes["sent_bytes"]
        return [sent_bytes.item(row) / self._packet_bytes for row in self._route_rows[demand]]

    def turn(self, now: float, held_up_s: float) -> Turn:
        """Reads the hosts' packets, advances the links to `now`, and writes the packets that have arrived.

        `held_up_s` is how long the machine has lately held packets up.
        Raises RunError if the links hold too many packets, or a user's congestion control fails.
        """
        with self._lock:
            kernel, tables = self._kernel, self._tables
            tables.drops["held_up_s"][0] = held_up_s
            read, has_read_all = forwarding.take_from_hosts(kernel.tables.state, tables, now)
            kernel.run_ahead(now)
            written, due_s = forwarding.give_to_hosts(kernel.tables.state, tables, now)
            _, dropped, after_hold_up = as_array(tables.drops).item(0)
            if not has_read_all and tables.datagrams["next"].item(NONE) == NONE:
                raise RunError(
                    f"more than the limit of {len(tables.datagrams) - 1:,} real packets are queued or in flight. "
                    "Lower the buffers, the delays or what the hosts send"
                )
            return Turn(read, has_read_all, written, due_s, dropped, after_hold_up, kernel.next_event_s())

    def record(self, recorder: Recorder, now: float) -> None:
        """Records each host's counts since the last sample."""
        counts, names = self._tables.hosts["counts"], tuple(host.name for host in self._scenario.hosts)
        for field, metric in accounting.HOST_COUNTS.items():
            recorder.add(metric, names, now, counts[field].tolist())
        counts[:] = 0
        routes = self._tables.routes
        self.round_trip_s = float(routes["round_trip_s"][routes["sent_bytes"] > 0].min(initial=math.inf))

    def warnings(self) -> list[str]:
        """Returns a warning for each pcap file that could not be written. It needs no lock."""
        hosts = zip(self._scenario.hosts, self._tables.hosts["has_pcap_failed"], strict=True)
        return [
            f"the pcap file of {quoted(host.name)} ends early, as a write failed. Is the disk full?"
            for host, has_failed in hosts
            if has_failed
        ]


def _new_tables(scenario: Scenario, packet_bytes: int) -> Forwarding:
    """Returns tables with no devices and no routes."""
    network = scenario.network
    node_addresses = {node: int(addresses.node_address(number)) for number, node in enumerate(network.nodes)}
    numbers = {host.name: number for number, host in enumerate(scenario.hosts)}

    settings = new_table(forwarding.Settings, 1)
    settings[0].seed = numpy_generator(scenario.seed, "real connections").integers(2**63, dtype=np.uint64)
    settings[0].first_address = int(addresses.NETWORK.network_address)
    settings[0].end_address = int(addresses.NETWORK.broadcast_address) + 1

    hosts = new_table(forwarding.Host, len(numbers))
    hosts["device"][:] = hosts["pcap"][:] = NO_FILE
    hosts["address"][:] = [int(addresses.host_address(number)) for number in numbers.values()]
    hosts["node_address"][:] = [node_addresses[host.node] for host in scenario.hosts]

    demand_rows = np.full((len(numbers), len(numbers)), NONE, np.int64)
    for row, demand in enumerate(scenario.host_demands.values(), start=1):
        assert demand.hosts
        demand_rows[numbers[demand.hosts[0]], numbers[demand.hosts[1]]] = row

    # The buffers never grow, as copying them would hold packets up. Only the pages in use take memory.
    rows, buffer_bytes = 1 + MAX_HELD_BYTES // packet_bytes, pcap.RECORD_HEADER_BYTES + packet_bytes + 1
    memory = mmap.mmap(-1, rows * buffer_bytes, flags=mmap.MAP_PRIVATE)
    pcap_records = np.frombuffer(memory, np.uint8).reshape(rows, buffer_bytes)
    return Forwarding(
        settings=settings,
        drops=new_table(forwarding.Drops, 1),
        hosts=hosts,
        demands=new_table(forwarding.Demand, 1 + len(scenario.host_demands)),
        routes=new_table(forwarding.Route, 2),
        datagrams=enlarged_pool(new_table(forwarding.Datagram, 1), rows),
        buffers=pcap_records[:, pcap.RECORD_HEADER_BYTES :],
        pcap_records=pcap_records,
        demand_rows=demand_rows,
        link_ends=np.array([[node_addresses[node] for node in link.ends] for link in network.links], np.int64),
    )

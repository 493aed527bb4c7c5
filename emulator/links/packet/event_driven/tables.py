"""Makes the kernel's tables, and grows them as streams, packets and connections are added."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from netloop.emulator.links.interface import MAX_HELD_PACKETS
from netloop.emulator.links.packet.draws import GapTables
from netloop.emulator.links.packet.event_driven import kernel
from netloop.emulator.links.packet.event_driven.linked_lists import enlarged_pool
from netloop.emulator.links.packet.event_driven.links import Hop, Link
from netloop.emulator.links.packet.event_driven.packets import Packet
from netloop.emulator.links.packet.event_driven.queues.flow_queues import FlowQueue
from netloop.emulator.links.packet.event_driven.records import NONE, extended, new_table
from netloop.emulator.links.packet.event_driven.schedule import due_s, new_schedule
from netloop.emulator.links.packet.event_driven.sources import Source
from netloop.emulator.links.packet.event_driven.tcp.connections import Connection, Group, Route
from netloop.emulator.links.packet.event_driven.tcp.sequence_set import Range
from netloop.emulator.links.packet.ledger import Ledger
from netloop.topologies import limits
from netloop.topologies.errors import RunError
from netloop.topologies.network import Network, label

_FIRST_POOL_ROWS = 256
_TRANSFER_ROWS = 4096


class Tables:
    """The kernel's state. `state` is replaced whenever a table grows, so keep no table or record across that.

    `link_rows` has the row of each link in `state.links`, by its number. The `owned` links come first, so in a process
    that holds all nodes, a link's row is its number. Another process's link gets a row once a stream here crosses it.
    """

    def __init__(self, network: Network, owned: Sequence[int], ledger: Ledger, gap_tables: GapTables) -> None:
        self._network = network
        self.link_rows = {number: row for row, number in enumerate(owned)}
        link_count = max(len(owned), 1)
        self.state = kernel.State(
            core=new_table(kernel.Core, 1),
            events=new_schedule(kernel.source_slot(link_count, 1)),
            timers=new_schedule(2),
            links=new_table(Link, link_count),
            flows=new_table(FlowQueue, 1),
            hops=new_table(Hop, 1),
            sources=new_table(Source, 1),
            packets=enlarged_pool(new_table(Packet, 1), _FIRST_POOL_ROWS),
            ranges=enlarged_pool(new_table(Range, 1), _FIRST_POOL_ROWS),
            connections=new_table(Connection, 2),
            groups=new_table(Group, 1),
            routes=new_table(Route, 1),
            transfers=new_table(kernel.Transfer, _TRANSFER_ROWS),
            size_points=np.zeros((1, 2)),
            gap_tables=gap_tables.array,
            hop_counts=ledger.counts,
            first_bins=ledger.first_bins,
            bins=ledger.bins,
        )
        self._row_counts = {"flows": 1, "hops": 0, "sources": 0, "groups": 1, "routes": 1}
        self.core.connection_count = 1
        self.core.packet_bytes = max(round(network.packet_bits / 8), 1)

    @property
    def core(self) -> kernel.Core:
        """The one record of `state.core`."""
        return self.state.core[0]

    def replace(self, **tables: Any) -> None:
        """Puts other tables or arrays in the state."""
        self.state = self.state._replace(**tables)

    def add_rows(self, table_name: str, count: int = 1) -> int:
        """Takes new rows of the flow queues, hops, sources, groups or routes, and returns the first."""
        first = self._row_counts[table_name]
        self._row_counts[table_name] = end = first + count
        table = getattr(self.state, table_name)
        if end > len(table):
            self.replace(**{table_name: extended(table, max(end, 2 * len(table)))})
        slots = kernel.source_slot(len(self.state.links), self._row_counts["sources"])
        if slots > len(self.state.events) // 2:
            self.replace(events=new_schedule(slots, self.state.events))
        return first

    def add_link(self, number: int) -> int:
        """Gives a link a row, unless it has one, and returns that."""
        row = self.link_rows.setdefault(number, len(self.link_rows))
        if row == len(self.state.links):
            self._grow_links()
        return row

    def add_connection(self) -> int:
        """Takes a new row of the connections, and returns it."""
        if self.core.connection_count == len(self.state.connections):
            self.grow_connections()
        self.core.connection_count += 1
        return int(self.core.connection_count) - 1

    def allocate_packets(self, count: int) -> list[int]:
        """Takes rows from the pool of packets. Each but the last has the one after it as its `next`."""
        rows: list[int] = []
        while len(rows) < count:
            following = self.state.packets["next"]
            row = following.item(NONE)
            while row != NONE and len(rows) < count:
                rows.append(row)
                row = following.item(row)
            following[NONE] = row
            if row == NONE:
                self.grow_packets()
        self.state.packets["next"][rows] = [*rows[1:], NONE][:count]
        return rows

    def grow_connections(self) -> None:
        """Makes room for more connections. Raises RunError past the limit."""
        rows = len(self.state.connections)
        if rows > limits.CONNECTIONS.maximum + 1:
            raise RunError(
                f"more than the limit of {limits.CONNECTIONS.maximum:,} connections are needed at once. "
                "Lower the rate at which transfers arrive, or raise the capacity."
            )
        rows = min(2 * rows, limits.CONNECTIONS.maximum + 2)
        self.replace(connections=extended(self.state.connections, rows), timers=new_schedule(rows, self.state.timers))

    def grow_transfers(self) -> None:
        """Makes room for more transfers that have ended."""
        self.replace(transfers=extended(self.state.transfers, 2 * len(self.state.transfers)))

    def grow_ranges(self) -> None:
        """Makes room for more ranges of sequence numbers."""
        self.replace(ranges=enlarged_pool(self.state.ranges, 2 * len(self.state.ranges)))

    def grow_packets(self) -> None:
        """Makes room for more packets. Raises RunError past the limit, or if there is no memory."""
        rows = len(self.state.packets)
        if rows > MAX_HELD_PACKETS:
            raise self._too_many(f"more than the limit of {MAX_HELD_PACKETS:,} packets are queued or in flight")
        try:
            self.replace(packets=enlarged_pool(self.state.packets, min(2 * rows, MAX_HELD_PACKETS + 1)))
        except MemoryError:
            raise self._too_many("there is no memory for more packets to be queued or in flight") from None

    def _grow_links(self) -> None:
        """Makes room for more links. The sources' slots in the event list come after the links', so they move."""
        count, source_count, earlier = len(self.state.links), self._row_counts["sources"], self.state.events
        first_source, new_first_source = kernel.source_slot(count, 0), kernel.source_slot(2 * count, 0)
        events = new_schedule(new_first_source + source_count)
        for slot in range(first_source + source_count):
            if (time_s := due_s(earlier, slot)) < math.inf:
                kernel.schedule(events, slot if slot < first_source else slot - first_source + new_first_source, time_s)
        self.replace(links=extended(self.state.links, 2 * count), events=events)

    def _too_many(self, problem: str) -> RunError:
        """Returns the error for a full pool, all of whose packets are therefore on some link."""
        rows = self.state.hops["link"][self.state.packets["hop"][1:]]
        fullest = label(self._network.links[list(self.link_rows)[np.bincount(rows).argmax()]].ends)
        return RunError(f"{problem}, and {fullest} holds the most. Lower the buffers, the delays or the traffic")

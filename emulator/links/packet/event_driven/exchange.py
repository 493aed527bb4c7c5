"""Takes packets out of the kernel for other processes, and puts theirs in."""

from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

from netloop.emulator.links.packet.event_driven import kernel, links
from netloop.emulator.links.packet.event_driven.packets import Header
from netloop.emulator.links.packet.event_driven.records import NONE, as_array, dtype_of
from netloop.emulator.links.packet.event_driven.tables import Tables
from netloop.emulator.links.packet.interface import PacketArrays


class Exchange:
    """The way of packets between the kernel and arrays.

    Attributes:
        flows: For each hop, the flow number that its packets get if they come without headers.
        sources: For each hop, the node at which its stream starts.
        is_imported: For each hop, whether its packets come from another process to this one.
        ends_here: For each hop, what happens to its TCP packets at the end of their way if that is in this process:
            RECEIVE or ACKNOWLEDGE. Otherwise it is FORWARD.
    """

    def __init__(self, tables: Tables, nodes: Collection[str]) -> None:
        self._tables = tables
        self._nodes = nodes
        self.flows: list[int] = []
        self.sources: list[str] = []
        self.is_imported: list[bool] = []
        self.ends_here: list[int] = []
        self._receivers: dict[tuple[str, int], int] = {}  # rows, by a connection's source node and its row there

    def take(self, number: int, until_s: float) -> PacketArrays | None:
        """Removes and returns the packets of a link's outbox that reach the far end by `until_s`, if any do."""
        state, link_row = self._tables.state, self._tables.link_rows[number]
        heads, following, times_s = state.links["outbox"]["head"], state.packets["next"], state.packets["time_s"]
        rows = []
        row = heads.item(link_row)
        while row != NONE and times_s.item(row) <= until_s:
            rows.append(row)
            row = following.item(row)
        if not rows:
            return None
        heads[link_row] = row
        packets = as_array(state.packets)[rows]
        following[rows[-1]], following[NONE] = following[NONE], rows[0]  # they go back to the pool, still linked
        if state.links["serving"][link_row] == rows[-1]:
            state.links["serving"][link_row] = NONE

        packets = packets[~packets["leaves"]]  # a failure of the link has dropped those
        stamps = np.column_stack([packets["time_s"] - packets["sent_s"], packets["wait_s"]]).astype(np.float32)
        headers = np.ascontiguousarray(packets["header"]).view(np.uint8).reshape(-1, dtype_of(Header).itemsize)
        return PacketArrays(packets["time_s"], packets["hop"].astype(np.int32) + 1, stamps, headers)

    def put(self, number: int, packets: PacketArrays) -> None:
        """Puts packets on the wire of another process's link. Raises LookupError if they do not belong there."""
        hops, link_row = packets.hops - 1, self._tables.link_rows[number]
        for hop in set(hops.tolist()):
            if hop < 0 or not self.is_imported[hop] or self._tables.state.hops["link"][hop] != link_row:
                raise LookupError("not packets for this process")
        self.put_on_wire(link_row, self.new_packets(packets))

    def new_packets(self, packets: PacketArrays) -> list[int]:
        """Copies packets into the pool, and returns their rows, which are linked in this order."""
        hops = packets.hops - 1
        records = np.zeros(len(hops), as_array(self._tables.state.packets).dtype)
        records["time_s"], records["hop"], records["work"] = packets.arrivals_s, hops, 1.0
        records["sent_s"], records["wait_s"] = packets.arrivals_s - packets.stamps[:, 0], packets.stamps[:, 1]
        if packets.headers is None:
            records["header"]["size_bytes"] = self._tables.core.packet_bytes
            records["header"]["flow"] = [self.flows[hop] for hop in hops.tolist()]
        else:
            self._add_headers(records, packets.headers)
        rows = self._tables.allocate_packets(len(hops))
        records["next"] = self._tables.state.packets["next"][rows]
        as_array(self._tables.state.packets)[rows] = records
        return rows

    def put_on_wire(self, link_row: int, rows: list[int]) -> None:
        """Appends new packets, which must be in order of arrival, to a link's wire."""
        state = self._tables.state
        wires = state.links["wire"]
        if wires["head"][link_row] == NONE:
            wires["head"][link_row] = rows[0]
            kernel.schedule(state.events, kernel.wire_slot(link_row), state.packets["time_s"].item(rows[0]))
        else:
            state.packets["next"][wires["tail"][link_row]] = rows[0]
        wires["tail"][link_row] = rows[-1]

    def _add_headers(self, records: NDArray[np.record], headers: NDArray[np.uint8]) -> None:
        """Gives packets their headers from the bus, and each of TCP's data packets its receiver."""
        core = self._tables.state.core
        if headers.shape[1] != dtype_of(Header).itemsize:
            raise LookupError("not headers")
        records["header"] = np.ascontiguousarray(headers).view(dtype_of(Header))[:, 0]
        sizes_bytes, connections = records["header"]["size_bytes"], records["header"]["connection"]
        if sizes_bytes.min() < 1 or sizes_bytes.max() > core["packet_bytes"][0]:
            raise LookupError("not the size of a packet")
        then = np.array([self.ends_here[hop] for hop in records["hop"].tolist()])
        # An ACK may be for a connection that this worker had before it was restarted.
        connections[(then == links.ACKNOWLEDGE) & (connections >= core["connection_count"][0])] = NONE
        is_data = then == links.RECEIVE
        ends = zip(records["hop"][is_data].tolist(), connections[is_data].tolist(), strict=True)
        records["receiver"][is_data] = [self._receiver(self.sources[hop], row) for hop, row in ends]

    def _receiver(self, source: str, row: int) -> int:
        if source in self._nodes:  # the packet has been to another process, but others of its connection may not
            return row if row < self._tables.core.connection_count else NONE
        if (source, row) not in self._receivers:
            self._receivers[source, row] = self._tables.add_connection()
        return self._receivers[source, row]

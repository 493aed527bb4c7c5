"""The compiled steps of the forwarder: from the hosts' devices into the kernel, and from the kernel to the devices.

The kernel moves only a packet's record. Its bytes wait in a *buffer*, under the same row as its `Datagram`. A host and
its node are joined with no delay and no limit on the rate.
"""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from netloop.emulator.links.packet.compiling import kernel_decorator, step
from netloop.emulator.links.packet.event_driven import kernel, packets
from netloop.emulator.links.packet.event_driven.kernel import State
from netloop.emulator.links.packet.event_driven.linked_lists import LinkedList, allocate, pop, push, release
from netloop.emulator.links.packet.event_driven.records import NONE, Row, Seed, Table
from netloop.emulator.links.packet.real import ipv4, pcap, shaper, system_calls
from netloop.emulator.links.packet.real.pcap import RECORD_HEADER_BYTES
from netloop.emulator.links.packet.real.shaper import Shaper

NO_FILE = -1

_MAX_READS = 512  # from one device in one turn, so that a host that floods holds up no other's packets for long


class HostCounts:
    """A host's packets since the caller last set these to 0. `accounting` describes them."""

    sent: int
    received: int
    malformed: int
    unroutable: int
    over_cap: int


class Host:
    """A real host. `device` and `pcap` are descriptors, or NO_FILE. The hosts' addresses are consecutive."""

    device: int
    pcap: int
    has_pcap_failed: bool
    address: int
    node_address: int
    counts: HostCounts


class Demand:
    """The traffic from one host to another, at another node."""

    routes: LinkedList
    shaper: Shaper


class Route:
    """One path of a demand. It takes the connections whose point is below `end_point`, and no earlier route's.

    Its hops are followed by those of the way back, from `first_return_hop` to just before `end_hop`.
    `round_trip_s` is that of its empty links.
    """

    first_hop: Row
    first_return_hop: Row
    end_hop: Row
    next: Row
    end_point: float
    round_trip_s: float
    sent_bytes: int


class Datagram:
    """A real packet in the network: the hosts that it goes from and to, its point, and then its route."""

    next: Row
    route: Row
    sender: Row
    receiver: Row
    point: float


class Drops:
    """The real packets that links and shapers have dropped since the start.

    Attributes:
        held_up_s: How long the machine has lately held packets up. The caller sets it.
        after_hold_up: Those of `count` that found a full queue, which takes less than `held_up_s` to drain.
    """

    held_up_s: float
    count: int
    after_hold_up: int


class Settings:
    """What there is only one of.

    Attributes:
        seed: Picks the hash that gives each connection its point.
        unix_start_s: The date and time of emulated time 0.
        first_address: The first address of the hosts' network.
        end_address: The first address past it.
    """

    seed: Seed
    unix_start_s: float
    first_address: int
    end_address: int


class Forwarding(NamedTuple):
    """The forwarder's tables."""

    settings: Table[Settings]  # has one row
    drops: Table[Drops]  # has one row
    hosts: Table[Host]
    demands: Table[Demand]
    routes: Table[Route]
    datagrams: Table[Datagram]  # a pool
    buffers: NDArray[np.uint8]  # each is a byte longer than the full size, so that a longer packet shows
    pcap_records: NDArray[np.uint8]  # the same memory, with room for a pcap header before each buffer
    demand_rows: NDArray[np.int64]  # by sender and receiver. It is NONE for two hosts at one node.
    link_ends: NDArray[np.int64]  # for each link, the addresses of its two nodes


_compiled = kernel_decorator([*kernel.SOURCES, *sorted(Path(__file__).parent.glob("*.py"))])


@_compiled
def take_from_hosts(state: State, tables: Forwarding, now: float) -> tuple[int, bool]:
    """Reads the devices, and gives the kernel the packets that their demands' caps let go.

    Returns how many packets it has read, and whether it has left every device empty.
    """
    count, has_emptied_all = 0, True
    for sender in range(len(tables.hosts)):
        is_empty = False
        for _ in range(_MAX_READS):
            if tables.datagrams[NONE].next == NONE or state.packets[NONE].next == NONE:
                break
            is_empty = not _read_packet(state, tables, sender, now)
            if is_empty:
                break
            count += 1
        has_emptied_all &= is_empty
    for row in range(1, len(tables.demands)):
        _send_within_cap(state, tables, tables.demands[row], now)
    return count, has_emptied_all


@_compiled
def give_to_hosts(state: State, tables: Forwarding, now: float) -> tuple[int, float]:
    """Takes the real packets whose way has ended, and writes those that have arrived to their hosts' devices.

    Returns how many it has written, and when the first of them was due.
    """
    core = state.core[0]
    written, due_s = 0, now
    while core.real_ended.head != NONE:
        row = pop(core.real_ended, state.packets)
        packet = state.packets[row]
        if packet.fate == packets.ARRIVED:
            size_bytes = packet.header.size_bytes
            is_marked = packet.header.ecn in (packets.MARKED, packets.MARKED_BY_AGENT)
            ipv4.update(tables.buffers[packet.datagram, :size_bytes], packet.ttl, is_marked)
            _write_packet(tables, tables.datagrams[packet.datagram].receiver, packet.datagram, size_bytes, now)
            written, due_s = written + 1, min(due_s, packet.time_s)
        elif packet.fate == packets.EXPIRED:
            if _send_time_exceeded(state, tables, row):
                continue
        else:
            link = state.links[state.hops[packet.hop].link]
            is_overflow = packet.fate == packets.OVERFLOWED
            _count_drop(tables.drops[0], link.queue.limit_bytes * link.byte_s if is_overflow else math.inf)
        release(tables.datagrams, packet.datagram)
        release(state.packets, row)
    return written, due_s


@step
def _count_drop(drops: Drops, drain_s: float) -> None:
    """Counts a packet that a full queue has dropped, which takes this long to drain. Any other gives infinity."""
    drops.count += 1
    drops.after_hold_up += drain_s < drops.held_up_s


@step
def _read_packet(state: State, tables: Forwarding, sender: int, now: float) -> bool:
    """Takes one packet from a host's device, and returns whether there was one."""
    host = tables.hosts[sender]
    datagram = allocate(tables.datagrams)
    read_bytes = system_calls.read(host.device, tables.buffers[datagram])
    is_kept = False
    if read_bytes >= 0:
        host.counts.sent += 1
        _capture(tables, host, datagram, read_bytes, now)
        size_bytes = ipv4.valid_length(tables.buffers[datagram, :read_bytes])
        if size_bytes == 0 or size_bytes > state.core[0].packet_bytes:
            host.counts.malformed += 1
        else:
            is_kept = _route(state, tables, sender, datagram, size_bytes, now)
    if not is_kept:
        release(tables.datagrams, datagram)
    return read_bytes >= 0


@step
def _route(state: State, tables: Forwarding, sender: int, datagram: int, size_bytes: int, now: float) -> bool:
    """Does what the host's own node does with a valid packet. Returns whether that now waits for its first link."""
    host, settings, data = tables.hosts[sender], tables.settings[0], tables.buffers[datagram, :size_bytes]
    destination = ipv4.destination(data)
    receiver = destination - tables.hosts[0].address
    is_unicast = settings.first_address < destination < settings.end_address - 1
    if ipv4.source(data) != host.address or not is_unicast:
        host.counts.unroutable += 1
        return False

    has_receiver = 0 <= receiver < len(tables.hosts)
    if not has_receiver or ipv4.ttl(data) <= 1:
        host.counts.unroutable += not has_receiver
        if ipv4.may_get_error(data):
            error = ipv4.TIME_EXCEEDED if has_receiver else ipv4.HOST_UNREACHABLE
            error_bytes = ipv4.replace_by_error(tables.buffers[datagram], error, host.node_address)
            _write_packet(tables, sender, datagram, error_bytes, now)
        return False

    demand_row = tables.demand_rows[sender, receiver]
    if demand_row == NONE:
        ipv4.update(data, ipv4.ttl(data) - 1, False)
        _write_packet(tables, receiver, datagram, size_bytes, now)
        return False

    record = tables.datagrams[datagram]
    record.sender, record.receiver, record.point = sender, receiver, ipv4.connection_point(data, settings.seed)
    row = allocate(state.packets)
    _describe(state.packets[row], datagram, data, record.point)
    state.packets[row].ttl -= 1
    demand = tables.demands[demand_row]
    if shaper.offer(demand.shaper, state.packets, row):
        return True
    _count_drop(tables.drops[0], shaper.MAX_WAITING / demand.shaper.cap_pps)
    host.counts.over_cap += 1
    release(state.packets, row)
    return False


@step
def _describe(packet: packets.Packet, datagram: int, data: ipv4.Bytes, point: float) -> None:
    """Fills in what the links must know of a real packet."""
    packet.datagram, packet.receiver, packet.ttl = datagram, NONE, ipv4.ttl(data)
    packet.header.size_bytes = len(data)
    packet.header.flow = int(point * 2**32)
    ecn = ipv4.ecn(data)
    if ecn == ipv4.CONGESTION_EXPERIENCED:
        packet.header.ecn = packets.MARKED
    else:
        packet.header.ecn = packets.ECT if ecn else packets.NOT_ECT


@step
def _send_within_cap(state: State, tables: Forwarding, demand: Demand, now: float) -> None:
    """Gives the kernel what a demand's shaper lets go, each packet on the route that covers its point."""
    core = state.core[0]
    while True:
        row = shaper.take(demand.shaper, state.packets, core.packet_bytes, now)
        if row == NONE:
            return
        packet = state.packets[row]
        record = tables.datagrams[packet.datagram]
        record.route = demand.routes.head
        while record.point >= tables.routes[record.route].end_point and tables.routes[record.route].next != NONE:
            record.route = tables.routes[record.route].next
        route = tables.routes[record.route]
        route.sent_bytes += packet.header.size_bytes
        packet.hop = route.first_hop
        push(core.real_entering, state.packets, row)


@step
def _send_time_exceeded(state: State, tables: Forwarding, row: int) -> bool:
    """Turns an expired packet into the error that its node sends along the way back. Returns whether it has.

    Where links are one-way, the way back may not pass that node, which then stays silent.
    """
    packet = state.packets[row]
    record = tables.datagrams[packet.datagram]
    route = tables.routes[record.route]
    node_address = tables.link_ends[state.hops[packet.hop].link, 1]
    if not ipv4.may_get_error(tables.buffers[packet.datagram, : packet.header.size_bytes]):
        return False
    for hop in range(route.first_return_hop, route.end_hop):
        if tables.link_ends[state.hops[hop].link, 0] == node_address:
            size_bytes = ipv4.replace_by_error(tables.buffers[packet.datagram], ipv4.TIME_EXCEEDED, node_address)
            _describe(packet, packet.datagram, tables.buffers[packet.datagram, :size_bytes], record.point)
            packet.hop, record.receiver = hop, record.sender
            push(state.core[0].real_entering, state.packets, row)
            return True
    return False


@step
def _write_packet(tables: Forwarding, receiver: int, datagram: int, size_bytes: int, now: float) -> None:
    """Gives a packet to a host. It is lost if the host has shut its device down."""
    host = tables.hosts[receiver]
    if system_calls.write(host.device, tables.buffers[datagram, :size_bytes]):
        host.counts.received += 1
        _capture(tables, host, datagram, size_bytes, now)


@step
def _capture(tables: Forwarding, host: Host, datagram: int, size_bytes: int, now: float) -> None:
    if host.pcap != NO_FILE and not host.has_pcap_failed:
        record = tables.pcap_records[datagram, : RECORD_HEADER_BYTES + size_bytes]
        host.has_pcap_failed = not pcap.append(host.pcap, record, tables.settings[0].unix_start_s + now)

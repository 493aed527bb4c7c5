"""The compiled core of the event-driven kernel: its state, and the loop that takes each event in order of time.

The FIFO kernel knows a packet's departure as soon as it arrives. That is not so under a discipline that drops or
reorders, nor for a sender that waits for ACKs. So this kernel has an event list, whose slots are:

- for each link, the end of its present service, if a packet waits for that;
- for each link, the next packet to reach the far end of its wire;
- for each source, its next arrival.

The connections' timers are in a second list, so that many of them do not slow the first. A retransmission timer is
restarted by nearly every ACK, but its slot is left alone unless the new time is earlier, and is corrected once due.

The packets of real hosts come in through `Core.real_entering`, and go out through `Core.real_ended`, whatever their
fate. In between they are packets like any other, except that they have a TTL.

The words *stream* and *hop* are those of `fifo/kernel.py`. Everything else is done by the units beside this file,
which know nothing of the event list. The kernel allocates no memory, and calls no Python: it returns, says what it
needs, and goes on from the same point when it is called again.
"""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from netloop.emulator import congestion_control
from netloop.emulator.links.packet import ledger_layout as ledger
from netloop.emulator.links.packet.compiling import kernel_decorator, step
from netloop.emulator.links.packet.event_driven import links
from netloop.emulator.links.packet.event_driven.linked_lists import LinkedList, allocate, pop, push, release
from netloop.emulator.links.packet.event_driven.links import Hop, Link
from netloop.emulator.links.packet.event_driven.packets import (
    ARRIVED,
    DROPPED,
    EXPIRED,
    MARKED,
    OVERFLOWED,
    Packet,
    Packets,
)
from netloop.emulator.links.packet.event_driven.prefetch import prefetch
from netloop.emulator.links.packet.event_driven.queues.flow_queues import FlowQueue
from netloop.emulator.links.packet.event_driven.records import NONE, Row, Table
from netloop.emulator.links.packet.event_driven.schedule import EARLIEST, Schedule, due_s, set_due
from netloop.emulator.links.packet.event_driven.sources import Source, change_rate, next_arrival_s
from netloop.emulator.links.packet.event_driven.tcp import connections, controls, receiver, sender, shared_cap
from netloop.emulator.links.packet.event_driven.tcp.connections import Connection, Group, Route
from netloop.emulator.links.packet.event_driven.tcp.sequence_set import Ranges
from netloop.topologies import return_path

# Why `advance` has returned.
DONE = 0
NEEDS_PACKETS = 1
NEEDS_RANGES = 2
NEEDS_CONNECTIONS = 3
NEEDS_TRANSFERS_TAKEN = 4
NEEDS_HOOKS_CALLED = 5

_NO_LINK = -1


class PacketTotals:
    """Counts of packets at all links of the process, whatever their size."""

    entered: int  # arrived from a sender, and so entered the network
    arrived: int
    dropped: int
    ended: int  # began their last service
    forwarded: int  # began any other service


class Core:
    """What there is only one of.

    Attributes:
        now: The time of the event that is being handled, or was last.
        sending: The connection that is sending what it may, or NONE.
        hooks: The hooks of its congestion control that must be called first.
        has_new_window: Whether they have just been called.
        dropped: The packets that a link has just dropped.
        real_entering: The real packets that arrive at the links of their hops when `advance` next reaches its end.
        real_ended: The real packets whose way has ended. The caller takes them, and releases their rows.
        connection_count: The rows of `State.connections` that are taken, with row 0.
        transfer_count: The rows of `State.transfers` that are filled.
    """

    now: float
    packet_bytes: int
    sending: Row
    has_new_window: bool
    hooks: int
    dropped: LinkedList
    real_entering: LinkedList
    real_ended: LinkedList
    connection_count: int
    transfer_count: int
    totals: PacketTotals
    signal: sender.Signal


class Transfer:
    """A finite transfer that has ended."""

    end_s: float
    group: int
    size_bytes: int
    duration_s: float
    ideal_s: float


class State(NamedTuple):
    """The tables of one process. The last three are the arrays that `ledger_layout` describes."""

    core: Table[Core]  # has one row
    events: Schedule
    timers: Schedule  # a slot for each connection
    links: Table[Link]  # see `Tables.link_rows`. In the kernel, a link's number is that of its row.
    flows: Table[FlowQueue]
    hops: Table[Hop]
    sources: Table[Source]
    packets: Packets  # a pool
    ranges: Ranges  # a pool
    connections: Table[Connection]
    groups: Table[Group]
    routes: Table[Route]
    transfers: Table[Transfer]
    size_points: NDArray[np.float64]  # the points of all distributions of sizes, end to end
    gap_tables: NDArray[np.float64]
    hop_counts: NDArray[np.float64]
    first_bins: NDArray[np.uint64]
    bins: NDArray[np.float64]


_OTHER_SOURCES = congestion_control.__file__, return_path.__file__  # the second has the size of an ACK
SOURCES = *sorted(Path(__file__).parent.rglob("*.py")), *map(Path, _OTHER_SOURCES)
_compiled = kernel_decorator(SOURCES)


@step
def service_slot(link: int) -> int:
    """Returns the slot of the end of a link's service."""
    return 2 * link


@step
def wire_slot(link: int) -> int:
    """Returns the slot of the next packet to reach a link's far end."""
    return 2 * link + 1


@step
def source_slot(link_count: int, source: int) -> int:
    """Returns the slot of a source's next arrival."""
    return 2 * link_count + source


@_compiled
def advance(state: State, to_s: float) -> tuple[int, int, int]:
    """Handles the events up to `to_s`, unless it needs something first. Returns DONE or that need.

    It also returns the connection whose hooks are to be called, and those hooks, for NEEDS_HOOKS_CALLED.
    """
    core = state.core[0]
    while True:
        need = _shortage(state, core)
        if need != DONE:
            return need, NONE, 0

        # Each turn leads to at most one packet that arrives at a link, and then to at most one service of that link.
        arriving, link = NONE, _NO_LINK
        if core.sending != NONE:
            arriving = _send_next(state, core)
        else:
            event, timer = state.events[EARLIEST], state.timers[EARLIEST]
            next_s = min(event.time_s, timer.time_s)
            if next_s > to_s and core.real_entering.head == NONE:
                return DONE, NONE, 0
            core.now = min(next_s, to_s)
            if next_s > to_s:
                arriving = _enter_real_packet(state, core)
            elif timer.time_s < event.time_s:
                _on_timer(state, core, timer.slot)
            elif event.slot >= source_slot(len(state.links), 0):
                arriving = _on_source(state, core, event.slot)
            elif event.slot == wire_slot(event.slot // 2):
                arriving = _on_far_end(state, core, event.slot // 2)
            else:
                link = event.slot // 2

        if core.hooks != 0:
            hooks, core.hooks, core.has_new_window = core.hooks, 0, True
            connection = state.connections[core.sending]
            kind = state.groups[connection.group].kind
            if kind == controls.IN_PYTHON:
                return NEEDS_HOOKS_CALLED, core.sending, hooks
            controls.call_hooks(kind, connection.control, hooks, core.signal)
        if arriving != NONE:
            hop = state.hops[state.packets[arriving].hop]
            link = hop.link
            core.totals.arrived += 1
            if links.admit(state.links[link], hop, state.flows, state.packets, arriving, core.now, core.dropped):
                _transmit(state, core, link, arriving)
                continue
        if link != _NO_LINK:
            _serve(state, core, link)


@step
def _shortage(state: State, core: Core) -> int:
    """Returns what the next turn of the loop might lack, or DONE. An ACK can take two ranges."""
    if state.packets[NONE].next == NONE:
        return NEEDS_PACKETS
    if state.ranges[state.ranges[NONE].next].next == NONE:
        return NEEDS_RANGES
    if core.connection_count == len(state.connections):
        return NEEDS_CONNECTIONS
    if core.transfer_count == len(state.transfers):
        return NEEDS_TRANSFERS_TAKEN
    return DONE


# Links


@step
def _serve(state: State, core: Core, number: int) -> None:
    """Begins a link's next service if it is idle, schedules what follows from that, and counts its drops."""
    link = state.links[number]
    if link.busy_until_s <= core.now:
        row = links.next_packet(link, state.flows, state.packets, core.now, core.dropped)
        if row != NONE:
            _transmit(state, core, number, row)
    next_service_s = link.busy_until_s if link.queue.backlog_bytes > 0 else math.inf
    if next_service_s != due_s(state.events, service_slot(number)):
        set_due(state.events, service_slot(number), next_service_s)
    while core.dropped.head != NONE:
        row = pop(core.dropped, state.packets)
        _count_drop(core, link, state.hops, state.hop_counts, state.packets[row])
        if state.packets[row].datagram == NONE:
            release(state.packets, row)
        else:
            is_full = link.queue.backlog_bytes + 2 * core.packet_bytes > link.queue.limit_bytes
            _end_real_packet(state, core, row, OVERFLOWED if is_full and link.up else DROPPED)


@step
def _transmit(state: State, core: Core, number: int, row: int) -> None:
    link = state.links[number]
    links.transmit(link, state.hops, state.packets, row, core.now)
    core.totals.ended += link.serving_leaves
    core.totals.forwarded += not link.serving_leaves
    if link.wire.head == row:
        set_due(state.events, wire_slot(number), link.last_arrival_s)


@step
def _count_drop(core: Core, link: Link, hops: Table[Hop], hop_counts: NDArray[np.float64], packet: Packet) -> None:
    """Counts a packet that a link has dropped."""
    core.totals.dropped += 1
    link.counts.dropped_bytes += packet.header.size_bytes
    if hops[packet.hop].is_steered and not packet.leaves:
        hop_counts[packet.hop, ledger.LOST] += packet.header.size_bytes / core.packet_bytes


@step
def _on_far_end(state: State, core: Core, number: int) -> int:
    """Takes the packet that has crossed a link's wire. Returns it if it arrives at another link, and otherwise NONE."""
    wire = state.links[number].wire
    row = pop(wire, state.packets)
    set_due(state.events, wire_slot(number), state.packets[wire.head].time_s if wire.head != NONE else math.inf)
    _prefetch_for(state, state.packets[wire.head])
    packet = state.packets[row]
    if packet.datagram != NONE:
        return _pass_real_packet(state, core, row)
    hop = state.hops[packet.hop]
    then = links.DISCARD if packet.leaves else hop.then
    if then == links.FORWARD:
        packet.hop += 1
        return row
    if then == links.ACKNOWLEDGE:
        _on_ack(state, core, packet)
    elif then != links.DISCARD:
        received = state.connections[packet.receiver].received
        is_new = then == links.DELIVER or receiver.receive(received, state.ranges, packet.header)
        if is_new and hop.is_steered:
            _count_delivery(state, core, packet)
        if then == links.RECEIVE:
            receiver.make_ack(received, state.ranges, packet.header, core.packet_bytes)
            packet.hop += 1
            core.totals.entered += 1
            return row
    release(state.packets, row)
    return NONE


@step
def _prefetch_for(state: State, packet: Packet) -> None:
    """Fetches what a packet will need at the far end of its wire, and the packet behind it."""
    prefetch(state.packets[packet.next])
    then = state.hops[packet.hop].then
    if then == links.ACKNOWLEDGE:
        prefetch(state.connections[packet.header.connection])
    elif then == links.RECEIVE:
        prefetch(state.connections[packet.receiver].received)


@step
def _count_delivery(state: State, core: Core, packet: Packet) -> None:
    share = packet.header.size_bytes / core.packet_bytes
    age_s = np.float32(core.now - packet.sent_s)
    ledger.count_delivery(
        state.hop_counts, state.first_bins, state.bins, packet.hop, share, age_s, np.float32(packet.wait_s)
    )
    if packet.header.ecn == MARKED:
        state.hop_counts[packet.hop, ledger.MARKED] += share


# Real packets


@step
def _enter_real_packet(state: State, core: Core) -> int:
    row = pop(core.real_entering, state.packets)
    _count_entry(state, core, state.packets[row])
    return row


@step
def _pass_real_packet(state: State, core: Core, row: int) -> int:
    """Takes a real packet through the node at the far end of its hop. Returns it if it goes on, and otherwise NONE."""
    packet = state.packets[row]
    hop = state.hops[packet.hop]
    packet.ttl -= 1
    if packet.leaves:  # its link failed while sending it, and has counted the drop
        _end_real_packet(state, core, row, DROPPED)
    elif packet.ttl == 0:
        if hop.then == links.FORWARD:
            core.totals.forwarded -= 1
            core.totals.ended += 1
        if hop.is_steered:
            state.hop_counts[packet.hop, ledger.LOST] += packet.header.size_bytes / core.packet_bytes
        _end_real_packet(state, core, row, EXPIRED)
    elif hop.then == links.FORWARD:
        packet.hop += 1
        return row
    else:
        if hop.is_steered:
            _count_delivery(state, core, packet)
        _end_real_packet(state, core, row, ARRIVED)
    return NONE


@step
def _end_real_packet(state: State, core: Core, row: int, fate: int) -> None:
    state.packets[row].fate = fate
    push(core.real_ended, state.packets, row)


# Sources


@step
def _on_source(state: State, core: Core, slot: int) -> int:
    """Opens a connection and returns NONE, or returns a new open-loop packet."""
    source = state.sources[slot - source_slot(len(state.links), 0)]
    group = state.groups[source.group]
    if group.to_open > 0:
        group.to_open -= 1
        next_s = core.now if group.to_open > 0 else math.inf
    else:
        next_s = next_arrival_s(source, state.gap_tables, core.now)
    set_due(state.events, slot, next_s)
    if source.group != NONE:
        _open(state, core, source.group)
        return NONE
    row = _new_packet(state, core, source.hop, source.flow, core.packet_bytes)
    state.packets[row].header.ecn = source.ecn
    return row


@step
def _new_packet(state: State, core: Core, hop: int, flow: int, size_bytes: int) -> int:
    row = allocate(state.packets)
    packet = state.packets[row]
    packet.hop, packet.receiver, packet.datagram = hop, NONE, NONE
    packet.header.flow, packet.header.size_bytes = flow, size_bytes
    _count_entry(state, core, packet)
    return row


@step
def _count_entry(state: State, core: Core, packet: Packet) -> None:
    """Starts a packet on its way, once it has its first hop and its size."""
    packet.sent_s, packet.wait_s, packet.leaves = core.now, 0.0, False
    core.totals.entered += 1
    if state.hops[packet.hop].is_steered:
        state.hop_counts[packet.hop, ledger.SENT] += packet.header.size_bytes / core.packet_bytes


# Connections


@step
def _open(state: State, core: Core, group_row: int) -> None:
    group = state.groups[group_row]
    if group.closed.head != NONE:
        row = pop(group.closed, state.connections)
    else:
        row = core.connection_count
        core.connection_count += 1
        state.connections[row].group, state.connections[row].older = group_row, group.newest
        group.newest = row
    connections.open_connection(
        state.connections[row],
        group,
        state.routes,
        state.hops,
        state.links,
        state.ranges,
        state.size_points,
        core.packet_bytes,
        core.now,
    )
    core.sending, core.hooks = row, sender.ON_OPEN


@step
def _send_next(state: State, core: Core) -> int:
    """Returns the sending connection's next packet. If it has none now, sets its timer and returns NONE."""
    connection = state.connections[core.sending]
    group = state.groups[connection.group]
    if core.has_new_window:
        core.has_new_window = False
        sender.set_window(connection.sender, connection.control.cwnd, core.signal.acked)
    send_s = math.inf
    if sender.can_send(connection.sender):
        send_s = connections.may_send_at_s(connection, group, core.packet_bytes, core.now)
    if send_s > core.now:
        wake_s, slot_s = min(send_s, connection.sender.timeout_at_s), due_s(state.timers, core.sending)
        if wake_s < slot_s or slot_s <= core.now:
            set_due(state.timers, core.sending, wake_s)
        core.sending = NONE
        return NONE

    if connection.split_version != group.split_version:
        connections.choose_route(connection, group, state.routes)
    sequence, is_repair = sender.send(connection.sender, state.ranges, core.now)
    size_bytes = connection.last_packet_bytes if sequence == connection.sender.end - 1 else core.packet_bytes
    row = _new_packet(state, core, connection.first_hop, connection.flow, size_bytes)
    packet = state.packets[row]
    sender.write_header(connection.sender, packet.header, sequence, is_repair)
    packet.header.connection = packet.receiver = core.sending
    connection.last_sent_s, connection.turn = core.now, shared_cap.NO_TURN
    group.sent_bytes += size_bytes
    group.counts.retransmits += is_repair
    return row


@step
def _on_ack(state: State, core: Core, packet: Packet) -> None:
    row = packet.header.connection
    connection = state.connections[row]
    if not connection.is_open:
        return
    rtt_s = core.now - packet.sent_s
    hooks = sender.on_ack(connection.sender, state.ranges, packet.header, core.now, rtt_s, core.signal)
    if hooks == 0:
        return
    group = state.groups[connection.group]
    group.counts.acked += core.signal.acked
    group.counts.marks += core.signal.is_marked
    group.counts.rtt_count += 1
    group.counts.rtt_sum_s += rtt_s
    if not sender.is_done(connection.sender):
        core.sending, core.hooks = row, hooks
        return
    transfer = state.transfers[core.transfer_count]
    core.transfer_count += 1
    transfer.end_s, transfer.group, transfer.size_bytes = core.now, connection.group, connection.size_bytes
    transfer.duration_s, transfer.ideal_s = core.now - connection.started_s, connection.ideal_s
    _close(state.timers, state.connections, group, row)


@step
def _on_timer(state: State, core: Core, row: int) -> None:
    connection = state.connections[row]
    core.sending = row
    if core.now >= connection.sender.timeout_at_s:
        core.hooks = sender.on_timeout(connection.sender, core.now, core.signal)
        state.groups[connection.group].counts.timeouts += 1


@step
def _close(timers: Schedule, table: Table[Connection], group: Group, row: int) -> None:
    table[row].is_open = False
    push(group.closed, table, row)
    set_due(timers, row, math.inf)


# What Python asks of the kernel so often, or for so many rows, that it is compiled too


@_compiled
def schedule(events: Schedule, slot: int, time_s: float) -> None:
    """Makes a slot of the event list due at this time."""
    set_due(events, slot, time_s)


@_compiled
def set_rate(events: Schedule, sources: Table[Source], link_count: int, row: int, rate_hz: float, now: float) -> None:
    """Sets the rate of a source."""
    slot = source_slot(link_count, row)
    set_due(events, slot, change_rate(sources[row], rate_hz, due_s(events, slot), now))


@_compiled
def read_link(table: Table[Link], number: int, packet_bytes: int, now: float) -> links.Reading:
    """Returns a link's counters."""
    return links.read(table[number], packet_bytes, now)


@_compiled
def stretch_service(state: State, number: int, stretch: float, now: float) -> None:
    """Multiplies what is left of a link's present service by `stretch`. With 0, the packet is dropped."""
    link, core = state.links[number], state.core[0]
    if link.busy_until_s <= now:
        return
    links.stretch_service(link, stretch, now)
    set_due(state.events, service_slot(number), link.busy_until_s)
    if link.serving == NONE:  # it has gone to another process
        return
    packet = state.packets[link.serving]
    packet.time_s = link.last_arrival_s = max(link.busy_until_s + link.delay_s, link.earlier_arrival_s)
    if link.wire.head == link.serving:
        set_due(state.events, wire_slot(number), packet.time_s)
    if stretch == 0:
        core.totals.ended -= link.serving_leaves
        core.totals.forwarded -= not link.serving_leaves
        _count_drop(core, link, state.hops, state.hop_counts, packet)
        packet.leaves = True


@_compiled
def set_cap(
    timers: Schedule, table: Table[Connection], groups: Table[Group], group_row: int, rate_pps: float, now: float
) -> None:
    """Changes a group's cap. If it rises, the connections that wait for their turn look again at when that comes."""
    group = groups[group_row]
    row = group.newest if rate_pps > group.cap.rate_pps else NONE
    shared_cap.set_rate(group.cap, rate_pps, now)
    while row != NONE:
        if table[row].is_open and table[row].turn != shared_cap.NO_TURN:
            set_due(timers, row, now)
        row = table[row].older


@_compiled
def close_connections(timers: Schedule, table: Table[Connection], groups: Table[Group], group_row: int) -> None:
    """Ends all connections of a group, which then counts its next ones from 0 again."""
    group = groups[group_row]
    group.to_open = group.opened = 0
    row = group.newest
    while row != NONE:
        if table[row].is_open:
            _close(timers, table, group, row)
        row = table[row].older


def load(state: State) -> None:
    """Compiles all of this file's functions, or loads them from the cache, so that none holds up a running clock.

    `state` must be new.
    """
    advance(state, 0.0)
    schedule(state.events, 0, math.inf)
    set_rate(state.events, state.sources, len(state.links), 0, 0.0, 0.0)
    read_link(state.links, 0, 1, 0.0)
    stretch_service(state, 0, 1.0, 0.0)
    set_cap(state.timers, state.connections, state.groups, NONE, 0.0, 0.0)
    close_connections(state.timers, state.connections, state.groups, NONE)

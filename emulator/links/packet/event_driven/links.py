"""A link of the event-driven kernel: random loss, then a queue, then a transmitter, and then a wire.

A packet goes onto the wire as its transmission begins, with the time at which it will reach the far end. So a packet
that finds the link idle costs one event, its arrival there, and only one that has to wait costs a second.
"""

import numpy as np

from netloop.emulator.links.packet.compiling import step
from netloop.emulator.links.packet.draws import uniform
from netloop.emulator.links.packet.event_driven.linked_lists import LinkedList, push
from netloop.emulator.links.packet.event_driven.packets import ECT, MARKED_BY_AGENT, Packet, Packets
from netloop.emulator.links.packet.event_driven.queues.flow_queues import FlowQueue
from netloop.emulator.links.packet.event_driven.queues.queue import Queue, can_be_bypassed, dequeue, enqueue
from netloop.emulator.links.packet.event_driven.records import NONE, Int8, Row, Seed, Table

# What happens to a packet at the far end of a hop.
FORWARD = 0  # it arrives at the link of the next hop
DISCARD = 1  # it is open-loop cross traffic, and vanishes
DELIVER = 2  # it is a demand's open-loop or real traffic, and is counted
RECEIVE = 3  # it is TCP's data, and its ACK takes the next hop
ACKNOWLEDGE = 4  # it is an ACK, and its sender takes it


class Hop:
    """One link of one stream. A stream's hops have consecutive rows, and those of TCP's ACKs follow those of its data.

    Attributes:
        link: The link's number.
        then: What happens at its far end.
        is_exported: Whether that happens in another process.
        is_steered: Whether the packets are a demand's own, and not cross traffic or ACKs.
        is_closed_loop: Whether they are TCP's data or ACKs, or real packets. Links serve those in a fixed time.
        onward_share: The share of them that go on, if `then` is FORWARD.
        arrived_bytes: What has arrived at the link since the start, if `is_steered`.
    """

    link: Row
    then: Int8
    is_exported: bool
    is_steered: bool
    is_closed_loop: bool
    onward_share: float
    arrived_bytes: int


class LinkCounts:
    """What a link has seen since the start.

    Attributes:
        held_byte_s: The integral of its backlog up to `integrated_s`, and of each service that has begun.
        highest_bytes: The most that has waited or been in service since the extremes were reset.
        lowest_bytes: The least that an arriving packet has found since then.
        served: The packets whose service has begun, since the caller last set this to 0.
        wait_sum_s: The sum of their waits.
    """

    offered_bytes: int
    steered_bytes: int
    dropped_bytes: int
    randomly_lost_bytes: int
    held_byte_s: float
    integrated_s: float
    highest_bytes: int
    lowest_bytes: int
    served: int
    wait_sum_s: float


class Link:
    """The settings and the state of one link.

    Attributes:
        byte_s: The time that it takes to send a byte.
        nominal_byte_s: The same, but at the mean capacity if that follows a trace.
        busy_until_s: When the last service ends.
        serving: The packet that had that service, or NONE once it has gone to another process.
        serving_bytes: Its size.
        serving_leaves: Whether it leaves the network after this link.
        last_arrival_s: When the newest packet on the wire reaches the far end.
        earlier_arrival_s: When the one before it does.
        wire: The packets that are in service or on their way to the far end, in order.
        outbox: Those of them that must go to another process, which are not in `wire`.
        loss_due: For periodic loss, the sum of `loss` over the arrivals, less one for each loss.
        mark_share: The share of TCP's packets that an agent has told it to mark.
        next_work: The next packet's service time as a multiple of the mean, if service times are exponential.
    """

    byte_s: float
    delay_s: float
    busy_until_s: float
    last_arrival_s: float
    earlier_arrival_s: float
    serving_bytes: int
    serving: Row
    serving_leaves: bool
    up: bool
    has_fixed_service: bool
    has_periodic_loss: bool
    wire: LinkedList
    outbox: LinkedList
    loss: float
    mark_share: float
    counts: LinkCounts
    queue: Queue
    nominal_byte_s: float
    loss_due: float
    next_work: float
    service_seed: Seed
    onward_seed: Seed
    loss_seed: Seed


@step
def serving_bytes(link: Link, now: float) -> int:
    """Returns the size of the packet in service, or 0 if the link is idle."""
    return link.serving_bytes if link.busy_until_s > now else 0


@step
def admit(
    link: Link, hop: Hop, flows: Table[FlowQueue], packets: Packets, row: int, now: float, dropped: LinkedList
) -> bool:
    """Takes a packet that arrives at the link. It appends to `dropped` the packets that it drops.

    It returns True if the packet need not enter the queue at all, as most need not. The caller must then `transmit` it.
    """
    packet, counts, queue = packets[row], link.counts, link.queue
    size_bytes, in_service_bytes = packet.header.size_bytes, serving_bytes(link, now)
    counts.offered_bytes += size_bytes
    if hop.is_steered:
        counts.steered_bytes += size_bytes
        hop.arrived_bytes += size_bytes
    counts.lowest_bytes = min(counts.lowest_bytes, queue.backlog_bytes + in_service_bytes)
    if not link.up or (link.loss > 0 and _is_lost_at_random(link, size_bytes)):
        push(dropped, packets, row)
        return False

    is_next = in_service_bytes == 0 and can_be_bypassed(queue)
    if is_next:
        packet.time_s = now
        counts.highest_bytes = max(counts.highest_bytes, size_bytes)
    else:
        integrate_backlog(link, now)
        idle_packets = max(now - link.busy_until_s, 0.0) / (link.byte_s * queue.packet_bytes)
        enqueue(queue, flows, packets, row, now, in_service_bytes, idle_packets, dropped)
        if dropped.head == row:
            return False
        counts.highest_bytes = max(counts.highest_bytes, queue.backlog_bytes + in_service_bytes)
    _draw_for_admitted(link, hop, packet)
    return is_next


@step
def next_packet(link: Link, flows: Table[FlowQueue], packets: Packets, now: float, dropped: LinkedList) -> int:
    """Takes from the queue of an idle link the packet to send, and returns it or NONE.

    It appends to `dropped` the packets that CoDel drops, or all that wait if the link has failed.
    """
    integrate_backlog(link, now)
    while True:
        row = dequeue(link.queue, flows, packets, now, dropped)
        if row == NONE or link.up:
            return row
        push(dropped, packets, row)


@step
def transmit(link: Link, hops: Table[Hop], packets: Packets, row: int, now: float) -> None:
    """Begins to send a packet on an idle link."""
    packet, counts = packets[row], link.counts
    hop = hops[packet.hop]
    wait_s = now - packet.time_s
    service_s = packet.header.size_bytes * link.byte_s * packet.work
    counts.served += 1
    counts.wait_sum_s += wait_s
    counts.held_byte_s += packet.header.size_bytes * service_s

    link.busy_until_s = now + service_s
    link.serving, link.serving_bytes = row, packet.header.size_bytes
    link.serving_leaves = packet.leaves or hop.then != FORWARD
    link.earlier_arrival_s = link.last_arrival_s
    # No packet overtakes, even after the delay has shrunk.
    packet.time_s = link.last_arrival_s = max(link.busy_until_s + link.delay_s, link.last_arrival_s)
    packet.wait_s += wait_s
    push(link.outbox if hop.is_exported and not packet.leaves else link.wire, packets, row)


@step
def stretch_service(link: Link, stretch: float, now: float) -> None:
    """Multiplies what is left of the present service by `stretch`."""
    added_s = (link.busy_until_s - now) * (stretch - 1)
    link.counts.held_byte_s += link.serving_bytes * added_s
    link.busy_until_s = now + (link.busy_until_s - now) * stretch


Reading = tuple[int, int, int, int, float, int, int, int]


@step
def read(link: Link, packet_bytes: int, now: float) -> Reading:
    """Returns the `Counters`' `offered`, `dropped`, `queue`, `cross`, `waited_s`, `highest`, `lowest` and `sent`."""
    integrate_backlog(link, now)
    counts = link.counts
    held_bytes = link.queue.backlog_bytes + serving_bytes(link, now)
    offered = counts.offered_bytes // packet_bytes
    return (
        offered,
        counts.dropped_bytes // packet_bytes,
        held_bytes // packet_bytes,
        offered - counts.steered_bytes // packet_bytes,
        counts.held_byte_s / packet_bytes,
        counts.highest_bytes // packet_bytes,
        min(counts.lowest_bytes, held_bytes) // packet_bytes,
        (counts.offered_bytes - counts.dropped_bytes - held_bytes) // packet_bytes,
    )


@step
def integrate_backlog(link: Link, now: float) -> None:
    """Brings `held_byte_s` up to the present. Call it before the backlog changes."""
    link.counts.held_byte_s += link.queue.backlog_bytes * (now - link.counts.integrated_s)
    link.counts.integrated_s = now


@step
def _is_lost_at_random(link: Link, size_bytes: int) -> bool:
    if link.has_periodic_loss:
        link.loss_due += link.loss
        is_lost = link.loss_due >= 1
        link.loss_due -= is_lost
    else:
        link.loss_seed, draw = uniform(link.loss_seed)
        is_lost = draw < link.loss
    link.counts.randomly_lost_bytes += size_bytes * is_lost
    return is_lost


@step
def _draw_for_admitted(link: Link, hop: Hop, packet: Packet) -> None:
    """Draws a packet's service time, whether it goes on, and whether an agent marks it."""
    packet.work = 1.0
    if hop.is_closed_loop:
        if link.mark_share > 0 and packet.header.ecn == ECT:
            link.queue.seed, draw = uniform(link.queue.seed)
            if draw < link.mark_share:
                packet.header.ecn = MARKED_BY_AGENT
        return
    if not link.has_fixed_service:
        packet.work = link.next_work
        link.service_seed, draw = uniform(link.service_seed)
        link.next_work = -np.log(draw)
    if hop.onward_share < 1 and hop.then == FORWARD:
        link.onward_seed, draw = uniform(link.onward_seed)
        packet.leaves = draw >= hop.onward_share

"""Moves a run's packets from the FIFO kernel to the event-driven one, when a live event first needs that.

Both kernels draw the same random numbers, so the open-loop traffic goes on just as it would have.
"""

import numpy as np
from numpy.typing import NDArray

from netloop.emulator.links.packet.event_driven import kernel
from netloop.emulator.links.packet.event_driven.driver import EventKernel
from netloop.emulator.links.packet.event_driven.linked_lists import push
from netloop.emulator.links.packet.event_driven.queues import queue as queues
from netloop.emulator.links.packet.fifo import kernel as fifo
from netloop.emulator.links.packet.fifo.driver import FifoKernel
from netloop.emulator.links.packet.fifo.pool import occupied_slots
from netloop.emulator.links.packet.interface import PacketArrays


def hand_over(old: FifoKernel, new: EventKernel) -> None:
    """Gives the state of the old kernel to a new one, in which the same streams have been opened."""
    old.settle()
    state = old.queues.state
    arrived_bytes = state.hops[:, fifo.ARRIVED] * new.tables.core.packet_bytes
    new.tables.state.hops["arrived_bytes"][: len(arrived_bytes)] = arrived_bytes
    for stream, row in new.source_rows.items():
        _copy_source(state, old.source_rows[stream], new, row)
    link_rows = old.queues.used_links  # both kernels give a link of their own process the same row
    for link_row in link_rows.values():
        _copy_counts(state, new, link_row)
    for number, packets in old.queues.packets_by_link().items():
        if number in link_rows:
            _move_packets(state, new, link_rows[number], packets, old.at_s)
        elif len(packets.hops):
            new.put(number, packets)


def _copy_source(state: fifo.State, old_row: int, new: EventKernel, row: int) -> None:
    tables = new.tables.state
    source = tables.sources[row]
    next_s, source.rate_hz, source.gap_left = state.timers[old_row].tolist()
    source.seed, source.arrivals = state.input_seeds[old_row], state.inputs[old_row, fifo.ARRIVALS]
    kernel.schedule(tables.events, kernel.source_slot(len(tables.links), row), next_s)


def _copy_counts(state: fifo.State, new: EventKernel, link_row: int) -> None:
    core, link = new.tables.core, new.tables.state.links[link_row]
    counts, values = state.counts[link_row], state.links[link_row]
    link.service_seed, link.onward_seed, link.loss_seed = state.link_seeds[link_row]
    link.next_work = values[fifo.NEXT_WORK]
    link.counts.offered_bytes, link.counts.steered_bytes, link.counts.dropped_bytes = (
        counts[[fifo.OFFERED, fifo.STEERED, fifo.DROPPED]] * core.packet_bytes
    )
    link.counts.randomly_lost_bytes = counts[fifo.RANDOM_DROPS] * core.packet_bytes
    link.counts.held_byte_s, link.counts.highest_bytes, link.counts.lowest_bytes = (
        values[[fifo.WAITED, fifo.HIGHEST, fifo.LOWEST]] * core.packet_bytes
    )
    core.totals.entered += counts[fifo.ENTERED]
    core.totals.arrived += counts[fifo.OFFERED]
    core.totals.dropped += counts[fifo.DROPPED]
    core.totals.ended += counts[fifo.DELIVERED]
    core.totals.forwarded += counts[fifo.FORWARDED]


def _move_packets(state: fifo.State, new: EventKernel, link_row: int, packets: PacketArrays, now: float) -> None:
    """Moves a link's packets into its queue and onto its wire.

    The FIFO kernel's queue holds only times of departure. A packet that goes on is among `packets` already, with the
    time at which it will reach the far end.
    """
    slots = occupied_slots(state, state.counts[link_row, fifo.QUEUE])
    departures_s, goes_on = state.pool["time_s"][slots], state.pool["tag"][slots]
    rows = np.array(new.exchange.new_packets(packets), int)
    queued_rows = _rows_arriving_at(departures_s + state.links[link_row, fifo.DELAY], packets.arrivals_s, rows)
    # These stand for the packets that will go no further, or that have been sent to another process already.
    unknown = queued_rows == 0
    count = int(unknown.sum())
    blanks = PacketArrays(np.zeros(count), np.ones(count, np.int32), np.zeros((count, 2), np.float32))
    queued_rows[unknown] = new.exchange.new_packets(blanks)

    tables, totals = new.tables.state, new.tables.core.totals
    link = tables.links[link_row]
    tables.packets["leaves"][queued_rows[unknown]] = True
    link.counts.integrated_s = now
    for row in rows[~np.isin(rows, queued_rows)].tolist():
        _put_on_wire(new, link_row, row)
    if not len(slots):
        return

    link.earlier_arrival_s, link.busy_until_s = link.last_arrival_s, departures_s[0]
    link.serving, link.serving_bytes, link.serving_leaves = queued_rows[0], link.queue.packet_bytes, not goes_on[0]
    tables.packets[link.serving].time_s = max(link.busy_until_s + link.delay_s, link.last_arrival_s)
    _put_on_wire(new, link_row, link.serving)
    totals.ended += link.serving_leaves
    totals.forwarded += not link.serving_leaves

    # A waiting packet's stamps have its whole wait here already, which the new kernel will add again.
    waiting, starts_s = queued_rows[1:], departures_s[:-1]
    arrived_s = _estimated_arrivals_s(np.where(unknown[1:], np.nan, starts_s - tables.packets["wait_s"][waiting]), now)
    tables.packets["time_s"][waiting] = arrived_s
    tables.packets["wait_s"][waiting] -= starts_s - arrived_s
    tables.packets["work"][waiting] = np.diff(departures_s) / (link.byte_s * link.serving_bytes)
    for row in waiting.tolist():
        queues.store(link.queue, tables.flows, tables.packets, row)
    link.counts.held_byte_s -= (departures_s[1:] - now).sum() * link.serving_bytes
    exported = int(goes_on[1:][unknown[1:]].sum())  # their blanks will count as ended
    totals.forwarded += exported
    totals.ended -= exported
    kernel.schedule(tables.events, kernel.service_slot(link_row), float(link.busy_until_s))


def _estimated_arrivals_s(earliest_s: NDArray[np.float64], now: float) -> NDArray[np.float64]:
    """Returns when each packet of a queue arrived there, given the earliest that each can have, or NaN if unknown."""
    in_order_s = np.fmax.accumulate(earliest_s)
    first_s = np.fmin.reduce(in_order_s, initial=now)
    return np.minimum(np.where(np.isnan(in_order_s), first_s, in_order_s), now)


def _rows_arriving_at(
    times_s: NDArray[np.float64], arrivals_s: NDArray[np.float64], rows: NDArray[np.int64]
) -> NDArray[np.int64]:
    """Returns for each time the row of the packet that arrives then, or 0. Both lists of times are in order."""
    found = np.zeros(len(times_s), int)
    rounding_s = 4 * np.spacing(times_s)
    candidate = 0
    for position, (time_s, margin_s) in enumerate(zip(times_s, rounding_s, strict=True)):
        candidate = max(candidate, int(arrivals_s.searchsorted(time_s - margin_s)))
        if candidate < len(rows) and arrivals_s[candidate] <= time_s + margin_s:
            found[position] = rows[candidate]
            candidate += 1
    return found


def _put_on_wire(new: EventKernel, link_row: int, row: int) -> None:
    tables = new.tables.state
    link, packet = tables.links[link_row], tables.packets[row]
    link.last_arrival_s = packet.time_s
    if tables.hops[packet.hop].is_exported and not packet.leaves:
        push(link.outbox, tables.packets, row)
    else:
        packet.next = 0
        new.exchange.put_on_wire(link_row, [row])

"""The event-driven kernel as the `packet` link model uses it."""

from collections.abc import Hashable, Mapping, Sequence
from functools import partial
from typing import Any, Self

import numpy as np

from netloop.emulator.links.interface import Counters, GapDistribution
from netloop.emulator.links.packet.backdating import Backdating, Count
from netloop.emulator.links.packet.draws import PACED, POISSON, GapTables, source_start
from netloop.emulator.links.packet.event_driven import kernel, links
from netloop.emulator.links.packet.event_driven.exchange import Exchange
from netloop.emulator.links.packet.event_driven.groups import Groups
from netloop.emulator.links.packet.event_driven.link_settings import LinkSettings
from netloop.emulator.links.packet.event_driven.packets import ECT, NOT_ECT
from netloop.emulator.links.packet.event_driven.queues import red
from netloop.emulator.links.packet.event_driven.records import NONE, as_array
from netloop.emulator.links.packet.event_driven.schedule import EARLIEST
from netloop.emulator.links.packet.event_driven.series import KernelSeries
from netloop.emulator.links.packet.event_driven.tables import Tables
from netloop.emulator.links.packet.interface import AnyHolds, KernelContext, PacketArrays, Stream
from netloop.emulator.records import Recorder
from netloop.topologies.network import Link

# The least and the most time between two checks of a condition that an agent waits for, in its link's service times.
_SERVICES_BETWEEN_CHECKS = 0.5, 150


class _CountersOfBytes(Counters):
    """Counters that are each rounded down from bytes. Their difference could fall, so `sent` makes up for that."""

    rounding = 0  # what that difference lacks of the packets that the bytes show to have been sent

    @property
    def sent(self) -> int:
        """The packets that have left the link's queue."""
        return self.offered - self.dropped - self.queue + self.rounding

    def _replace(self, /, **fields: Any) -> Self:
        """Keeps `rounding`, which is not a field."""
        counters = super()._replace(**fields)
        counters.rounding = self.rounding
        return counters

    def utilisation_since(self, earlier: Counters) -> float:
        """Returns the packets sent since an earlier reading, as a share of what the link could have sent."""
        servable = self.servable - earlier.servable
        return (self.sent - earlier.sent) / servable if servable else 0.0


_as_counters = partial(tuple.__new__, _CountersOfBytes)


class EventKernel:
    """The links of one process, with TCP and queue disciplines. It implements `PacketKernel`.

    Attributes:
        tables: The kernel's state.
        groups: The TCP connections that start here.
        series: What records them and the queues.
        exchange: What turns packets into arrays and back.
        source_rows: The source of each open-loop stream that starts here.
    """

    is_event_driven = True

    def __init__(self, context: KernelContext, gap_tables: GapTables, recorder: Recorder) -> None:
        scenario = context.scenario
        self.at_s = context.loop.now
        self.export_links: set[int] = set()
        self.tables = Tables(scenario.network, context.owned, context.ledger, gap_tables)
        self.groups = Groups(context, self.tables)
        self.series = KernelSeries(scenario, self.tables, self.groups, recorder)
        self.exchange = Exchange(self.tables, context.nodes)
        self.source_rows: dict[int, int] = {}
        self._context = context
        self._loop = context.loop
        self._lock = context.lock
        self._link_rows = self.tables.link_rows
        self._backdating = Backdating() if scenario.hosts else None
        self._gap_tables = gap_tables
        self._link_settings = LinkSettings(context, self.tables)
        self._packet_bytes = int(self.tables.core.packet_bytes)
        self._hears_marks = set(scenario.protocol.demands_with_feedback(scenario.network))
        self._stream_count = 0
        kernel.load(self.tables.state)

    def open(self, streams: Sequence[Stream]) -> None:
        """Adds silent streams."""
        with self._lock:
            for stream in streams:
                first_hop = self._add_hops(stream)
                if stream.path[0] in self._context.nodes:
                    if stream.tcp:
                        self.groups.add_route(self._stream_count, stream, first_hop)
                    elif not stream.is_real:
                        self.source_rows[self._stream_count] = self._add_source(stream, first_hop)
                self._stream_count += 1
            ledger = self._context.ledger
            self.tables.replace(hop_counts=ledger.counts, first_bins=ledger.first_bins)

    def advance(self) -> None:
        """Advances all links to the present. Raises RunError past a limit, or if a user's congestion control fails."""
        with self._lock:
            if self.at_s < self._loop.now:
                self.at_s = self._loop.now
                self._run()

    def run_ahead(self, to_s: float) -> None:
        """Advances all links to a time that the loop may not have reached, and lets in the real packets that wait."""
        with self._lock:
            self.at_s = max(self.at_s, to_s)
            self._run()

    def as_of_now(self, key: Hashable, count: Count) -> Count:
        """Takes a count that has just been read, and returns its value at the loop's time.

        The two differ only with real hosts, whose thread can take the links ahead of the loop.
        """
        if self._backdating:
            return self._backdating.as_of(self._loop.now, key, count, self.at_s)
        return count

    def next_event_s(self) -> float:
        """Returns the time of the kernel's next event, or infinity if it has none."""
        with self._lock:
            state = self.tables.state
            return float(min(state.events["time_s"].item(EARLIEST), state.timers["time_s"].item(EARLIEST)))

    def set_rate(self, stream: int, rate_pps: float) -> None:
        """Sets the rate of an open-loop stream that starts in this process."""
        with self._lock:
            self.advance()
            state = self.tables.state
            kernel.set_rate(
                state.events, state.sources, len(state.links), self.source_rows[stream], rate_pps, self.at_s
            )

    def set_gaps(self, stream: int, gaps: GapDistribution) -> None:
        """Makes such a stream draw its later gaps from this distribution."""
        with self._lock:
            self.advance()
            self.tables.state.sources["arrivals"][self.source_rows[stream]] = self._gap_tables.arrival_process(gaps)
            self.tables.replace(gap_tables=self._gap_tables.array)

    def set_link(self, number: int, before: Link, link: Link) -> None:
        """Changes a link. A new capacity also applies to the packets in its queue, and a failure drops them."""
        with self._lock:
            self.advance()
            self._link_settings.change(number, before, link, self.at_s)
            if not link.up:
                self._run()  # which empties its queue

    def set_mark_share(self, number: int, share: float) -> None:
        """Makes a link mark this share of TCP's packets."""
        with self._lock:
            self.advance()
            self.tables.state.links["mark_share"][self._link_rows[number]] = share

    def counters(self, number: int) -> Counters:
        """Returns a link's counters, in packets of the full size."""
        with self._lock:
            self.advance()
            offered, dropped, queue, cross, waited_s, highest, lowest, sent = kernel.read_link(
                self.tables.state.links, self._link_rows[number], self._packet_bytes, self.at_s
            )
            if self._backdating:
                counts = self.as_of_now(("link", number), np.array([offered, dropped, queue, cross, sent, waited_s]))
                *packets, waited_s = counts.tolist()
                offered, dropped, queue, cross, sent = map(round, packets)
            link, servable = self._context.links[number], self._context.servable_at(number, self._loop.now)
            counters = _as_counters(
                (offered, dropped, servable, link.up, link.buffer, queue, cross, waited_s, highest, lowest)
            )
            counters.rounding = sent - (offered - dropped - queue)
            return counters

    def random_drops(self, number: int) -> int:
        """Returns the packets that a link has lost at random."""
        with self._lock:
            self.advance()
            lost_bytes = int(self.tables.state.links["counts"]["randomly_lost_bytes"][self._link_rows[number]])
            return round(self.as_of_now(("lost", number), lost_bytes // self._packet_bytes))

    def outlook(self, number: int) -> tuple[float, float]:
        """Returns how long a small packet would now wait at a link, and the chance that RED or PIE would drop it."""
        with self._lock:
            self.advance()
            table, row, discipline = self.tables.state.links, self._link_rows[number], self._context.links[number].queue
            wait_s = max(table["busy_until_s"].item(row) - self.at_s, 0.0)
            if discipline != "fq-codel":  # which serves a thin flow next
                wait_s += table["queue"]["backlog_bytes"].item(row) * table["byte_s"].item(row)
            if discipline == "red" and wait_s:
                return wait_s, float(red.mean_probability(table[row].queue.red))
            if discipline == "pie" and wait_s:
                return wait_s, table["queue"]["pie"]["probability"].item(row)
            return wait_s, 0.0

    def arrived(self, number: int, hops: list[int]) -> int:
        """Returns the packets that have arrived at a link by these hops of demands."""
        with self._lock:
            self.advance()
            arrived_bytes = int(self.tables.state.hops["arrived_bytes"][hops].sum())
            return round(self.as_of_now(("arrived", *hops), arrived_bytes // self._packet_bytes))

    def reset_extremes(self, number: int) -> None:
        """Sets a link's `highest` and `lowest` to the present length of its queue."""
        with self._lock:
            held_bytes = self.counters(number).queue * self._packet_bytes
            counts, row = self.tables.state.links["counts"], self._link_rows[number]
            counts["highest_bytes"][row] = counts["lowest_bytes"][row] = held_bytes

    def next_check_s(self, links: Sequence[int], any_holds: AnyHolds) -> float:
        """Returns the time of the next event, within bounds. No copy can run ahead, as users' controls have state."""
        service_s = self._context.shortest_service_s(links)
        soonest_s, latest_s = (self.at_s + services * service_s for services in _SERVICES_BETWEEN_CHECKS)
        return min(max(self.next_event_s(), soonest_s), latest_s)

    def totals(self) -> Mapping[str, int]:
        """Returns the counts of `LinkModel.totals`. An ACK is a packet like any other here."""
        with self._lock:
            self.advance()
            state = self.tables.state
            entered, arrived, dropped, ended, forwarded = state.core["totals"].item(0)
            is_busy = state.links["busy_until_s"] > self.at_s
            ending = int((is_busy & state.links["serving_leaves"]).sum())
            ended, forwarded = ended - ending, forwarded - (int(is_busy.sum()) - ending)
            return {
                "in": entered,
                "out": ended,
                "dropped": dropped,
                "queued": arrived - dropped - ended - forwarded,
                "in_flight": forwarded - (arrived - entered),
            }

    def settle(self) -> None:
        """Brings the ledger's arrays up to the present."""
        self.advance()

    def take(self, link: int, until_s: float) -> PacketArrays | None:
        """Removes and returns one of the `export_links`' packets that reach its far end by `until_s`, if any do."""
        return self.exchange.take(link, until_s)

    def put(self, link: int, packets: PacketArrays) -> None:
        """Adds packets that have left another process's link. Raises LookupError if they do not belong here."""
        self.exchange.put(link, packets)

    def _run(self) -> None:
        """Calls the kernel, and gives it what it needs, until it has reached `at_s`."""
        tables = self.tables
        while True:
            need, connection, hooks = kernel.advance(tables.state, self.at_s)
            if need == kernel.NEEDS_HOOKS_CALLED:
                self.groups.user_controls.call_hooks(tables.state, connection, hooks)
            elif need == kernel.DONE:
                return
            elif need == kernel.NEEDS_PACKETS:
                tables.grow_packets()
            elif need == kernel.NEEDS_RANGES:
                tables.grow_ranges()
            elif need == kernel.NEEDS_CONNECTIONS:
                tables.grow_connections()
            elif self._context.scenario.hosts:  # this may be their thread, and only the loop's may record
                tables.grow_transfers()
            else:
                self.series.record_finished_transfers()

    def _add_hops(self, stream: Stream) -> int:
        """Adds a stream's hops, and returns the first."""
        network, nodes = self._context.scenario.network, self._context.nodes
        path_links = network.links_of(stream.path)
        open_loop_end = links.DELIVER if stream.is_steered else links.DISCARD
        ends = {len(path_links) - 1: links.RECEIVE if stream.tcp else open_loop_end}
        route = path_links + network.links_of(stream.return_path)
        if stream.tcp:
            ends[len(route) - 1] = links.ACKNOWLEDGE
        elif stream.is_real:
            ends[len(route) - 1] = links.DISCARD
        is_closed_loop = bool(stream.tcp) or stream.is_real

        rows = []
        for position, number in enumerate(route):
            then, link = ends.get(position, links.FORWARD), network.links[number]
            changes_process = (link.source in nodes) != (link.target in nodes) and then != open_loop_end
            is_exported = changes_process and link.source in nodes
            is_steered = stream.is_steered and position < len(path_links)
            self._link_settings.use(number)
            rows.append((self._link_rows[number], then, is_exported, is_steered, is_closed_loop, stream.onward, 0))
            self.exchange.is_imported.append(changes_process and not is_exported)
            is_data = position < len(path_links)
            end_node, end = (stream.path[-1], links.RECEIVE) if is_data else (stream.path[0], links.ACKNOWLEDGE)
            self.exchange.ends_here.append(end if stream.tcp and end_node in nodes else links.FORWARD)
            if is_exported:
                self.export_links.add(number)
        self.series.watch_links(number for number in route if network.links[number].source in nodes)
        self.exchange.is_imported += [False] * (stream.hop_count - len(route))
        self.exchange.ends_here += [links.FORWARD] * (stream.hop_count - len(route))
        self.exchange.flows += [stream.first_flow] * stream.hop_count
        self.exchange.sources += [stream.path[0]] * stream.hop_count
        first_hop = self.tables.add_rows("hops", stream.hop_count)
        as_array(self.tables.state.hops)[first_hop : first_hop + len(rows)] = rows
        return first_hop

    def _add_source(self, stream: Stream, first_hop: int) -> int:
        row = self.tables.add_rows("sources")
        source = self.tables.state.sources[row]
        source.hop, source.flow, source.group = first_hop, stream.first_flow, NONE
        source.arrivals = PACED if stream.is_paced else POISSON
        source.ecn = ECT if stream.is_steered and stream.name in self._hears_marks else NOT_ECT
        source.gap_left, source.seed = source_start(
            self._context.scenario.seed, stream.name, stream.path, stream.is_paced
        )
        return row

"""The FIFO kernel as the `packet` link model uses it."""

import math
from collections.abc import Collection, Mapping, Sequence
from functools import partial

import numpy as np

from netloop.emulator.links.interface import Counters, GapDistribution, as_counters
from netloop.emulator.links.packet import ledger_layout
from netloop.emulator.links.packet.fifo import kernel as k
from netloop.emulator.links.packet.fifo.forecast import Forecaster
from netloop.emulator.links.packet.fifo.state import Queues
from netloop.emulator.links.packet.interface import AnyHolds, KernelContext, PacketArrays, Stream
from netloop.topologies.network import Link

# The sinks are emptied when they hold about this many packets, and a few more for each, as a call for fewer is slow.
_UNDELIVERED_PACKETS = 2000
_UNDELIVERED_PER_SINK = 4

_SLICE_PACKETS = 4096  # one call of the kernel handles about this many on a link, so that rings stay small

# Idle streams are looked for after this many packets for each link in use, which take far longer than looking does.
_REVIEW_PACKETS_PER_LINK = 10_000

# With fewer links in use, advancing them all is quicker than finding those that one of them depends on.
_MANY_LINKS = 128
_MAX_SHARE_BEHIND = 0.25  # it is also quicker if the link depends on more than this share of them

# Both are in mean service times of the fastest link that an agent watches.
_HORIZON_SERVICES = 150  # how far one forecast reaches
_PRECISION_SERVICES = 0.02  # how late the agent may be woken


class FifoKernel:
    """The links of one process, as FIFO queues with open-loop traffic. It implements `PacketKernel`.

    Attributes:
        queues: The kernel's state.
        source_rows: The row among the kernel's inputs of each stream that starts here.
    """

    is_event_driven = False

    def __init__(self, context: KernelContext) -> None:
        scenario, network = context.scenario, context.scenario.network
        self.at_s = 0.0
        self.queues = Queues(network, context.owned, scenario.seed, scenario.traffic.service == "fixed", sinks=True)
        self.source_rows: dict[int, int] = {}
        self._context = context
        self._loop = context.loop
        self._forecaster = Forecaster(self.queues)
        self._link_rows = self.queues.link_rows
        self._all_at_s = 0.0  # the time that every link has reached
        fastest_bps = max((network.links[number].capacity_bps for number in context.owned), default=math.inf)
        self._slice_s = _SLICE_PACKETS * network.packet_bits / fastest_bps
        self._first_links: list[int] = []  # by stream
        self._undelivered = 0.0  # about how many packets have come in since the sinks were last emptied
        self._unreviewed = 0.0  # the same, since idle streams were last looked for
        most_behind = int(_MAX_SHARE_BEHIND * len(context.owned))
        self._behind = np.zeros(most_behind, np.int64), np.zeros(most_behind)  # scratch space

        # These calls compile the kernel, or load it from the cache, before the clock runs.
        self.queues.advance(0.0)
        self._deliver()
        k.set_rate(np.zeros((1, 3)), 0, 0.0, 0.0)
        if len(context.owned) >= _MANY_LINKS:
            self._list_links_behind(0, 0.0)

    @property
    def export_links(self) -> Collection[int]:
        """The links some of whose packets go on to another process."""
        return self.queues.export_rings

    def open(self, streams: Sequence[Stream]) -> None:
        """Adds silent streams."""
        link_numbers = self._context.scenario.network.link_numbers
        for stream in streams:
            source = self.queues.open(
                stream.name, stream.path, steered=stream.is_steered, paced=stream.is_paced, onward=stream.onward
            )
            if source is not None:
                self.source_rows[len(self._first_links)] = source
            self._first_links.append(link_numbers[stream.path[0], stream.path[1]])
        self.queues.wire()

    def advance(self) -> None:
        """Advances all links to the present, in slices if there are many packets to handle."""
        now = self._loop.now
        while self._all_at_s < now:
            total_pps = self._context.total_pps
            packets = (now - self._all_at_s) * total_pps
            if packets < _SLICE_PACKETS:
                self._all_at_s = now
            else:
                self._all_at_s = min(now, self._all_at_s + max(self._slice_s, _SLICE_PACKETS / total_pps))
            self.at_s = self._all_at_s
            self.queues.advance(self.at_s)
            self._undelivered += packets
            if self._undelivered > _UNDELIVERED_PACKETS + _UNDELIVERED_PER_SINK * len(self.queues.sink_rings):
                self._deliver()
            self._unreviewed += packets
            if self._unreviewed > _REVIEW_PACKETS_PER_LINK * len(self.queues.used_links):
                self._unreviewed = 0.0
                self.queues.link_order.ignore_idle_streams(self.queues.state)

    def set_rate(self, stream: int, rate_pps: float) -> None:
        """Sets the rate of a stream that starts in this process."""
        self._advance_link(self._first_links[stream])
        self.queues.set_rate(self.source_rows[stream], rate_pps, self.at_s)

    def set_gaps(self, stream: int, gaps: GapDistribution) -> None:
        """Makes such a stream draw its later gaps from this distribution."""
        self._advance_link(self._first_links[stream])
        self.queues.set_gaps(self.source_rows[stream], gaps)

    def set_link(self, number: int, before: Link, link: Link) -> None:
        """Changes a link. A new capacity also applies to the packets in its queue, and a failure drops them."""
        if number not in self._link_rows:
            return
        self._advance_link(number)
        if not link.up or link.capacity_bps != before.capacity_bps:
            since_s = self.at_s
            if number in self.queues.export_rings:  # packets that have been sent cannot be changed
                since_s = max(since_s, self._context.sent_until_s)
            self.queues.retime(number, since_s, before.capacity_bps / link.capacity_bps if link.up else None)
        self.queues.configure(number, link)

    def counters(self, number: int) -> Counters:
        """Returns a link's counters."""
        if self._all_at_s < self._loop.now:  # it seldom is, as links are read in turn, and the call takes time
            self._advance_link(number)
        return self._counters_in(self.queues.state, self.at_s, number)

    def random_drops(self, number: int) -> int:
        """Returns the packets that a link has lost at random."""
        self._advance_link(number)
        return int(self.queues.state.counts[self._link_rows[number], k.RANDOM_DROPS])

    def outlook(self, number: int) -> tuple[float, float]:
        """Returns the time until a link's queue has emptied of its present packets, and 0, as it drops none early."""
        self._advance_link(number)
        return max(self.queues.state.links.item(self._link_rows[number], k.LAST_DEPARTURE) - self.at_s, 0.0), 0.0

    def arrived(self, number: int, hops: list[int]) -> int:
        """Returns the packets that have arrived at a link by these hops."""
        self._advance_link(number)
        return int(self.queues.state.hops[hops, k.ARRIVED].sum())

    def reset_extremes(self, number: int) -> None:
        """Sets a link's `highest` and `lowest` to the present length of its queue."""
        queue = self.counters(number).queue
        self.queues.state.links[self._link_rows[number], k.HIGHEST : k.LOWEST + 1] = queue

    def next_check_s(self, links: Sequence[int], any_holds: AnyHolds) -> float:
        """Returns the time at which the first condition comes true, or the horizon if none holds by then."""
        self.advance()

        def holds(state: k.State, at_s: float) -> bool:
            return any_holds(partial(self._counters_in, state, at_s))

        service_s = self._context.shortest_service_s(links)
        horizon_s = self.at_s + _HORIZON_SERVICES * service_s
        return self._forecaster.first_time_s(holds, self.at_s, horizon_s, _PRECISION_SERVICES * service_s)

    def totals(self) -> Mapping[str, int]:
        """Returns the counts of `LinkModel.totals`."""
        self.advance()
        counts = self.queues.state.counts[:, k.OFFERED :]
        offered, dropped, _, entered, delivered, forwarded, _ = counts.sum(axis=0).tolist()
        return {
            "in": entered,
            "out": delivered,
            "dropped": dropped,
            "queued": offered - dropped - delivered - forwarded,
            "in_flight": forwarded - (offered - entered),
        }

    def settle(self) -> None:
        """Brings the ledger's arrays up to the present."""
        self.advance()
        self._deliver()
        counts = self._context.ledger.counts
        sent_and_lost = self.queues.state.hops[: len(counts), k.SENT : k.LOST + 1]
        counts[:, ledger_layout.SENT : ledger_layout.LOST + 1] += sent_and_lost
        sent_and_lost[:] = 0

    def take(self, link: int, until_s: float) -> PacketArrays | None:
        """Removes and returns one of the `export_links`' packets that reach its far end by `until_s`, if any do."""
        ring, rings = self.queues.export_rings[link], self.queues.state.rings
        return self.queues.take(ring, until_s) if rings[ring, k.HEAD] < rings[ring, k.TAIL] else None

    def put(self, link: int, packets: PacketArrays) -> None:
        """Adds packets that have left another process's link. Raises LookupError if they do not belong here."""
        rings = self.queues.input_rings[packets.hops]
        if rings.min() < 0:
            raise LookupError("not packets for this process")
        for ring in set(rings.tolist()):
            self.queues.put(ring, packets.only(rings == ring))
        self._undelivered += len(rings)

    def _advance_link(self, number: int) -> None:
        """Advances one link to the present. Of many links, it advances only those from which packets could reach it.

        Each agent reads its links at times of its own, so advancing all for each would take quadratic time.
        """
        now, used_links = self._loop.now, self.queues.used_links
        if len(used_links) < _MANY_LINKS or not 0 < now - self._all_at_s < self._slice_s:
            self.advance()
            return
        self.at_s = now
        if number not in used_links:
            return
        row = used_links[number]
        first = self._list_links_behind(row, now)
        if first != k.NONE:
            self.queues.advance_some(self._behind[0][first:], now)
        if self.queues.state.links.item(row, k.AT) < now:
            self.advance()

    def _list_links_behind(self, row: int, to_s: float) -> int:
        state = self.queues.state
        return k.list_links_behind(state.links, state.counts, state.inputs, row, to_s, *self._behind)

    def _deliver(self) -> None:
        """Takes the packets that have reached their destination out of the sinks, and counts them."""
        state, ledger = self.queues.state, self._context.ledger
        accounts = ledger.counts, ledger.first_bins, ledger.bins
        k.deliver(self.queues.sink_rings, state.rings, state.pool, *accounts, self._all_at_s)
        self._undelivered = 0.0

    def _counters_in(self, state: k.State, at_s: float, number: int) -> Counters:
        """Reads a link's counters from a state that has been advanced to `at_s`."""
        row = self._link_rows[number]
        # Unpacking whole rows, in the order of the kernel's columns, is faster than indexing the arrays.
        _, _, _, _, offered, dropped, steered, _, delivered, forwarded, _ = state.counts[row].tolist()
        _, _, _, _, _, _, _, waited_s, highest, lowest, _ = state.links[row].tolist()
        link, servable = self._context.links[number], self._context.servable_at(number, at_s)
        queue = offered - dropped - delivered - forwarded
        cross = offered - steered
        return as_counters(
            (offered, dropped, servable, link.up, link.buffer, queue, cross, waited_s, int(highest), int(lowest))
        )

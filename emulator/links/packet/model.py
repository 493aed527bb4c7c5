"""The `packet` link model: every packet has a time stamp, and every link a finite queue.

It has two kernels. The FIFO one is the faster, and the event-driven one also has TCP and queue disciplines. The
scenario picks one, and a live event that needs the second makes the first hand over to it.

A process holds only its own links and the streams that pass its nodes. It advances those links only when an agent
reads or changes something, or a batch of packets must be sent to another process. Real hosts also have a thread advance
them, as their packets come and go.
"""

import asyncio
import math
from collections.abc import Collection, Mapping, Sequence
from random import Random
from typing import TYPE_CHECKING, cast

from netloop.emulator.bus.interface import Bus
from netloop.emulator.bus.messages import DataMessage
from netloop.emulator.clock.loop import Call, EmulatedLoop
from netloop.emulator.links.hooks import LinkHooks
from netloop.emulator.links.interface import Condition, Counters, GapDistribution
from netloop.emulator.links.packet.batches import Packets
from netloop.emulator.links.packet.border import Border
from netloop.emulator.links.packet.draws import GapTables
from netloop.emulator.links.packet.fifo.driver import FifoKernel
from netloop.emulator.links.packet.interface import KernelContext, PacketKernel
from netloop.emulator.links.packet.ledger import Ledger
from netloop.emulator.links.packet.streams import Streams
from netloop.emulator.links.packet.triggers import QueueTrigger
from netloop.emulator.records import Floats, Recorder
from netloop.topologies.events import CrossEvent
from netloop.topologies.kernel_choice import needs_event_kernel
from netloop.topologies.network import Link, Path
from netloop.topologies.scenario import Scenario

if TYPE_CHECKING:
    from netloop.emulator.links.packet.event_driven.driver import EventKernel
    from netloop.emulator.links.packet.real.forwarder import Forwarder

_MAX_PACKETS_BEHIND = 1_000_000  # sent by the sources since the links were advanced; a fraction of a second's work
_MIN_RATE_PPS = 1e-100  # at a lower rate, the time of the next packet could overflow, and would then never recover
_ELSEWHERE = -1  # the number of any stream of cross traffic that does not pass this process


class PacketLinks:
    """The packet links that start at `nodes`. It implements `LinkModel` and `QueueModel`.

    Attributes:
        forwarder: What connects the real hosts to the links, if the scenario has any.
    """

    def __init__(
        self, scenario: Scenario, nodes: Collection[str], loop: EmulatedLoop, bus: Bus | None, recorder: Recorder
    ) -> None:
        self.hooks = LinkHooks()
        self._scenario = scenario
        self._nodes = nodes
        self._loop = loop
        self._recorder = recorder

        self._streams = Streams(scenario, nodes)
        self._ledger = Ledger(scenario, [(stream.name, stream.hop_count) for stream in self._streams.all], recorder)
        self._context = KernelContext(scenario, nodes, loop, self._ledger)
        self._lock = self._context.lock
        self._kernel: PacketKernel
        self._event_kernel: EventKernel | None = None
        if needs_event_kernel(scenario):
            self._kernel = self._event_kernel = self._new_event_kernel(GapTables())
        else:
            self._kernel = FifoKernel(self._context)
        self._trigger = QueueTrigger(loop, self._kernel)
        self.forwarder = self._new_forwarder() if scenario.hosts else None

        self._hops_by_link: dict[tuple[int, frozenset[str]], list[int]] = {}  # a cache for `offered_by`
        self._gaps: dict[str, GapDistribution] = {}  # of the demands whose agents have set them
        self._rates_pps: dict[int, float] = {}  # of the open-loop streams that start here
        self._mark_shares: dict[int, float] = {}  # by link
        self._catch_up_timer: Call | None = None

        self._border = Border(self._context, self._kernel, self._streams.hop_numbers, self.hooks, bus)
        self._open_streams_from(0)

    def send(self, demand: str, rates_pps: Sequence[float]) -> None:
        """Sets the rate of an open-loop demand's source on each of its paths."""
        for path, stream in self._streams.of_demand[demand].items():
            self._set_rate(stream, rates_pps[path])

    def steer(self, demand: str, shares: Sequence[float], cap_pps: float, mean_pps: float) -> None:
        """Sets a closed-loop demand's split and cap, and the mean rate of its transfers if they arrive at random."""
        with self._lock:
            if self.forwarder and demand in self._scenario.host_demands:
                self.forwarder.steer(demand, shares, cap_pps)
                return
            kernel, mean_pps = self._advanced_event_kernel(), mean_pps if mean_pps > _MIN_RATE_PPS else 0.0
            kernel.groups.steer(self._streams.of_demand[demand][0], shares, cap_pps, mean_pps, kernel.at_s)
            self._after_change_of_traffic()

    def sent_packets(self, demand: str) -> float:
        """Returns what a closed-loop demand that starts in this process has sent since the start."""
        with self._lock:
            if demand in self._scenario.host_demands:
                return sum(self.sent_packets_by_path(demand))
            kernel = self._advanced_event_kernel()
            return kernel.as_of_now(("sent", demand), kernel.groups.sent_packets(self._streams.of_demand[demand][0]))

    def sent_packets_by_path(self, demand: str) -> list[float]:
        """Returns what a demand of real hosts has sent on each of its paths since the start."""
        assert self.forwarder
        with self._lock:
            kernel, counts = self._advanced_event_kernel(), self.forwarder.sent_packets_by_path(demand)
            return [kernel.as_of_now(("sent", demand, path), count) for path, count in enumerate(counts)]

    def add_path(self, demand: str, path: Path) -> None:
        """Adds a silent stream. The other processes on the path learn of it from the batches of its packets."""
        with self._lock:
            if self._event_kernel:  # its event list may grow, which can reorder past events that are due together
                self._event_kernel.advance()
            stream = self._streams.add_path(demand, path)
            self._ledger.add_path(demand, self._streams.hops[stream])
            self._open_streams_from(stream)
            self._hops_by_link.clear()
            if demand in self._gaps:
                self.set_gaps(demand, self._gaps[demand])
            for hook in self.hooks.path_added:
                hook(demand, path)

    def open_cross(self, event: CrossEvent) -> int:
        """Adds a silent stream of cross traffic, and returns its number."""
        stream = self._streams.add_cross(event)
        if stream is None:
            return _ELSEWHERE
        self._open_streams_from(stream)
        return stream

    def set_cross(self, stream: int, rate_pps: float) -> None:
        """Sets the rate of a stream of cross traffic, if it starts here. For TCP it is a cap, and 0 ends it."""
        with self._lock:
            if stream in self._rates_pps:
                self._set_rate(stream, rate_pps)
            elif stream != _ELSEWHERE and self._streams.all[stream].path[0] in self._nodes:
                kernel = self._advanced_event_kernel()
                kernel.groups.set_cross(stream, rate_pps, kernel.at_s)
                self._after_change_of_traffic()

    def use_event_kernel(self) -> None:
        """Goes over to the event-driven kernel, with all packets and counts, unless that is the one in use."""
        old = self._kernel
        if not isinstance(old, FifoKernel):
            return
        from netloop.emulator.links.packet.handover import hand_over

        self._event_kernel = self._new_event_kernel(old.queues.gap_tables)
        self._kernel = self._trigger.kernel = self._border.kernel = self._event_kernel
        self._event_kernel.open(self._streams.all)
        hand_over(old, self._event_kernel)
        for number, share in self._mark_shares.items():
            self._event_kernel.set_mark_share(number, share)
        self._trigger.forecast_again()

    def set_link(self, number: int, link: Link) -> None:
        """Changes a link. A new capacity also applies to the packets in its queue, and a failure drops them."""
        with self._lock:
            self._kernel.set_link(number, self._context.links[number], link)
            self._context.change_link(number, link)
            self._trigger.forecast_again()
            for hook in self.hooks.link_changed:
                hook(number, link)

    def set_mark_share(self, number: int, share: float) -> None:
        """Makes a link mark this share of TCP's packets. Feedback adds such marks to other traffic by itself."""
        self._mark_shares[number] = share
        if self._event_kernel:
            self._event_kernel.set_mark_share(number, share)

    def counters(self, number: int) -> Counters:
        """Advances a link to the present, and returns its counters."""
        return self._kernel.counters(number)

    def random_drops(self, number: int) -> int:
        """Returns the packets that the link has lost at random."""
        return self._kernel.random_drops(number)

    def draw_wait_s(self, number: int, random: Random) -> float:
        """Returns how long a small packet would wait for those that the link holds now, or infinity for a loss."""
        counters, link = self.counters(number), self._context.links[number]
        wait_s, early_drop = self._kernel.outlook(number)
        is_full = counters.queue >= counters.buffer and link.queue != "fq-codel"  # which drops from the longest flow
        if random.random() < link.loss + (1 - link.loss) * early_drop or not counters.up or is_full:
            return math.inf
        return wait_s

    def offered_by(self, number: int, demands: frozenset[str]) -> int:
        """Returns the packets of these demands that have arrived at the link. Raises ValueError for an unknown one."""
        if (number, demands) not in self._hops_by_link:
            self._hops_by_link[number, demands] = self._streams.hops_at(number, demands)
        return self._kernel.arrived(number, self._hops_by_link[number, demands])

    def hop_numbers(self, demand: str, path: int) -> range:
        """Returns the rows of `hop_totals` for the links of the demand's path with this index."""
        stream = self._streams.of_demand[demand][path]
        return self._streams.hops[stream][: len(self._streams.all[stream].path) - 1]

    def hop_totals(self) -> Floats:
        """Returns the counts of `ledger_layout` for each hop, since the start."""
        with self._lock:
            self._kernel.settle()
            return self._ledger.hop_totals()

    def set_gaps(self, demand: str, gaps: GapDistribution) -> None:
        """Sets the distribution of the gaps between an open-loop demand's packets, on all of its paths."""
        self._gaps[demand] = gaps
        for stream in self._streams.of_demand[demand].values():
            if stream in self._rates_pps:
                self._kernel.set_gaps(stream, gaps)
        self._trigger.forecast_again()

    def reset_extremes(self, number: int) -> None:
        """Sets the link's `highest` and `lowest` to the present length of its queue."""
        self._kernel.reset_extremes(number)
        self._trigger.forecast_again()

    def until(self, number: int, condition: Condition) -> asyncio.Future[Counters]:
        """Returns a future that gets the link's counters at the moment when they meet the condition."""
        return self._trigger.until(number, condition)

    def totals(self) -> Mapping[str, float]:
        """Returns how many packets have come in, gone out and been dropped, and how many are queued and in flight."""
        return self._kernel.totals()

    def account(self, span_s: float) -> None:
        """Records each demand's packets that were sent, lost and delivered, their delays, and the series of TCP."""
        with self._lock:
            self._kernel.settle()
            self._ledger.record(self._loop.now, self._kernel.at_s)
            if self._event_kernel:
                self._event_kernel.series.record(self._loop.now)
            if self.forwarder:
                self.forwarder.record(self._recorder, self._loop.now)

    def end_stretch(self) -> None:
        """Records the histograms of delay."""
        with self._lock:
            self._ledger.end_interval()

    def write_pending(self, recorder: Recorder) -> None:
        """Adds to a recorder the histograms of delay and the transfers that have not been recorded yet."""
        with self._lock:
            self._ledger.write_pending(recorder)
            if self._event_kernel:
                self._event_kernel.series.write_pending(recorder, self._kernel.at_s)

    def resend_state(self) -> None:
        """Only calls the hooks, because no batch depends on an earlier one."""
        for hook in self.hooks.state_resent:
            hook()

    def receive(self, message: DataMessage) -> float:
        """Adds a batch from another process to the links' inputs. Returns the seconds by which it was shifted.

        Raises LookupError if the message is not a valid batch for this process.
        """
        if not isinstance(message, Packets):
            raise LookupError("not a message of this link model")
        for demand, path in message.added:
            if len(path) < 2:
                raise LookupError("not a path")
            if (demand, path) not in self._streams.hop_numbers:
                self.add_path(demand, path)
        shift_s = self._border.receive(message)
        self._trigger.forecast_again()
        return shift_s

    def _new_event_kernel(self, gap_tables: GapTables) -> "EventKernel":
        from netloop.emulator.links.packet.event_driven.driver import EventKernel  # most runs need not load it

        return EventKernel(self._context, gap_tables, self._recorder)

    def _new_forwarder(self) -> "Forwarder":
        from netloop.emulator.links.packet.real.forwarder import Forwarder  # most runs need not load it

        return Forwarder(self._context, self._advanced_event_kernel())

    def _advanced_event_kernel(self) -> "EventKernel":
        self._kernel.advance()
        return cast("EventKernel", self._event_kernel)

    def _open_streams_from(self, first: int) -> None:
        """Opens the streams that have just been added, of which this is the first."""
        streams = self._streams.all[first:]
        self._kernel.open(streams)
        for number, stream in enumerate(streams, start=first):
            if self.forwarder and stream.is_real:
                self.forwarder.add_route(stream, self._streams.hops[number].start)
            elif not stream.tcp and stream.path[0] in self._nodes:
                self._rates_pps[number] = 0.0
        self._border.follow(streams)

    def _set_rate(self, stream: int, rate_pps: float) -> None:
        if rate_pps < _MIN_RATE_PPS:
            rate_pps = 0.0
        before_pps = self._rates_pps[stream]
        if rate_pps != before_pps:
            self._kernel.set_rate(stream, float(rate_pps))
            self._rates_pps[stream] = rate_pps
            self._context.total_pps += rate_pps - before_pps
            self._after_change_of_traffic()

    def _after_change_of_traffic(self) -> None:
        self._trigger.forecast_again()
        if self._catch_up_timer or self._context.total_pps * self._scenario.sample_s > _MAX_PACKETS_BEHIND:
            self._catch_up()

    def _catch_up(self) -> None:
        """Advances the links, and does so again before the next sample if very many packets will come by then.

        So no call takes long: the loop's time shows the true progress, and the run can be stopped.
        """
        self._kernel.advance()
        if self._catch_up_timer:
            self._catch_up_timer.cancel()
        self._catch_up_timer = None
        total_pps = self._context.total_pps
        if total_pps * self._scenario.sample_s > _MAX_PACKETS_BEHIND:
            self._catch_up_timer = self._loop.at(self._loop.now + _MAX_PACKETS_BEHIND / total_pps, self._catch_up)

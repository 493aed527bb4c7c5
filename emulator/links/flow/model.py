"""The `flow` link model: it carries rates in place of packets, so its cost does not grow with the speed of the links.

A stream is the traffic on one path, of a demand or of cross traffic. A link first loses a fixed share of its load at
random, and offers the rest to its queue. Its pass ratio is the share of that rest which the queue does not drop. A
link's load is the sum of its streams' rates, each thinned by the random losses and pass ratios of the earlier links.

A change of a rate or of a pass ratio travels down the path with the links' delays. At each link it is stored with its
time of arrival, and is applied only when the link is next advanced. Messages between processes carry whole values
rather than differences, so one that is repeated or overtaken does no harm. Random loss needs no message, because every
process has the scenario and its events.
"""

from collections.abc import Collection, Mapping, Sequence
from functools import partial
from math import inf
from random import Random

import numpy as np

from netloop.emulator import accounting
from netloop.emulator.bus.interface import Bus
from netloop.emulator.bus.messages import Amount, DataMessage, Number
from netloop.emulator.clock.loop import EmulatedLoop
from netloop.emulator.links.flow.link import MIN_RATIO_CHANGE, FlowLink, Stream
from netloop.emulator.links.flow.mm1k import length_quantile, loss_ratio, mean_ahead
from netloop.emulator.links.flow.tcp_cross import TcpConditions, TcpCrossTraffic
from netloop.emulator.links.flow.tcp_equilibrium import LinkConditions
from netloop.emulator.links.hooks import LinkHooks
from netloop.emulator.links.interface import NO_QUEUES, Counters
from netloop.emulator.records import Recorder
from netloop.emulator.rng import numpy_generator
from netloop.topologies.events import CrossEvent
from netloop.topologies.network import Link, Path, label
from netloop.topologies.scenario import Scenario

_LINK_TOTALS = (accounting.LINK_LOSS, accounting.LINK_AHEAD, accounting.LINK_LOWEST, accounting.LINK_HIGHEST)
_REVIEW_PERIODS = 0.1  # a lossy link recomputes its pass ratio this long after its load changes, and no more often

# Until a review, later links are offered the packets that this one drops, and may drop them again. That matters little
# after a rare or a small change, but much if a stream keeps swinging. Such changes get a review of their own at once.
_PROMPT_REVIEW_PERIODS = 0.001
_SWING = 0.25  # a demand swings if its rate changes by this share of its first link's capacity, and soon does so again
_SWING_PERIODS = 2
_MIN_PROMPT_RATIO_CHANGE = 0.01  # a smaller change of a pass ratio reaches the later links with their usual reviews


class Rates(DataMessage, frozen=True, omit_defaults=True):
    """Tells the processes on a demand's paths the rate that its source sends on each path from `at_s` on."""

    demand: str
    at_s: Amount
    rates_pps: tuple[Amount, ...]  # on the scenario's paths
    added: tuple[tuple[Path, Amount], ...] = ()  # each added path that has traffic, with its rate


class PassRatio(DataMessage, frozen=True):
    """Tells the processes downstream of a link the share of its load that its queue passes on from `at_s` on."""

    link: Number
    at_s: Amount
    ratio: Amount
    promptly: bool = False  # whether the change comes from a stream that swings


class _FlowCounters(Counters):
    """Counters whose queue cannot be read. A controller that read 0 would never act, and nothing would say why."""

    __slots__ = ()

    def _no_queue(self) -> int:
        raise TypeError(NO_QUEUES)

    queue = highest = lowest = property(_no_queue)

    @property
    def sent(self) -> int:
        """The packets that the link has sent."""
        return self.offered - self.dropped

    def utilisation_since(self, earlier: Counters) -> float:
        """Returns the packets sent since an earlier reading, as a share of what the link could have sent."""
        servable = self.servable - earlier.servable
        return (self.offered - self.dropped - earlier.offered + earlier.dropped) / servable if servable else 0.0


_as_counters = partial(tuple.__new__, _FlowCounters)  # takes all fields as a tuple; faster than _FlowCounters(...)


class FlowLinks:
    """The flow links that start at `nodes`. It implements `LinkModel`.

    Of the rest of the network, it holds the streams of the demands that cross those links, and those streams' links.
    """

    def __init__(
        self, scenario: Scenario, nodes: Collection[str], loop: EmulatedLoop, bus: Bus | None, recorder: Recorder
    ) -> None:
        self.hooks = LinkHooks()
        self._network = network = scenario.network
        self._loop = loop
        self._bus = bus
        self._recorder = recorder
        self._period_s = scenario.protocol.period_s
        self._review_s = _REVIEW_PERIODS * scenario.protocol.period_s
        self._nodes = nodes
        self._bursty_demands = scenario.bursty_demands
        self._changed_settings: dict[int, Link] = {}  # by link number, for each link that `set_link` has been given
        self._links: dict[int, FlowLink] = {}  # by number
        self._generators: dict[int, np.random.Generator] = {}
        for number, link in enumerate(network.links):
            if link.source in nodes:
                self._link(number)
                self._generators[number] = numpy_generator(scenario.seed, "link", *link.ends)
        self._demand_streams: dict[str, list[Stream]] = {}
        for name, paths in network.paths.items():
            if any(node in nodes for path in paths for node in path[:-1]):
                self._streams_of(name)
        self._added_streams: dict[str, dict[Path, Stream]] = {}  # by demand. They also end its `_demand_streams`.
        self._announced: set[str] = set()  # the demands of which this process has sent `Rates`
        self._rates_at_s: dict[str, float] = {}  # the time of each demand's newest `Rates`
        self._cross_streams: list[Stream] = []
        self._tcp = TcpCrossTraffic(scenario, nodes, loop, bus, self)
        self._accounted_paths: accounting.Rows[Stream] = accounting.Rows()  # the paths that start in this process
        self._accounted_links: accounting.Rows[FlowLink] = accounting.Rows()  # its links that some demand uses
        self._account_for_the_scenarios_paths()

    def send(self, demand: str, rates_pps: Sequence[float]) -> None:
        """Sets the rate on each of the demand's paths, and tells the processes on the paths that changed."""
        now = self._loop.now
        changed: list[FlowLink] = []
        for path, stream in enumerate(self._demand_streams[demand]):
            if rates_pps[path] != stream.rate_pps:
                self._set_rate(stream, rates_pps[path], now)
                changed += stream.links
        if self._bus:
            nodes = {link.node for link in changed}
            if now > 0 and demand not in self._announced:
                # This process was restarted. Any other one may still carry traffic on a path that it once added.
                nodes = set(self._network.nodes)
            self._announced.add(demand)
            self._bus.send_data(self._rates_of(demand), nodes)

    def add_path(self, demand: str, path: Path) -> None:
        """Adds a silent stream. The other processes on the path learn of it from the first `Rates` that loads it."""
        streams = self._streams_of(demand)
        stream = self._added_streams.setdefault(demand, {})[path] = self._open_during_run(path, is_demand=True)
        stream.is_bursty = demand in self._bursty_demands
        streams.append(stream)
        if stream.links[0].owned:
            self._accounted_paths.add(accounting.path_subjects(demand, [path])[0], stream)
        for link in stream.links:
            if link.owned:
                self._accounted_links.add(label(self._network.links[link.number].ends), link)
        for hook in self.hooks.path_added:
            hook(demand, path)

    def open_cross(self, event: CrossEvent) -> int:
        """Adds a silent stream of cross traffic, and returns its number."""
        stream = self._open_during_run(event.nodes, is_demand=False, onward=event.onward)
        stream.is_bursty = event.is_bursty or event.is_tcp
        number = len(self._cross_streams)
        self._cross_streams.append(stream)
        if event.is_tcp:
            self._tcp.open(number, event)
        return number

    def set_cross(self, stream: int, rate_pps: float) -> None:
        """Sets the rate of a stream of cross traffic, or TCP's cap. It sends nothing, as each process does the same."""
        if stream in self._tcp:
            self._tcp.set_cap(stream, rate_pps)
        else:
            self.carry_cross(stream, rate_pps)

    def carry_cross(self, stream: int, rate_pps: float) -> None:
        """Sets the rate at which a stream of cross traffic enters its path."""
        self._set_rate(self._cross_streams[stream], rate_pps, self._loop.now)

    def conditions_without(self, streams: Collection[int], numbers: Collection[int]) -> dict[int, LinkConditions]:
        """Returns the conditions of these links of this process, with the load of these cross streams left out."""
        loads_pps = {number: self._links[number].final_load_pps for number in numbers}
        for stream in map(self._cross_streams.__getitem__, streams):
            rate_pps = stream.rate_pps
            for link in stream.links:
                if link.number in loads_pps:
                    loads_pps[link.number] -= rate_pps
                rate_pps *= link.surviving * stream.onward
        return {number: self._links[number].conditions(load_pps) for number, load_pps in loads_pps.items()}

    def totals(self) -> Mapping[str, float]:
        """Returns no counts, because this model does not follow packets."""
        return {}

    def account(self, span_s: float) -> None:
        """Records the mean rate on each path, and what the demands' traffic met at each link."""
        now, add = self._loop.now, self._recorder.add
        for subjects, streams in self._accounted_paths.rows():
            rates_pps = []
            for stream in streams:
                until_now = stream.rate_pps * now
                rates_pps.append((until_now + stream.sent_offset) / span_s)
                stream.sent_offset = -until_now
            add(accounting.PATH_SENT, subjects, now, rates_pps)
        for subjects, links in self._accounted_links.rows():
            columns = zip(*map(FlowLink.take_totals, links), strict=True)
            for metric, values in zip(_LINK_TOTALS, columns, strict=True):
                add(metric, subjects, now, values)
        self._tcp.account(self._recorder)

    def end_stretch(self) -> None:
        """Does nothing, because this model records everything with each sample."""

    def write_pending(self, recorder: Recorder) -> None:
        """Does nothing, because this model records everything with each sample."""

    def set_link(self, number: int, link: Link) -> None:
        """Changes a link's settings. Its owner propagates the new pass ratio at once."""
        self._changed_settings[number] = link
        if state := self._links.get(number):
            self._reconfigure(state, link)
        for hook in self.hooks.link_changed:
            hook(number, link)

    def counters(self, number: int) -> Counters:
        """Draws the link's arrivals and drops since the last reading, and returns its counters."""
        link = self._links[number]
        link.advance(self._loop.now)
        if link.moments.offered:
            link.draw_counts(self._generators[number])
        # The five zeros are the counts that only packet links keep, such as the queue.
        return _as_counters((link.offered, link.dropped, link.servable, link.up, link.buffer, 0, 0, 0.0, 0, 0))

    def random_drops(self, number: int) -> int:
        """Returns the packets that the link has lost at random."""
        link = self._links[number]
        if link.random_loss:
            self.counters(number)
        return link.random_drops

    def draw_wait_s(self, number: int, random: Random) -> float:
        """Draws the queue that a packet would find at the present load. Returns its wait, or infinity for a loss."""
        link = self._links[number]
        if random.random() < link.random_loss or not link.up:
            return inf
        link.advance(self._loop.now)
        ahead = length_quantile(link.load_pps / link.full_pps, link.buffer, random.random())
        if ahead == link.buffer:
            return inf
        return random.gammavariate(ahead, 1 / link.capacity_pps) if ahead else 0.0  # the sum of their service times

    def path_traffic(self, demand: str, path: int) -> tuple[float, float]:
        """Returns the rate at the source of the demand's path with this index, and its integral since the start."""
        stream = self._demand_streams[demand][path]
        return stream.rate_pps, stream.rate_pps * self._loop.now + stream.total_offset

    def loss_and_sojourn(self, number: int) -> tuple[float, float]:
        """Returns the share of its packets that a link loses now, and the others' mean seconds until they are sent."""
        link = self._links[number]
        if not link.up:
            return 1.0, 0.0
        link.advance(self._loop.now)
        load = link.load_pps / link.full_pps
        loss = 1 - (1 - link.random_loss) * (1 - loss_ratio(load, link.buffer))
        return loss, (mean_ahead(load, link.buffer) + 1) / link.capacity_pps

    def resend_state(self) -> None:
        """Sends again the rates of this process's demands, and the pass ratios and conditions of its links."""
        for demand, streams in self._demand_streams.items():
            if streams[0].links[0].owned and self._bus:
                self._bus.send_data(self._rates_of(demand), {link.node for stream in streams for link in stream.links})
        for link in self._links.values():
            if link.owned:
                self._announce(link)
        self._tcp.resend_state()
        for hook in self.hooks.state_resent:
            hook()

    def receive(self, message: DataMessage) -> float:
        """Applies `Rates`, `PassRatio` or `TcpConditions`, unless a newer one came first. Returns its lateness.

        Raises LookupError if it does not fit the scenario's demands, paths or links.
        """
        late_s = 0.0
        if isinstance(message, Rates) and message.at_s >= self._rates_at_s.get(message.demand, 0.0):
            rates_pps = self._rates_in(message)
            self._rates_at_s[message.demand] = message.at_s
            for stream, rate_pps in zip(self._streams_of(message.demand), rates_pps, strict=True):
                late_s = max(late_s, self._set_rate(stream, rate_pps, message.at_s))
        elif isinstance(message, PassRatio) and message.at_s >= self._link(message.link).pass_ratio_at_s:
            late_s = self._set_pass_ratio(self._links[message.link], message.ratio, message.at_s, message.promptly)
        elif isinstance(message, TcpConditions):
            self._tcp.receive(message)
        return late_s

    def _link(self, number: int) -> FlowLink:
        """Returns a link's state, which is made when it is first needed. Raises IndexError if there is no such link."""
        if number not in self._links:
            link = self._changed_settings.get(number) or self._network.links[number]
            state = FlowLink(number, link.source, owned=link.source in self._nodes, surviving=1 - link.loss)
            state.configure(link, self._network.packet_bits)
            self._links[number] = state
        return self._links[number]

    def _streams_of(self, demand: str) -> list[Stream]:
        """Returns a demand's streams, which are opened when first needed. Raises KeyError for an unknown demand."""
        if demand not in self._demand_streams:
            streams = [self._open(path, is_demand=True) for path in self._network.paths[demand]]
            for stream in streams:
                stream.is_bursty = demand in self._bursty_demands
            self._demand_streams[demand] = streams
        return self._demand_streams[demand]

    def _reconfigure(self, state: FlowLink, link: Link) -> None:
        if state.owned:
            state.advance(self._loop.now)
            if link.loss or state.random_loss:
                self.counters(state.number)  # the arrivals so far are drawn with the loss that they met
        loss_changes = link.loss != state.random_loss
        state.configure(link, self._network.packet_bits)
        if loss_changes:
            self._update_surviving(state, self._loop.now)
        if state.owned:
            self._update_pass_ratio(state)
            if state.pending_steps and not state.review_scheduled:
                self._review(state)

    def _rates_of(self, demand: str) -> Rates:
        """Returns the message that tells other processes of the demand's present rates."""
        scenario_streams = self._demand_streams[demand][: len(self._network.paths[demand])]
        added_streams = self._added_streams.get(demand, {})
        added = tuple((path, stream.rate_pps) for path, stream in added_streams.items() if stream.rate_pps)
        return Rates(demand, self._loop.now, tuple(stream.rate_pps for stream in scenario_streams), added)

    def _rates_in(self, message: Rates) -> list[float]:
        """Adds the message's new paths, and returns a rate for each of the demand's streams in this process."""
        demand = message.demand
        added_pps = dict(message.added)
        if len(message.rates_pps) != len(self._network.paths[demand]) or any(len(path) < 2 for path in added_pps):
            raise LookupError("not this demand's paths")
        for path in added_pps:
            if path not in self._added_streams.get(demand, {}):
                self.add_path(demand, path)
        return [*message.rates_pps, *(added_pps.get(path, 0.0) for path in self._added_streams.get(demand, {}))]

    def _account_for_the_scenarios_paths(self) -> None:
        network = self._network
        used: set[int] = set()
        for name, streams in self._demand_streams.items():
            if streams[0].links[0].owned:
                for subject, stream in zip(accounting.path_subjects(name, network.paths[name]), streams, strict=True):
                    self._accounted_paths.add(subject, stream)
            used.update(link.number for stream in streams for link in stream.links if link.owned)
        for number in sorted(used):
            self._accounted_links.add(label(network.links[number].ends), self._links[number])

    def _open_during_run(self, path: Sequence[str], *, is_demand: bool, onward: float = 1.0) -> Stream:
        stream = self._open(path, is_demand=is_demand, onward=onward)
        for link in stream.links:
            if link.owned and link.pass_ratio < 1:  # the nodes of the new path may not have been told
                self._announce(link)
        return stream

    def _open(self, path: Sequence[str], *, is_demand: bool, onward: float = 1.0) -> Stream:
        stream = Stream(tuple(map(self._link, self._network.links_of(path))), onward, is_demand)
        for next_hop, link in enumerate(stream.links[:-1], start=1):
            link.next_hops[stream] = next_hop
        return stream

    def _set_rate(self, stream: Stream, rate_pps: float, at_s: float) -> float:
        """Changes a stream's rate at its source from `at_s` on. Returns the lateness of the change."""
        if rate_pps == stream.rate_pps:
            return 0.0
        step_pps = rate_pps - stream.rate_pps
        stream.rate_pps = rate_pps
        stream.sent_offset -= step_pps * at_s
        stream.total_offset -= step_pps * at_s
        promptly = stream.is_bursty
        if abs(step_pps) > _SWING * stream.links[0].capacity_pps:
            promptly = promptly or 0 < at_s - stream.swung_at_s < _SWING_PERIODS * self._period_s
            stream.swung_at_s = at_s
        return self._propagate(stream, stream.links, step_pps, at_s, promptly)

    def _set_pass_ratio(self, link: FlowLink, ratio: float, at_s: float, promptly: bool = False) -> float:
        """Changes a link's pass ratio from `at_s` on, and so the loads downstream. Returns the change's lateness."""
        link.pass_ratio, link.pass_ratio_at_s = ratio, at_s
        return self._update_surviving(link, at_s, promptly)

    def _update_surviving(self, link: FlowLink, at_s: float, promptly: bool = False) -> float:
        """Carries a change of a link's pass ratio or random loss downstream. Returns the change's lateness."""
        surviving = link.pass_ratio * (1 - link.random_loss)
        change = surviving - link.surviving
        link.surviving = surviving
        promptly = promptly and abs(change) > _MIN_PROMPT_RATIO_CHANGE
        max_late_s = 0.0
        for stream, next_hop in link.next_hops.items():
            # The stream's rate at the next hop, if this link dropped nothing.
            onward_pps = stream.rate_pps * stream.onward**next_hop
            if not onward_pps:
                continue
            for upstream in stream.links[: next_hop - 1]:
                onward_pps *= upstream.surviving
            late_s = self._propagate(
                stream, stream.links[next_hop:], onward_pps * change, at_s + link.delay_s, promptly
            )
            if late_s > max_late_s:
                max_late_s = late_s
        return max_late_s

    def _propagate(
        self, stream: Stream, links: Sequence[FlowLink], step_pps: float, at_s: float, promptly: bool
    ) -> float:
        """Carries a change of a stream's load down these links, the first of which it reaches at `at_s`.

        Returns how late the change is. It is late if a link has already been advanced beyond the time at which the
        change should have reached it, which happens when its message from another process is delayed.
        """
        late_s = 0.0
        onward, is_demand = stream.onward, stream.is_demand
        for link in links:
            if link.owned:
                link.pending_steps.append((at_s, step_pps, is_demand))
                link.final_load_pps += step_pps
                if at_s < link.at_s:
                    late_s = max(late_s, link.at_s - at_s)
                if link.final_load_pps > link.thins_above_pps or link.pass_ratio < 1:
                    if promptly and link.next_hops:
                        self._schedule_prompt_review(link, at_s)
                    if not link.review_scheduled:
                        link.review_scheduled = True
                        self._loop.at(at_s + self._review_s, self._review, link)
            step_pps *= link.surviving * onward
            at_s += link.delay_s
        return late_s

    def _review(self, link: FlowLink) -> None:
        """Brings a link's pass ratio up to date, and schedules another review if more changes of load are pending."""
        link.advance(self._loop.now)
        self._update_pass_ratio(link)
        link.review_scheduled = bool(link.pending_steps)
        if link.pending_steps:
            self._loop.at(min(link.pending_steps)[0] + self._review_s, self._review, link)

    def _schedule_prompt_review(self, link: FlowLink, change_s: float) -> None:
        """Changes that come close together share one review."""
        tick_s = _PROMPT_REVIEW_PERIODS * self._period_s
        tick = int(change_s / tick_s) + 1
        if tick not in link.prompt_ticks:
            link.prompt_ticks.add(tick)
            self._loop.at(tick * tick_s, self._review_promptly, link, tick)

    def _review_promptly(self, link: FlowLink, tick: int) -> None:
        link.prompt_ticks.discard(tick)
        link.advance(self._loop.now)
        self._update_pass_ratio(link, promptly=True)

    def _update_pass_ratio(self, link: FlowLink, promptly: bool = False) -> None:
        """Propagates the link's pass ratio if it has changed enough, or has returned to 1."""
        ratio, before = link.current_pass_ratio(), link.pass_ratio
        if ratio != before and (ratio == 1 or abs(ratio - before) > MIN_RATIO_CHANGE * before):
            self._set_pass_ratio(link, ratio, self._loop.now, promptly)
            self._announce(link, promptly)

    def _announce(self, link: FlowLink, promptly: bool = False) -> None:
        """Sends the link's pass ratio to the processes downstream of it."""
        if self._bus:
            downstream = {later.node for stream, hop in link.next_hops.items() for later in stream.links[hop:]}
            self._bus.send_data(PassRatio(link.number, self._loop.now, link.pass_ratio, promptly), downstream)

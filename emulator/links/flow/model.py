"""The `flow` link model: rates in place of packets, so that its cost does not grow with link speed.

A link's load is the sum of its streams' rates, each thinned by the pass ratios of the links before it. A change of
rate or of pass ratio travels down the path with the links' delays, and waits at each link, with its time stamp, until
somebody looks. Messages carry whole values, not differences, so a repeated or overtaken one does no harm.
"""

from bisect import bisect_right
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from math import inf

from netloop.emulator.bus.interface import Bus
from netloop.emulator.bus.messages import Amount, DataMessage, Number
from netloop.emulator.clock.loop import EmulatedLoop
from netloop.emulator.links.flow.mm1k import Expected, load_with_loss_under, loss_ratio
from netloop.emulator.links.interface import NO_QUEUES, Counters
from netloop.emulator.rng import numpy_generator
from netloop.topologies.events import CrossEvent
from netloop.topologies.network import Link
from netloop.topologies.scenario import Scenario

_RATIO_STEP = 1e-3  # smaller changes of a pass ratio are not passed on
_REVIEW_PERIODS = 0.1  # a lossy link reviews its pass ratio at most this often


class Rates(DataMessage, frozen=True):
    demand: str
    at_s: Amount
    rates_pps: tuple[Amount, ...]


class PassRatio(DataMessage, frozen=True):
    link: Number
    at_s: Amount
    ratio: Amount


@dataclass(slots=True, eq=False)
class _Stream:
    links: tuple["_FlowLink", ...]
    onward: float
    rate_pps: float = 0.0


@dataclass(slots=True, eq=False)
class _FlowLink:
    """Every process has one for every link. Only the owner's keeps load and counts."""

    number: int
    node: str
    owned: bool
    capacity_pps: float = 0.0
    delay_s: float = 0.0
    buffer: int = 0
    up: bool = True
    lossless_pps: float = 0.0  # up to this load, loss is too small to count
    thinning_pps: float = 0.0  # up to this load, loss is too small to pass on
    passed: float = 1.0
    passed_at_s: float = 0.0
    feeds: dict[_Stream, int] = field(default_factory=dict)  # the streams that go on from here, and their next hop
    changes: list[tuple[float, float]] = field(default_factory=list)  # time, and step in load
    coming_pps: float = 0.0  # the load once all changes have arrived
    load_pps: float = 0.0
    at_s: float = 0.0
    under_review: bool = False
    expected: Expected = field(default_factory=Expected)
    offered: int = 0
    dropped: int = 0
    servable: float = 0.0

    def configure(self, link: Link, packet_bits: float) -> None:
        self.capacity_pps = link.capacity_bps / packet_bits
        self.delay_s, self.buffer, self.up = link.delay_s, link.buffer, link.up
        self.lossless_pps = (
            link.up * self.capacity_pps * load_with_loss_under(1e-9 / (1 + self.capacity_pps), link.buffer)
        )
        self.thinning_pps = link.up * self.capacity_pps * load_with_loss_under(_RATIO_STEP, link.buffer)

    def advance(self, to_s: float) -> None:
        steps = self.changes
        steps.sort()
        if steps and steps[-1][0] > to_s:
            arrived = bisect_right(steps, (to_s, inf))
            steps, self.changes = steps[:arrived], steps[arrived:]
        else:
            self.changes = []
        steps.append((to_s, 0.0))
        self.servable += self.capacity_pps * (to_s - self.at_s)
        expected, at_s, load_pps = self.expected, self.at_s, self.load_pps
        for step_s, step_pps in steps:
            if step_s > at_s:
                if load_pps > 0:
                    offered = load_pps * (step_s - at_s)
                    expected.offered += offered
                    if not self.up:
                        expected.dropped += offered
                    elif load_pps > self.lossless_pps:
                        expected.add_drops(offered, load_pps / self.capacity_pps, self.buffer)
                at_s = step_s
            load_pps += step_pps
        self.at_s, self.load_pps = to_s, load_pps

    def pass_ratio(self) -> float:
        ratio = loss_ratio(self.load_pps / self.capacity_pps, self.buffer) if self.up else 1.0
        return 1.0 if ratio < _RATIO_STEP else 1 - ratio


class _FlowCounters(Counters):
    """A controller that read a queue of 0 here would never act, and nothing would say why."""

    __slots__ = ()

    def _no_queue(self) -> int:
        raise TypeError(NO_QUEUES)

    queue = highest = lowest = property(_no_queue)

    @property
    def sent(self) -> int:
        return self.offered - self.dropped

    def utilisation_since(self, earlier: Counters) -> float:
        servable = self.servable - earlier.servable
        return (self.offered - self.dropped - earlier.offered + earlier.dropped) / servable if servable else 0.0


_as_counters = partial(tuple.__new__, _FlowCounters)


class FlowLinks:
    def __init__(self, scenario: Scenario, nodes: Collection[str], loop: EmulatedLoop, bus: Bus | None) -> None:
        self._network = network = scenario.network
        self._loop = loop
        self._bus = bus
        self._review_s = _REVIEW_PERIODS * scenario.protocol.period_s
        self._links = [
            _FlowLink(number, link.source, link.source in nodes) for number, link in enumerate(network.links)
        ]
        for state, link in zip(self._links, network.links, strict=True):
            state.configure(link, network.packet_bits)
        self._random = {
            number: numpy_generator(scenario.seed, "link", *link.ends)
            for number, link in enumerate(network.links)
            if link.source in nodes
        }
        self._streams = {name: [self._open(path) for path in paths] for name, paths in network.paths.items()}
        self._rates_at_s = dict.fromkeys(network.paths, 0.0)
        self._cross: list[_Stream] = []
        self._late_s = 0.0

    def send(self, demand: str, rates_pps: Sequence[float]) -> None:
        now, changed = self._loop.now, list[_FlowLink]()
        for path, stream in enumerate(self._streams[demand]):
            if rates_pps[path] != stream.rate_pps:
                self._set_rate(stream, rates_pps[path], now)
                changed += stream.links
        if self._bus:
            self._bus.send_data(Rates(demand, now, tuple(rates_pps)), {link.node for link in changed})

    def open_cross(self, event: CrossEvent) -> int:
        self._cross.append(stream := self._open(event.nodes, event.onward))
        for link in stream.links:
            if link.owned and link.passed < 1:  # the new path's nodes may not have heard
                self._announce(link)
        return len(self._cross) - 1

    def set_cross(self, stream: int, rate_pps: float) -> None:
        self._set_rate(self._cross[stream], rate_pps, self._loop.now)

    def totals(self) -> Mapping[str, float]:
        return {}

    def set_link(self, number: int, link: Link) -> None:
        state = self._links[number]
        if state.owned:
            state.advance(self._loop.now)
        state.configure(link, self._network.packet_bits)
        if state.owned:
            self._update_ratio(state)
            if state.changes and not state.under_review:
                self._review(state)

    def counters(self, number: int) -> Counters:
        link = self._links[number]
        link.advance(self._loop.now)
        if link.expected.offered:
            offered, dropped = link.expected.take(self._random[number])
            link.offered += offered
            link.dropped += dropped
        return _as_counters((link.offered, link.dropped, link.servable, link.up, link.buffer, 0, 0, 0.0, 0, 0))

    def resend_state(self) -> None:
        for demand, streams in self._streams.items():
            if streams[0].links[0].owned and self._bus:
                rates = Rates(demand, self._loop.now, tuple(stream.rate_pps for stream in streams))
                self._bus.send_data(rates, {link.node for stream in streams for link in stream.links})
        for link in self._links:
            if link.owned:
                self._announce(link)

    def receive(self, message: DataMessage) -> float:
        self._late_s = 0.0
        if isinstance(message, Rates) and message.at_s >= self._rates_at_s[message.demand]:
            if len(message.rates_pps) != len(self._streams[message.demand]):
                raise LookupError("not this demand's paths")
            self._rates_at_s[message.demand] = message.at_s
            for stream, rate_pps in zip(self._streams[message.demand], message.rates_pps, strict=True):
                self._set_rate(stream, rate_pps, message.at_s)
        elif isinstance(message, PassRatio) and message.at_s >= self._links[message.link].passed_at_s:
            self._set_passed(self._links[message.link], message.ratio, message.at_s)
        return self._late_s

    def _open(self, path: Sequence[str], onward: float = 1.0) -> _Stream:
        stream = _Stream(tuple(self._links[number] for number in self._network.links_of(path)), onward)
        for next_hop, link in enumerate(stream.links[:-1], start=1):
            link.feeds[stream] = next_hop
        return stream

    def _set_rate(self, stream: _Stream, rate_pps: float, at_s: float) -> None:
        if rate_pps != stream.rate_pps:
            self._propagate(stream.links, rate_pps - stream.rate_pps, stream.onward, at_s)
            stream.rate_pps = rate_pps

    def _set_passed(self, link: _FlowLink, ratio: float, at_s: float) -> None:
        step, link.passed, link.passed_at_s = ratio - link.passed, ratio, at_s
        for stream, next_hop in link.feeds.items():
            if arriving_pps := stream.rate_pps * stream.onward**next_hop:
                for earlier in stream.links[: next_hop - 1]:
                    arriving_pps *= earlier.passed
                self._propagate(stream.links[next_hop:], arriving_pps * step, stream.onward, at_s + link.delay_s)

    def _propagate(self, links: Sequence[_FlowLink], step_pps: float, onward: float, at_s: float) -> None:
        for link in links:
            if link.owned:
                link.changes.append((at_s, step_pps))
                link.coming_pps += step_pps
                if at_s < link.at_s:
                    self._late_s = max(self._late_s, link.at_s - at_s)
                if (link.coming_pps > link.thinning_pps or link.passed < 1) and not link.under_review:
                    link.under_review = True
                    self._loop.at(at_s + self._review_s, self._review, link)
            step_pps *= link.passed * onward
            at_s += link.delay_s

    def _review(self, link: _FlowLink) -> None:
        link.advance(self._loop.now)
        self._update_ratio(link)
        link.under_review = bool(link.changes)
        if link.changes:
            self._loop.at(min(link.changes)[0] + self._review_s, self._review, link)

    def _update_ratio(self, link: _FlowLink) -> None:
        ratio = link.pass_ratio()
        if ratio != link.passed and (ratio == 1 or abs(ratio - link.passed) > _RATIO_STEP * link.passed):
            self._set_passed(link, ratio, self._loop.now)
            self._announce(link)

    def _announce(self, link: _FlowLink) -> None:
        if self._bus:
            downstream = {later.node for stream, hop in link.feeds.items() for later in stream.links[hop:]}
            self._bus.send_data(PassRatio(link.number, self._loop.now, link.passed), downstream)

"""Carries control messages in band: each copy follows its route link by link, and shares the fate of the data there.

The process that owns a link handles a copy from when it reaches that link until it leaves the link's queue. The copy
then has the link's delay in which to cross the bus, if the next link is another process's. The process in which a copy
is lost, or leaves its last queue, counts and traces it. A copy takes no capacity, so it changes nothing for the data.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from random import Random

from msgspec.structs import replace

from netloop.emulator.bus.interface import Bus, Envelope, Transit
from netloop.emulator.clock.fidelity import LATE_PERIODS
from netloop.emulator.clock.loop import Call, EmulatedLoop
from netloop.emulator.control.directory import Directory
from netloop.emulator.control.message_stats import MessageStats, trace_copy
from netloop.emulator.links.interface import LinkModel
from netloop.emulator.records import Recorder
from netloop.emulator.rng import random_generator
from netloop.topologies.control_routes import ControlRoutes
from netloop.topologies.network import Link, Path
from netloop.topologies.network_state import NetworkState
from netloop.topologies.scenario import Scenario

_MAX_CACHED_ROUTES = 100_000


@dataclass(slots=True, eq=False)
class _Copy:
    """One receiver's copy of a message, while this process holds it. The last four fields are those of `Transit`."""

    envelope: Envelope  # it has one receiver, and its due time is not known yet
    at_s: float  # when the copy reaches the first node of `route`. While it waits in a queue there, when it will leave.
    route: Path
    added_s: float
    waited_s: float
    traced: bool

    def transit(self) -> Transit:
        return Transit(self.route, self.added_s, self.waited_s, self.traced)


class InBandCarrier:
    """The in-band copies that are at the nodes of one process, or on their way to them.

    Each copy ends in one of two calls. `dispatch` gets its envelope once its due time is known, and `count_loss` gets
    its receiver if it is lost.
    """

    def __init__(
        self,
        scenario: Scenario,
        nodes: Collection[str],
        loop: EmulatedLoop,
        network_state: NetworkState,
        control_routes: ControlRoutes,
        directory: Directory,
        model: LinkModel,
        bus: Bus | None,
        stats: MessageStats,
        recorder: Recorder,
        dispatch: Callable[[Envelope], None],
        count_loss: Callable[[int], None],
    ) -> None:
        self._seed = scenario.seed
        self._link_numbers = scenario.network.link_numbers
        self._end_s = scenario.duration_s
        self._late_limit_s = LATE_PERIODS * scenario.protocol.period_s
        self._nodes = nodes
        self._loop = loop
        self._network_state = network_state
        self._addresses = directory.addresses
        self._model = model
        self._bus = bus
        self._stats = stats
        self._recorder = recorder
        self._dispatch = dispatch
        self._count_loss = count_loss
        self._route = lru_cache(_MAX_CACHED_ROUTES)(control_routes.path)
        self._held: dict[_Copy, None] = {}
        self._waiting: defaultdict[int, dict[_Copy, Call]] = defaultdict(dict)  # by link, each with its timer
        self._capacities_bps = [link.capacity_bps for link in scenario.network.links]  # as the link model has them
        self._generators: dict[int, Random] = {}  # by link
        model.hooks.link_changed.append(self._follow_link)

    def reroute(self) -> None:
        """Makes later copies take the control routes as they are now. Those that are on their way keep theirs."""
        self._route.cache_clear()

    def send(self, envelope: Envelope, delays_s: Sequence[float], random: Random, link_local: bool) -> None:
        """Starts a copy on its way to each receiver. One whose route has an infinite delay cannot be reached.

        `random` is the sender's generator, from which it draws loss and jitter just as it does out of band.
        """
        asynchrony = self._network_state.asynchrony
        source = self._addresses[envelope.sender].node
        traced = self._stats.reserve_trace(envelope)
        for receiver, delay_s in zip(envelope.receivers, delays_s, strict=True):
            survives = random.random() >= asynchrony.loss
            added_s = asynchrony.delay_s + random.random() * asynchrony.jitter_s
            copy = _Copy(replace(envelope, receivers=(receiver,)), envelope.sent_s, (), added_s, 0.0, traced)
            self._held[copy] = None
            if survives and delay_s < math.inf:
                target = self._addresses[receiver].node
                copy.route = (source, target) if link_local else self._route(source, target)
                self._reach_node(copy)
            else:
                self._lose(copy)

    def receive(self, envelope: Envelope, transit: Transit) -> float:
        """Takes over a copy from another process, and returns when it is due at this one's node.

        Raises LookupError if its route does not lead along links from a node of this process to its receiver.
        """
        route = transit.route
        if len(route) < 2 or len(envelope.receivers) != 1 or len(envelope.due_s) != 1:
            raise LookupError("not one copy on its way")
        if max(envelope.sender, *envelope.receivers) >= len(self._addresses):
            raise LookupError("not an agent of this run")
        if route[0] not in self._nodes or route[-1] != self._addresses[envelope.receivers[0]].node:
            raise LookupError("not a route from this process to the receiver")
        for ends in pairwise(route):
            self._link_between(*ends)
        at_s = envelope.due_s[0]
        copy = _Copy(replace(envelope, transit=None), at_s, route, transit.added_s, transit.waited_s, transit.traced)
        self._held[copy] = None
        self._loop.at(at_s, self._reach_node, copy)
        return at_s

    def holds_any(self, sent_before_s: float) -> bool:
        """Returns whether a copy that was sent before this time is still on its way, and so is not yet in the trace."""
        return any(copy.envelope.sent_s < sent_before_s for copy in self._held)

    def write_pending(self, recorder: Recorder) -> None:
        """Adds to a recorder the trace of the copies that are on their way, as if no further queue held them up."""
        links = self._network_state.links
        for copy in self._held:
            if copy.traced:
                rest_s = sum(links[self._link_between(*ends)].delay_s for ends in pairwise(copy.route))
                trace_copy(recorder, copy.envelope, copy.at_s + rest_s + copy.added_s)

    def _link_between(self, here: str, there: str) -> int:
        """Returns the link to cross, which may be a one-way link that points here. Raises KeyError if there is none."""
        number = self._link_numbers.get((here, there))
        return self._link_numbers[there, here] if number is None else number

    def _reach_node(self, copy: _Copy) -> None:
        """Offers a copy to the next link of its route."""
        if len(copy.route) == 1:  # it was sent within one node
            self._arrive(copy)
            return
        here, there = copy.route[:2]
        number = self._link_between(here, there)
        link = self._network_state.links[number]
        if not link.up or any((here in side) != (there in side) for side in self._network_state.partitions):
            wait_s = math.inf
        elif link.source == here:
            wait_s = self._model.draw_wait_s(number, self._generator_of(number))
        else:  # a one-way link has no queue in this direction
            wait_s = 0.0

        if wait_s == math.inf:
            self._lose(copy)
        elif wait_s > 0:
            self._wait(copy, number, wait_s)
        else:
            self._cross(copy, number)

    def _generator_of(self, number: int) -> Random:
        if number not in self._generators:
            self._generators[number] = random_generator(self._seed, "in band", *self._network_state.links[number].ends)
        return self._generators[number]

    def _wait(self, copy: _Copy, number: int, further_s: float) -> None:
        """Makes a copy leave a link's queue this much later than it was to."""
        copy.at_s += further_s
        copy.waited_s += further_s
        self._waiting[number][copy] = self._loop.at(copy.at_s, self._leave_queue, copy, number)

    def _leave_queue(self, copy: _Copy, number: int) -> None:
        del self._waiting[number][copy]
        self._cross(copy, number)

    def _follow_link(self, number: int, link: Link) -> None:
        """Does to the copies in a link's queue what a failure, or a change of capacity, does to the packets there."""
        stretch = self._capacities_bps[number] / link.capacity_bps
        self._capacities_bps[number] = link.capacity_bps
        if link.up and stretch == 1:
            return
        for copy, timer in self._waiting.pop(number, {}).items():
            timer.cancel()
            if link.up:
                self._wait(copy, number, max(copy.at_s - self._loop.now, 0.0) * (stretch - 1))
            else:
                self._lose(copy)

    def _cross(self, copy: _Copy, number: int) -> None:
        """Sends a copy over a link whose queue it has left."""
        copy.at_s += self._network_state.links[number].delay_s
        copy.route = copy.route[1:]
        if len(copy.route) == 1:
            self._arrive(copy)
        elif copy.route[0] in self._nodes:
            self._loop.at(copy.at_s, self._reach_node, copy)
        elif self._bus and copy.at_s <= self._end_s:  # one that is due later stays here, for `write_pending`
            del self._held[copy]
            self._bus.send_envelope(replace(copy.envelope, due_s=(copy.at_s,), transit=copy.transit()), copy.route[:1])

    def _arrive(self, copy: _Copy) -> None:
        """Hands on a copy that has left its last queue. The delay and the jitter of `[asynchrony]` come after that."""
        due_s = copy.at_s + copy.added_s
        if copy.added_s + copy.waited_s > self._late_limit_s:
            self._stats.late[copy.envelope.receivers[0]] += 1
        self._release(copy, due_s)
        self._dispatch(replace(copy.envelope, due_s=(due_s,)))

    def _lose(self, copy: _Copy) -> None:
        self._count_loss(copy.envelope.receivers[0])
        self._release(copy, math.inf)

    def _release(self, copy: _Copy, due_s: float) -> None:
        del self._held[copy]
        if copy.traced:
            trace_copy(self._recorder, copy.envelope, due_s)

"""The control plane. The sender decides each message's fate: lost, or due at some time."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import astuple, dataclass
from functools import lru_cache
from operator import add
from random import Random

from netloop.emulator.bus import codec
from netloop.emulator.bus.interface import Bus, Envelope
from netloop.emulator.bus.messages import OUR_TYPES, Address, Message
from netloop.emulator.clock.fidelity import LATE_PERIODS
from netloop.emulator.clock.loop import EmulatedLoop
from netloop.emulator.control.inbox import Inbox
from netloop.emulator.control.message_stats import MessageStats
from netloop.emulator.records import Recorder
from netloop.topologies.network import ControlRoutes, Frontier
from netloop.topologies.network_state import NetworkState
from netloop.topologies.scenario import Scenario

_MOST_PLANS, _MOST_SEARCHES = 100_000, 64


@dataclass
class MessageCounts:
    """A message to several agents counts once for each. One that is on its way at the end is only `sent`."""

    sent: int = 0
    delivered: int = 0
    dropped: int = 0

    def __add__(self, other: "MessageCounts") -> "MessageCounts":
        return MessageCounts(*map(add, astuple(self), astuple(other)))


def _as_received(message: Message) -> Message:
    """As it would come over a broker, so that a user's slip, or a shared list, is alike in all runtimes."""
    kind = type(message)
    if not isinstance(message, Message):
        raise TypeError(f"only a netloop.Message can be sent, not a {kind.__name__}")
    if len(payload := codec.pack(message)) > codec.MOST_BYTES:
        raise ValueError(f"a {kind.__name__} message is larger than the limit of 1 MB. Send less in each")
    try:
        return codec.unpack(payload, kind)
    except codec.DecodeError as error:
        raise TypeError(f"this {kind.__name__} does not fit its annotations ({error}). Correct one of them") from None


class ControlPlane:
    def __init__(
        self,
        scenario: Scenario,
        loop: EmulatedLoop,
        network_state: NetworkState,
        addresses: Sequence[Address],
        bus: Bus | None,
        recorder: Recorder,
    ) -> None:
        self._loop = loop
        self._network_state = network_state
        self._addresses = addresses
        self._numbers = {address: number for number, address in enumerate(addresses)}
        self._bus = bus
        self._end_s = scenario.duration_s
        self._late_s = LATE_PERIODS * scenario.protocol.period_s
        self.inboxes: dict[int, Inbox] = {}  # of this process's agents
        self.counts = MessageCounts()
        self.stats = MessageStats(addresses, recorder)
        self.reroute()

    def reroute(self) -> None:
        routes = ControlRoutes(self._network_state.control_links())

        @lru_cache(_MOST_SEARCHES)
        def search(node: str) -> tuple[Frontier, Iterator[Frontier]]:
            """What has been found from there so far, and the rest."""
            return {}, routes.outwards(node)

        self._search = search
        self._plans: dict[tuple[int, Sequence[Address]], tuple[list[int], list[float], bool]] = {}

    def send(self, sender: int, message: Message, to: Sequence[Address], faults: Random, born_s: float) -> None:
        if type(message) not in OUR_TYPES:
            message = _as_received(message)
        now, asynchrony, plan = self._loop.now, self._network_state.asynchrony, self._plans.get((sender, to))
        receivers, routes_s, cut_off = plan or self._plan(sender, to)
        lost: Sequence[int] = ()
        if cut_off or asynchrony.loss or asynchrony.jitter_s or asynchrony.delay_s:
            receivers, due_s, lost = self._fates(receivers, routes_s, faults)
        else:
            due_s = [now + routes_s[0]] if len(to) == 1 else [now + route_s for route_s in routes_s]
        self.counts.sent += len(to)
        envelope = Envelope(sender, now, receivers, due_s, message, born_s)
        if self.stats.trace_room > 0:
            self.stats.trace(envelope, lost)
        if self._bus and (nodes := {self._addresses[number].node for number in receivers}) - {
            self._addresses[sender].node
        }:
            self._bus.send_envelope(envelope, nodes)
        else:
            self.deliver(envelope)

    def _fates(
        self, asked: Sequence[int], routes_s: Sequence[float], faults: Random
    ) -> tuple[list[int], list[float], list[int]]:
        """Who gets it, when each does, and who does not."""
        asynchrony, stats, receivers, due_s, lost = self._network_state.asynchrony, self.stats, [], [], []
        leaves_s = self._loop.now + asynchrony.delay_s
        for number, route_s in zip(asked, routes_s, strict=True):
            # Both are drawn, so that runs with other settings share their random numbers.
            survives, extra_s = faults.random() >= asynchrony.loss, faults.random() * asynchrony.jitter_s
            if survives and route_s < math.inf:
                receivers.append(number)
                due_s.append(leaves_s + route_s + extra_s)
                if asynchrony.delay_s + extra_s > self._late_s:
                    stats.late[number] += 1
            else:
                lost.append(number)
                stats.lost[number] += 1
        self.counts.dropped += len(lost)
        return receivers, due_s, lost

    def deliver(self, envelope: Envelope) -> None:
        sender, inboxes, dues_s, place = self._addresses[envelope.sender], self.inboxes, envelope.due_s, 0
        for number in envelope.receivers:  # zip would cost as much as the rest, for one receiver
            if (due_s := dues_s[place]) <= self._end_s and number in inboxes:
                inboxes[number]._hold(due_s, sender, envelope)
                self.counts.delivered += 1
            place += 1  # noqa: SIM113

    def arrive(self, envelope: Envelope, arrived_s: float) -> list[float]:
        """Delivers a letter from the bus. Gives how late each copy for this process was."""
        self.deliver(envelope)
        copies = zip(envelope.receivers, envelope.due_s, strict=False)
        lates_s = {
            number: arrived_s - due_s for number, due_s in copies if number in self.inboxes and due_s <= self._end_s
        }
        for number, late_s in lates_s.items():
            if late_s > self._late_s:
                self.stats.late_by_host[number] += 1
        return list(lates_s.values())

    def _plan(self, sender: int, to: Sequence[Address]) -> tuple[list[int], list[float], bool]:
        """Each receiver's number; its route's delay, which is infinite if it is out of reach; and whether any is."""
        node, crashed = self._addresses[sender].node, self._network_state.crashed
        for address in to:
            if address not in self._numbers:
                raise LookupError(f"no agent has the address {address!r}")
        found, frontiers = self._search(node)
        for address in to:
            while address[0] not in found and (frontier := next(frontiers, None)):
                found.update(frontier)
        if len(self._plans) > _MOST_PLANS:
            self._plans.clear()
        routes_s = [found[end][0] if end in found and end not in crashed else math.inf for end, _ in to]
        plan = self._plans[sender, to] = [self._numbers[address] for address in to], routes_s, math.inf in routes_s
        return plan

"""The control plane of one process. It routes the agents' messages, and applies the scenario's delay, jitter and loss.

The sender's process decides whether each copy of a message is lost, and when it is due. The receiver's process only
holds it until then. With `asynchrony.in_band`, the links on the way decide that: see in_band.py. Agents are known by
number, which is an index into the run's list of addresses.
"""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import partial
from random import Random

from netloop.emulator.bus import codec
from netloop.emulator.bus.interface import Bus, Envelope
from netloop.emulator.bus.messages import BUILT_IN_TYPES, Address, Message
from netloop.emulator.clock.fidelity import LATE_PERIODS
from netloop.emulator.clock.loop import Clock, EmulatedLoop
from netloop.emulator.control.directory import Directory
from netloop.emulator.control.in_band import InBandCarrier
from netloop.emulator.control.inbox import MAX_UNREAD_BYTES, MAX_UNREAD_MESSAGES, Inbox, MessageQueue
from netloop.emulator.control.message_stats import MessageStats
from netloop.emulator.links.interface import LinkModel
from netloop.emulator.records import Recorder
from netloop.topologies.control_routes import ControlRoutes
from netloop.topologies.errors import quoted
from netloop.topologies.network_state import NetworkState
from netloop.topologies.scenario import Scenario

_MAX_CACHED_ROUTES = 100_000
_MAX_OVERFLOW_WARNINGS = 5

# The bus holds what the agents of a process send until they all wait, so one instant's messages have limits.
_MAX_BURST_MESSAGES = 1_000_000
_MAX_BURST_BYTES = 500_000_000

# The routes from a sender to some addresses: the receivers' numbers, their delays, and whether any receiver is
# unreachable. An unreachable one has an infinite delay. It is a plain tuple because those unpack fastest.
_Routes = tuple[list[int], list[float], bool]


@dataclass
class MessageCounts:
    """How many control messages have been sent, delivered and dropped.

    A message to several agents counts once for each. A copy is delivered when it is put into an inbox, even if the
    agent crashes before reading it. It counts only as sent if it is due after the end, or if its agent is not running.
    """

    sent: int = 0
    delivered: int = 0
    dropped: int = 0

    def __add__(self, other: "MessageCounts") -> "MessageCounts":
        return MessageCounts(self.sent + other.sent, self.delivered + other.delivered, self.dropped + other.dropped)


class ControlPlane:
    """Carries messages between agents.

    In real time, every message between two nodes crosses `bus`, even if this process holds both. A message within one
    node, and every message in virtual time, goes straight to its inbox.

    Attributes:
        counts: This process's totals since the start.
        sent_bytes: The encoded size of all copies that have been sent, until the caller sets it to 0.
        stats: The statistics of each agent, and the trace.
        in_band: The copies that are on their way through the links' queues.
        warnings: One for each of the first few agents whose inbox has overflowed.
    """

    def __init__(
        self,
        scenario: Scenario,
        nodes: Collection[str],
        loop: EmulatedLoop,
        network_state: NetworkState,
        directory: Directory,
        model: LinkModel,
        bus: Bus | None,
        recorder: Recorder,
    ) -> None:
        self._loop = loop
        self._network_state = network_state
        self._link_numbers = scenario.network.link_numbers
        self._directory = directory
        self._addresses = directory.addresses
        self._bus = bus
        self._end_s = scenario.duration_s
        self._late_limit_s = LATE_PERIODS * scenario.protocol.period_s
        self._queues: dict[int, MessageQueue] = {}  # of the agents that are running in this process
        self._control_routes = ControlRoutes(network_state.control_links())
        self._routes: dict[tuple[int, tuple[Address, ...]], _Routes] = {}  # by sender and addresses
        self._link_routes: dict[tuple[int, tuple[Address, ...]], _Routes] = {}  # the same, for link-local messages
        self.counts = MessageCounts()
        self._sampled_counts = (0, 0)  # how many messages had been sent and dropped at the last sample
        self.sent_bytes = 0
        self.stats = MessageStats(directory.run_addresses, recorder)
        self.in_band = InBandCarrier(
            scenario,
            nodes,
            loop,
            network_state,
            self._control_routes,
            directory,
            model,
            bus,
            self.stats,
            recorder,
            self._dispatch_copy,
            self._count_loss,
        )
        self.warnings: list[str] = []
        self._overflowed: set[int] = set()  # the agents that those warnings are about
        self._burst_s = 0.0  # the last instant at which a message was given to the bus, and what was given then
        self._burst_messages = 0
        self._burst_bytes = 0

    def open_inbox(self, agent: int, clock: Clock) -> Inbox:
        """Returns an empty inbox for an agent that starts in this process, and delivers its messages there."""
        queue = self._queues[agent] = MessageQueue(self._loop, partial(self._warn_of_overflow, agent))
        reads = self.stats.reads_of(agent)
        reads.start_afresh(self._loop.now)
        return Inbox(queue, self._loop, clock, reads)

    def close_inbox(self, agent: int) -> None:
        """Stops delivering to an agent, and discards the messages that were on their way to it."""
        del self._queues[agent]
        self.stats.reads_of(agent).start_afresh(self._loop.now)

    def sample(self) -> tuple[float, ...]:
        """Returns a row of `accounting.MESSAGES`, for the time since the last call."""
        earlier, self._sampled_counts = self._sampled_counts, (self.counts.sent, self.counts.dropped)
        reads = self.stats.sample(self._loop.now, self._network_state.partitions)
        return self.counts.sent - earlier[0], self.counts.dropped - earlier[1], *reads

    def reroute(self) -> None:
        """Makes later messages follow the network as it is now."""
        self._control_routes.update(self._network_state.control_links())
        self.in_band.reroute()
        self._routes.clear()
        self._link_routes.clear()

    def send(
        self,
        sender: int,
        message: Message,
        to: tuple[Address, ...],
        random: Random,
        born_s: float,
        link_local: bool = False,
    ) -> None:
        """Sends a copy of a message to each address. `Node.send` lists the errors that it raises.

        `random` is the sender's generator for loss and jitter, and `born_s` is the time from which the message's age
        counts: now, or the `born_s` of the message that it forwards. A `link_local` message crosses only one link.
        """
        if type(message) not in BUILT_IN_TYPES:
            message = _round_trip(message)
        now, asynchrony = self._loop.now, self._network_state.asynchrony
        if link_local:
            routes = self._link_routes.get((sender, to)) or self._find_link_routes(sender, to)
        else:
            routes = self._routes.get((sender, to)) or self._find_routes(sender, to)
        receivers, delays_s, any_unreachable = routes
        self.counts.sent += len(to)
        size_bytes = len(codec.pack(message))
        self.sent_bytes += size_bytes * len(to)
        if asynchrony.in_band:
            if self._bus and self._leaves_node(sender, receivers):
                self._count_in_burst(size_bytes * len(to))  # each copy travels alone
            self.in_band.send(Envelope(sender, now, receivers, (), message, born_s), delays_s, random, link_local)
            return
        lost: Sequence[int] = ()
        if any_unreachable or asynchrony.loss or asynchrony.jitter_s or asynchrony.delay_s:
            receivers, due_s, lost = self._apply_faults(receivers, delays_s, random)
        elif len(to) == 1:  # the usual case, which is faster without a comprehension
            due_s = [now + delays_s[0]]
        else:
            due_s = [now + delay_s for delay_s in delays_s]
        envelope = Envelope(sender, now, receivers, due_s, message, born_s)
        if self.stats.trace_budget > 0:
            self.stats.trace(envelope, lost)
        if self._bus and self._leaves_node(sender, receivers):
            self._count_in_burst(size_bytes)
            self._bus.send_envelope(envelope, {self._addresses[number].node for number in receivers})
        else:
            self._deliver(envelope, size_bytes)

    def receive(self, envelope: Envelope, arrived_s: float) -> list[float]:
        """Delivers an envelope from the bus. Returns how long after its due time each copy for this process came.

        The result is negative for a copy that came in time. A copy that is in transit is due at its next link.
        """
        if envelope.transit:
            return [arrived_s - self.in_band.receive(envelope, envelope.transit)]
        self._deliver(envelope, len(codec.pack(envelope.message)))
        lateness_s = {
            number: arrived_s - due_s
            for number, due_s in zip(envelope.receivers, envelope.due_s, strict=False)
            if number in self._queues and due_s <= self._end_s
        }
        for number, late_s in lateness_s.items():
            if late_s > self._late_limit_s:
                self.stats.late_by_host[number] += 1
        return list(lateness_s.values())

    def _leaves_node(self, sender: int, receivers: Sequence[int]) -> bool:
        """Returns whether any receiver is on another node. Only a message within one node bypasses the bus."""
        return bool({self._addresses[number].node for number in receivers} - {self._addresses[sender].node})

    def _dispatch_copy(self, envelope: Envelope) -> None:
        """Takes an in-band copy to its one receiver, now that its due time is known."""
        if self._bus and self._leaves_node(envelope.sender, envelope.receivers):
            self._bus.send_envelope(envelope, [self._addresses[envelope.receivers[0]].node])
        else:
            self._deliver(envelope, len(codec.pack(envelope.message)))

    def _count_loss(self, receiver: int) -> None:
        self.counts.dropped += 1
        self.stats.lost[receiver] += 1

    def _apply_faults(
        self, addressed: Sequence[int], delays_s: Sequence[float], random: Random
    ) -> tuple[list[int], list[float], list[int]]:
        """Draws each copy's loss and jitter. Returns the agents that get one, their due times, and the other agents."""
        asynchrony, stats = self._network_state.asynchrony, self.stats
        receivers, due_s, lost = [], [], []
        leaves_s = self._loop.now + asynchrony.delay_s
        for number, delay_s in zip(addressed, delays_s, strict=True):
            # Both are drawn even if one is not needed, so that runs with different faults share their random numbers.
            survives = random.random() >= asynchrony.loss
            jitter_s = random.random() * asynchrony.jitter_s
            if survives and delay_s < math.inf:
                receivers.append(number)
                due_s.append(leaves_s + delay_s + jitter_s)
                if asynchrony.delay_s + jitter_s > self._late_limit_s:
                    stats.late[number] += 1
            else:
                lost.append(number)
                self._count_loss(number)
        return receivers, due_s, lost

    def _deliver(self, envelope: Envelope, size_bytes: int) -> None:
        """Queues the message for each receiver that is running in this process, if it is due by the end of the run."""
        sender = self._addresses[envelope.sender]
        queues, due_times_s = self._queues, envelope.due_s
        index = 0
        for number in envelope.receivers:  # for one receiver, `zip` would cost as much as the rest of the loop
            due_s = due_times_s[index]
            if due_s <= self._end_s and number in queues:
                queues[number].put(due_s, sender, envelope, size_bytes)
                self.counts.delivered += 1
            index += 1  # noqa: SIM113

    def _warn_of_overflow(self, agent: int) -> None:
        if agent in self._overflowed or len(self._overflowed) == _MAX_OVERFLOW_WARNINGS:
            return
        self._overflowed.add(agent)
        node, role = self._directory.run_addresses[agent]
        self.warnings.append(
            f"the inbox of the agent {quoted(role)} on node {quoted(node)} was full at {self._loop.now:.3f} s, so its "
            f"oldest messages were discarded. The limit is {MAX_UNREAD_MESSAGES:,} unread messages, or "
            f"{MAX_UNREAD_BYTES // 10**6} MB. Read `node.inbox` more often, or send less"
        )

    def _count_in_burst(self, size_bytes: int) -> None:
        """Counts a message for the bus. Raises ValueError if this process has sent too much at this instant."""
        if self._loop.now != self._burst_s:
            self._burst_s = self._loop.now
            self._burst_messages = self._burst_bytes = 0
        self._burst_messages += 1
        self._burst_bytes += size_bytes
        if self._burst_messages > _MAX_BURST_MESSAGES or self._burst_bytes > _MAX_BURST_BYTES:
            raise ValueError(
                f"the limit for what a worker sends at one instant is {_MAX_BURST_MESSAGES:,} messages, or "
                f"{_MAX_BURST_BYTES // 10**6} MB. Send less"
            )

    def _find_routes(self, sender: int, to: tuple[Address, ...]) -> _Routes:
        """Returns and caches the routes from a sender."""
        receivers, here = self._directory.numbers_of(sender, to), self._addresses[sender].node
        crashed = self._network_state.crashed
        delays_s = [math.inf if node in crashed else self._control_routes.delay_s(here, node) for node, _ in to]
        if len(self._routes) > _MAX_CACHED_ROUTES:
            self._routes.clear()
        routes = self._routes[sender, to] = receivers, delays_s, math.inf in delays_s
        return routes

    def _find_link_routes(self, sender: int, to: tuple[Address, ...]) -> _Routes:
        """Returns and caches the routes from a sender that consist of the link to each neighbour."""
        receivers, here = self._directory.numbers_of(sender, to), self._addresses[sender].node
        for node, _ in to:
            if (here, node) not in self._link_numbers and (node, here) not in self._link_numbers:
                raise LookupError(f"no link joins {quoted(here)} and {quoted(node)}. Use `send` to go further")
        reached, crashed = self._control_routes.neighbours(here), self._network_state.crashed
        delays_s = [reached[node] if node in reached and node not in crashed else math.inf for node, _ in to]
        if len(self._link_routes) > _MAX_CACHED_ROUTES:
            self._link_routes.clear()
        routes = self._link_routes[sender, to] = receivers, delays_s, math.inf in delays_s
        return routes


def _round_trip(message: Message) -> Message:
    """Returns a user's message after encoding and decoding it, as a broker would deliver it.

    So a field of the wrong type, or a list that the sender goes on changing, behaves alike in every runtime.
    """
    kind = type(message)
    if not isinstance(message, Message):
        raise TypeError(f"only a netloop.Message can be sent, not a {kind.__name__}")
    payload = codec.pack(message)
    if len(payload) > codec.MAX_BYTES:
        raise ValueError(f"a {kind.__name__} message is larger than the limit of 1 MB. Send less in each")
    try:
        return codec.unpack(payload, kind)
    except codec.DecodeError as error:
        raise TypeError(f"this {kind.__name__} does not fit its annotations ({error}). Correct one of them") from None

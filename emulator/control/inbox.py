"""An agent's inbox. The control plane puts messages in a `MessageQueue`, and the agent reads them from an `Inbox`."""

import asyncio
import math
from collections.abc import Awaitable, Callable
from heapq import heappop, heappush
from typing import NamedTuple, Self

from netloop.emulator.bus.interface import Envelope
from netloop.emulator.bus.messages import Address, Message
from netloop.emulator.clock.loop import Call, Clock, EmulatedLoop, check_time
from netloop.emulator.control.message_stats import ReadStats

# The limits on what an inbox holds. They include the messages that are still on their way.
MAX_UNREAD_MESSAGES = 250_000
MAX_UNREAD_BYTES = 100_000_000  # as encoded


class _DeliveryFields(NamedTuple):
    message: Message
    sender: Address
    arrived_s: float


class Delivery(_DeliveryFields):
    """A message that an agent has received. It unpacks as `message, sender, arrived_s`.

    Attributes:
        message: What was sent.
        sender: The address of the agent that sent it.
        arrived_s: When it arrived, by the receiver's clock. The receiver may have read it later.
    """

    _born_s: float  # not a field, because agents unpack exactly three and must not see true time


def born_s(delivery: Delivery) -> float:
    """Returns the true time at which the information in a delivered message was fresh."""
    try:
        return delivery._born_s
    except AttributeError:
        raise TypeError("`received` must be a whole delivery, as in `async for received in node.inbox`") from None


_new_tuple = tuple.__new__  # makes a Delivery in a third of the time of Delivery(...)


class MessageQueue:
    """The messages for one agent that are unread, or not yet due. It sets a timer only while the agent waits.

    Beyond its limits, it discards the oldest messages and calls `on_overflow`. The run goes on, because an agent need
    not read what others broadcast.

    `heap` holds a due time, a serial number, the sender, the envelope and the size of each message. `Inbox` pops it
    directly and lowers `size_bytes`, which saves a call for each message.
    """

    def __init__(self, loop: EmulatedLoop, on_overflow: Callable[[], None]) -> None:
        self.heap: list[tuple[float, int, Address, Envelope, int]] = []
        self.size_bytes = 0
        self._loop = loop
        self._on_overflow = on_overflow
        self._diverted: dict[type[Message], MessageQueue] = {}  # by base type
        self._queues_by_type: dict[type[Message], MessageQueue] = {}
        self._serial = 0  # keeps messages that are due together in the order in which they were put
        self._waiters: list[asyncio.Future[None]] = []
        self._timer: Call | None = None
        self._timer_s = math.inf
        self._batch: tuple[int, float] | None = None  # the arguments of `wait_for_batch`, while that is the wait

    def put(self, due_s: float, sender: Address, envelope: Envelope, size_bytes: int) -> None:
        """Adds a message, which the agent can read from the true time `due_s` on."""
        queue = self
        if self._diverted:
            kind = type(envelope.message)
            queue = self._queues_by_type.get(kind) or self._find_queue(kind)
        heap = queue.heap
        queue._serial += 1
        queue.size_bytes += size_bytes
        heappush(heap, (due_s, queue._serial, sender, envelope, size_bytes))
        while queue.size_bytes > MAX_UNREAD_BYTES or len(heap) > MAX_UNREAD_MESSAGES:
            queue.size_bytes -= heappop(heap)[-1]
            queue._on_overflow()
        if queue._waiters and due_s < queue._timer_s:
            wake_s = queue.batch_due_s(*queue._batch) if queue._batch else due_s
            if wake_s < queue._timer_s:
                queue._set_timer(wake_s)

    def _find_queue(self, kind: type[Message]) -> "MessageQueue":
        """Returns and caches the queue that takes the messages of this type, which may be this one."""
        diverted = (queue for base, queue in self._diverted.items() if issubclass(kind, base))
        queue = self._queues_by_type[kind] = next(diverted, self)
        return queue

    def divert(self, kind: type[Message]) -> "MessageQueue":
        """Returns a new queue that takes over the messages of this type and its subtypes, present and future."""
        queue = self._diverted[kind] = MessageQueue(self._loop, self._on_overflow)
        self._queues_by_type.clear()
        held = sorted(self.heap)
        self.heap.clear()
        self.size_bytes = 0
        for due_s, _, sender, envelope, size_bytes in held:
            self.put(due_s, sender, envelope, size_bytes)
        return queue

    def wait(self, until_s: float) -> asyncio.Future[None]:
        """Returns a future that is done by the true time `until_s`, or when a message that is put meanwhile is due.

        It may be done earlier for the sake of another waiter, so the caller must check the heap again.
        """
        self._batch = None
        if self._waiters:
            self._waiters = [other for other in self._waiters if not other.done()]
        waiter = self._loop.create_future()
        self._waiters.append(waiter)
        if until_s < self._timer_s:
            self._set_timer(until_s)
        return waiter

    def batch_due_s(self, count: int, patience_s: float) -> float:
        """Returns the true time at which `count` messages are due, but at most `patience_s` after the first is."""
        heap = self.heap
        if not heap:
            return math.inf
        overdue_s = heap[0][0] + patience_s
        if len(heap) < count:
            return overdue_s
        last_s = sorted(heap[: 2**count])[count - 1][0]  # a heap's first `count` levels hold its earliest `count`
        return last_s if last_s < overdue_s else overdue_s

    def wait_for_batch(self, count: int, patience_s: float) -> asyncio.Future[None]:
        """Returns a future that is done by `batch_due_s`, which may come earlier as more messages are put."""
        waiter = self.wait(self.batch_due_s(count, patience_s))
        self._batch = count, patience_s
        return waiter

    def _set_timer(self, due_s: float) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer_s = due_s
        self._timer = self._loop.at(due_s, self._wake_waiters)

    def _wake_waiters(self) -> None:
        waiters, self._waiters = self._waiters, []
        self._timer = None
        self._timer_s = math.inf
        for waiter in waiters:
            if not waiter.done():
                waiter.set_result(None)


class Inbox:
    """The messages that have arrived for an agent, oldest first. Each is read once, as a `Delivery`.

    Use `await inbox.get()`, `async for delivery in inbox`, or `inbox.drain()`, which does not wait. An inbox holds
    250,000 messages and 100 MB. Beyond that, its oldest messages are discarded, and the run warns of it.

    Attributes:
        last_read: The delivery that was read last, or None before the first.
    """

    def __init__(self, queue: MessageQueue, loop: EmulatedLoop, clock: Clock, reads: ReadStats) -> None:
        self.last_read: Delivery | None = None
        self._queue = queue
        self._heap = queue.heap
        self._loop = loop
        self._clock = clock
        self._reads = reads
        self._newest_sent_s: dict[int, float] = {}  # by sender, when the newest message that has been read was sent
        self._diverted: dict[type[Message], DivertedMessages] = {}

    def drain(self) -> list[Delivery]:
        """Returns all messages that have arrived and are unread, oldest first. The list may be empty.

        It also discards the reports that `RoutingProtocol.measurements` has not asked for yet, so its next are fresh.
        """
        for diverted in self._diverted.values():
            diverted.discard_unless_awaited()
        heap, now = self._heap, self._loop.now
        arrived = []
        while heap and heap[0][0] <= now:
            arrived.append(self._read_next(now))
        return arrived

    async def get(self) -> Delivery:
        """Returns the oldest unread message, and waits for one if there is none."""
        heap, loop = self._heap, self._loop
        while not heap or heap[0][0] > loop.now:
            await self._queue.wait(heap[0][0] if heap else math.inf)
        return self._read_next(loop.now)

    async def get_by(self, time_s: float) -> Delivery | None:
        """Returns the oldest unread message, or None if none has come when this agent's clock reads `time_s`."""
        heap, loop = self._heap, self._loop
        check_time(time_s)
        until_s = self._clock.true_time(time_s)
        while not heap or heap[0][0] > loop.now:
            if loop.now >= until_s:
                return None
            await self._queue.wait(heap[0][0] if heap and heap[0][0] < until_s else until_s)
        return self._read_next(loop.now)

    def __aiter__(self) -> Self:
        return self

    __anext__ = get

    def _read_next(self, read_s: float) -> Delivery:
        """Removes the oldest message, counts it in the statistics as read at this true time, and returns it."""
        due_s, _, sender, envelope, size_bytes = heappop(self._heap)
        self._queue.size_bytes -= size_bytes
        reads, clock = self._reads, self._clock
        born_s = envelope.born_s
        age_s = read_s - born_s
        reads.count += 1
        reads.age_sum_s += age_s
        if age_s > reads.age_max_s:
            reads.age_max_s = age_s
        if envelope.sent_s < self._newest_sent_s.get(envelope.sender, 0.0):
            reads.out_of_order += 1
        else:
            self._newest_sent_s[envelope.sender] = envelope.sent_s
            if reads.steers:
                reads.born_s[envelope.sender] = born_s
                if born_s > reads.newest_born_s:
                    reads.extra_age_s2 += (born_s - reads.newest_born_s) * (read_s - reads.sampled_s)
                    reads.newest_born_s = born_s
        arrived_s = due_s * clock.rate + clock.lead_s  # Clock.reading, without the cost of the call
        delivery = self.last_read = _new_tuple(Delivery, (envelope.message, sender, arrived_s))
        delivery._born_s = born_s
        return delivery


class DivertedMessages:
    """An agent's messages of one type, which a protocol's base class reads while the agent itself reads the rest."""

    def __init__(self, inbox: Inbox, kind: type[Message]) -> None:
        self._agents_inbox = inbox
        self._inbox = Inbox(inbox._queue.divert(kind), inbox._loop, inbox._clock, inbox._reads)
        self._readers = 0  # how many tasks are waiting for messages
        self._is_read_throughout = False

    @staticmethod
    def of(inbox: Inbox, kind: type[Message]) -> "DivertedMessages":
        """Returns the inbox's messages of this type. From the first call on, the inbox itself does not give them."""
        if kind not in inbox._diverted:
            inbox._diverted[kind] = DivertedMessages(inbox, kind)
        return inbox._diverted[kind]

    def get(self) -> Awaitable[Delivery]:
        """Waits for the oldest unread message. From then on, the agent's `drain` discards none of these messages."""
        self._is_read_throughout = True
        return self._inbox.get()

    async def get_by(self, time_s: float) -> Delivery | None:
        """Returns the oldest unread message, or None if none has come when the agent's clock reads `time_s`."""
        self._readers += 1
        try:
            delivery = await self._inbox.get_by(time_s)
        finally:
            self._readers -= 1
        if delivery:
            self._agents_inbox.last_read = delivery
        return delivery

    async def get_batch(self, count: int, patience_s: float) -> list[Delivery]:
        """Returns the oldest `count` unread messages, or fewer if the rest are not there `patience_s` after the first.

        It wakes the agent once, and not for each message, which is most of the cost of reading them one by one. The
        statistics count each message as read on arrival, as the agent was waiting for it.
        """
        inbox = self._inbox
        queue, heap, loop = inbox._queue, inbox._heap, inbox._loop
        asked_s = loop.now
        true_patience_s = patience_s / inbox._clock.rate
        self._readers += 1
        try:
            while queue.batch_due_s(count, true_patience_s) > loop.now:
                await queue.wait_for_batch(count, true_patience_s)
        finally:
            self._readers -= 1
        batch: list[Delivery] = []
        while heap and (due_s := heap[0][0]) <= loop.now and len(batch) < count:
            batch.append(inbox._read_next(due_s if due_s > asked_s else asked_s))
        self._agents_inbox.last_read = batch[-1]
        return batch

    def discard_unless_awaited(self) -> None:
        """Discards the messages that have arrived, unless a task is about to read them."""
        if not (self._readers or self._is_read_throughout) and (discarded := self._inbox.drain()):
            self._agents_inbox.last_read = discarded[-1]

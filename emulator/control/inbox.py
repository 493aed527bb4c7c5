"""An agent's inbox. It holds each message until its due time, and sets a timer only while somebody waits."""

import asyncio
import math
from heapq import heappop, heappush
from typing import NamedTuple, Self

from netloop.emulator.bus.interface import Envelope
from netloop.emulator.bus.messages import Address, Message
from netloop.emulator.clock.loop import Call, Clock, EmulatedLoop
from netloop.emulator.control.message_stats import Reads


class _DeliveryFields(NamedTuple):
    message: Message
    sender: Address
    arrived_s: float


class Delivery(_DeliveryFields):
    """A message that an agent has received. It unpacks as `message, sender, arrived_s`.

    `arrived_s` is the time at which the message arrived, by the receiver's clock.
    """

    _born_s: float  # not a field, because agents unpack exactly three and must not see true time


def born_s(delivery: Delivery) -> float:
    """Returns the true time at which the information in a delivered message was fresh."""
    return delivery._born_s


_new = tuple.__new__  # a third of the time of Delivery(...)


class Inbox:
    """Use `await inbox.get()`, `async for delivery in inbox`, or `inbox.drain()`, which does not wait."""

    def __init__(self, loop: EmulatedLoop, clock: Clock, reads: Reads) -> None:
        self._reads = reads
        self._newest_s: dict[int, float] = {}  # when each sender's newest was sent, of those read
        self.last_read: Delivery | None = None
        self._loop = loop
        self._clock = clock
        self._held: list[tuple[float, int, Address, Envelope]] = []
        self._count = 0
        self._waiters: list[asyncio.Future[None]] = []
        self._alarm: Call | None = None
        self._alarm_s = math.inf

    def drain(self) -> list[Delivery]:
        """All that has arrived and is still unread, oldest first."""
        arrived, held, now = [], self._held, self._loop.now
        while held and held[0][0] <= now:
            arrived.append(self._take())
        return arrived

    async def get(self) -> Delivery:
        """Waits for the next message."""
        held, loop = self._held, self._loop
        while not held or held[0][0] > loop.now:
            await self._next_look(held[0][0] if held else math.inf)
        return self._take()

    async def get_by(self, time_s: float) -> Delivery | None:
        """The next message, or None if none has come when this agent's clock reads that time."""
        held, loop, until_s = self._held, self._loop, self._clock.true_time(time_s)
        while not held or held[0][0] > loop.now:
            if loop.now >= until_s:
                return None
            await self._next_look(held[0][0] if held and held[0][0] < until_s else until_s)
        return self._take()

    def __aiter__(self) -> Self:
        return self

    __anext__ = get

    def _hold(self, due_s: float, sender: Address, envelope: Envelope) -> None:
        self._count += 1
        heappush(self._held, (due_s, self._count, sender, envelope))
        if self._waiters and due_s < self._alarm_s:
            self._set_alarm(due_s)

    def _take(self) -> Delivery:
        due_s, _, sender, envelope = heappop(self._held)
        reads, clock = self._reads, self._clock
        reads.count += 1
        reads.age_sum_s += (age_s := self._loop.now - envelope.born_s)
        if age_s > reads.age_most_s:
            reads.age_most_s = age_s
        if envelope.sent_s < self._newest_s.get(envelope.sender, 0.0):
            reads.out_of_order += 1
        else:
            self._newest_s[envelope.sender] = envelope.sent_s
        delivery = self.last_read = _new(Delivery, (envelope.message, sender, due_s * clock.rate + clock.lead_s))
        delivery._born_s = envelope.born_s
        return delivery

    def _next_look(self, latest_s: float) -> asyncio.Future[None]:
        if self._waiters:
            self._waiters = [other for other in self._waiters if not other.done()]
        self._waiters.append(waiter := self._loop.create_future())
        if latest_s < self._alarm_s:
            self._set_alarm(latest_s)
        return waiter

    def _set_alarm(self, due_s: float) -> None:
        if self._alarm:
            self._alarm.cancel()
        self._alarm_s, self._alarm = due_s, self._loop.at(due_s, self._wake)

    def _wake(self) -> None:
        waiters, self._waiters = self._waiters, []
        self._alarm, self._alarm_s = None, math.inf
        for waiter in waiters:
            if not waiter.done():
                waiter.set_result(None)

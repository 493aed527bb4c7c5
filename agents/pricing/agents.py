"""The users of each class of calls, and the link that prices and admits them."""

import asyncio
from collections.abc import Sequence
from functools import partial
from itertools import count

from netloop.agents.pricing.call_class import CallClass
from netloop.agents.pricing.tuner import PriceTuner
from netloop.emulator.bus.messages import Address, Message
from netloop.emulator.links.processor_sharing import ProcessorSharing
from netloop.emulator.node import Node


class Request(Message, frozen=True):
    kind: int
    sent_s: float
    price: float  # that the user heard, and pays
    rate_bps: float
    amount: float  # seconds of a guaranteed call, or bits of a transfer


class Notice(Message, frozen=True):
    """It states totals, so a lost one is made good by the next."""

    sent_s: float
    price: float
    active: int
    answered_s: float  # the newest request that `active` takes account of


async def run_users(node: Node, demand: str, number: int, kind: CallClass, link: Address, packet_bits: float) -> None:
    """All users of one class. They call as one Poisson process, whose rate follows the idle users and the price."""
    loop, flow, random = asyncio.get_running_loop(), node.flows[demand], node.random
    heard: Notice | None = None
    unanswered_s: list[float] = []
    timer: asyncio.TimerHandle | None = None

    def plan() -> None:
        nonlocal timer
        if timer:
            timer.cancel()
        if heard and (rate := kind.rate(heard.active + len(unanswered_s), heard.price)):
            timer = loop.call_later(random.expovariate(rate), call, heard.price)

    def call(price: float) -> None:
        if flow.demand_pps:
            amount = random.expovariate(1 / (kind.holding_s or 8 * (kind.size_bytes or 0)))
            node.send(Request(number, node.now, price, flow.demand_pps * packet_bits, amount), link)
            unanswered_s.append(node.now)
        plan()

    async for notice, _, _ in node.inbox:
        if isinstance(notice, Notice) and (not heard or notice.sent_s > heard.sent_s):
            heard = notice
            unanswered_s[:] = [sent_s for sent_s in unanswered_s if sent_s > notice.answered_s][-(kind.users or 1) :]
            if kind.users and len(unanswered_s) + notice.active >= kind.users:
                del unanswered_s[:1]  # if its request was lost, a user must not wait for good
            plan()


class LinkAgent:
    def __init__(
        self, node: Node, neighbour: str, classes: Sequence[CallClass], users: Sequence[Address], tuner: PriceTuner
    ) -> None:
        self._node, self._classes, self._users, self._tuner = node, classes, users, tuner
        self._service = node.links[neighbour].attach(ProcessorSharing)
        self._active, self._answered_s = [0] * len(classes), [-1.0] * len(classes)
        self._rates_bps = [0.0] * len(classes)
        self._since_s, self._takings = node.now, 0.0

    async def run(self, period_s: float, names: Sequence[str]) -> None:
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._announce(period_s, names))
            async for request, _, _ in self._node.inbox:
                if isinstance(request, Request):
                    self._admit(request)

    async def _announce(self, period_s: float, names: Sequence[str]) -> None:
        node, start_s = self._node, self._node.now
        for periods in count(1):
            self._account()
            for kind, name in enumerate(names):
                self._tell(kind)
                for metric, values in (
                    ("price", self._tuner.prices),
                    ("calls", self._active),
                    ("marked", self._tuner.marked),
                ):
                    node.record(metric, values[kind], name)
            await node.sleep_until(start_s + periods * period_s)
            node.record("takings", self._takings / period_s)
            self._takings = 0.0

    def _admit(self, request: Request) -> None:
        self._account()
        kind, ended = request.kind, partial(self._ended, request.kind)
        self._rates_bps[kind], self._answered_s[kind] = request.rate_bps, max(self._answered_s[kind], request.sent_s)
        if not self._classes[kind].holding_s:
            self._service.transfer(request.amount, request.rate_bps, ended)
        elif not self._service.reserve(request.rate_bps, request.amount, ended):
            return
        self._takings += request.price
        self._active[kind] += 1
        self._tuner.moved(tuple(self._active), kind)

    def _ended(self, kind: int) -> None:
        self._account()
        self._active[kind] -= 1
        self._tuner.moved(tuple(self._active), None)
        if self._classes[kind].users:
            self._tell(kind)

    def _account(self) -> None:
        self._tuner.stay(tuple(self._active), self._admits, self._node.now - self._since_s)
        self._since_s = self._node.now

    def _tell(self, kind: int) -> None:
        self._node.send(
            Notice(self._node.now, self._tuner.prices[kind], self._active[kind], self._answered_s[kind]),
            self._users[kind],
        )

    @property
    def _admits(self) -> list[bool]:
        """By its own count, which still includes a call that is just ending."""
        rates = list(zip(self._classes, self._rates_bps, self._active, strict=True))
        room_bps = self._service.capacity_bps * (1 + 1e-9) - sum(
            [rate * active for kind, rate, active in rates if kind.holding_s]
        )
        return [not kind.holding_s or rate <= room_bps for kind, rate, _ in rates]

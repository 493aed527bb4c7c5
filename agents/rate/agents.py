"""The agents of ABR flow control, and their resource-management (RM) messages.

Each feedback period a source sends an RM message along its path, with its current rate. The destination turns it
round, and each switch on the way back lowers its explicit rate. The source then sends at what is left.
"""

import asyncio
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import count
from typing import Protocol

from netloop.agents.rate.switches import Switch
from netloop.emulator.bus.messages import Address, Message
from netloop.emulator.links.interface import Counters
from netloop.emulator.node import Node

PATIENCE = 4  # feedback periods of silence, after which a source backs off and a switch forgets a connection

_SAME_MOMENT = 1e-6  # of a period


class ForwardRm(Message, frozen=True):
    connection: int
    stop: int
    sent_s: float
    current_pps: float
    peak_pps: float


class BackwardRm(Message, frozen=True):
    connection: int
    stop: int
    sent_s: float
    explicit_pps: float


class Allocator(Protocol):
    """A switch's algorithm for one output link."""

    def sample(self, counters: Counters, span_s: float) -> None:
        """Once a period."""

    def explicit_pps(self, current_pps: float, rates_pps: Collection[float]) -> float:
        """For one connection, given the current rates of all that are active, its own included."""


@dataclass(frozen=True)
class Hop:
    """An agent that a connection's RM messages pass: the source first, and the destination last."""

    address: Address
    neighbour: str | None  # where the packets go next


async def run_source(node: Node, demand: str, connection: int, first: Address, feedback_s: float) -> None:
    flow, start_s = node.flows[demand], node.now
    heard_s, newest_s = start_s, -1.0

    async def listen() -> None:
        nonlocal heard_s, newest_s
        async for rm, _, _ in node.inbox:
            if isinstance(rm, BackwardRm) and rm.sent_s > newest_s:
                heard_s, newest_s = node.now, rm.sent_s
                flow.limit(max(rm.explicit_pps, flow.min_pps))

    flow.limit(flow.min_pps)
    async with asyncio.TaskGroup() as tasks:
        tasks.create_task(listen())
        for periods in count(1):
            if not flow.demand_pps or node.now - heard_s > PATIENCE * feedback_s:
                flow.limit(max(flow.rate_pps / 2, flow.min_pps))
            if flow.demand_pps:
                node.send(ForwardRm(connection, 1, node.now, flow.rate_pps, flow.demand_pps), first)
            await node.sleep_until(start_s + periods * feedback_s)


class _Output:
    """A controlled link of this node, and the connections that have been heard of on it."""

    def __init__(self, switch: Switch, allocator: Allocator) -> None:
        self.name = switch.name
        self.allocator = allocator
        self.rates_pps: dict[int, float] = {}
        self.heard: dict[int, tuple[float, float]] = {}  # when it was sent, and when it arrived


class SwitchAgent:
    """One for each node that RM messages pass, destinations included."""

    def __init__(
        self,
        switches: Sequence[Switch],
        allocator: Callable[[Switch, Node], Allocator],
        routes: Sequence[Sequence[Hop]],
        period_s: float,
        feedback_s: float,
        node: Node,
    ) -> None:
        self._node, self._routes, self._period_s, self._feedback_s = node, routes, period_s, feedback_s
        self._outputs: Mapping[str | None, _Output] = {
            s.options.link[1]: _Output(s, allocator(s, node)) for s in switches
        }
        self._start_s = self._next_s = node.now
        self._samples = 0

    async def run(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            if self._outputs:
                tasks.create_task(self._keep_sampling())
            async for rm, _, _ in self._node.inbox:
                if isinstance(rm, ForwardRm):
                    self._forward(rm)
                elif isinstance(rm, BackwardRm):
                    self._backward(rm)

    async def _keep_sampling(self) -> None:
        while True:
            self._sample_if_due()
            await self._node.sleep_until(self._next_s)

    def _sample_if_due(self) -> None:
        """An RM message that arrives at a sampling instant gets that instant's sample, whichever timer runs first."""
        node, now = self._node, self._node.now
        if now < self._next_s - _SAME_MOMENT * self._period_s:
            return
        self._samples += 1
        self._next_s = self._start_s + self._samples * self._period_s
        for neighbour, output in self._outputs.items():
            counters = node.links[str(neighbour)].counters()
            node.record("queue", counters.queue, output.name)
            output.allocator.sample(counters, self._period_s)

    def _forward(self, rm: ForwardRm) -> None:
        node, route = self._node, self._routes[rm.connection]
        if (neighbour := route[rm.stop].neighbour) is None:
            node.send(BackwardRm(rm.connection, rm.stop - 1, rm.sent_s, rm.peak_pps), route[rm.stop - 1].address)
            return
        if (output := self._outputs.get(neighbour)) and rm.sent_s > output.heard.get(rm.connection, (-1.0, 0.0))[0]:
            output.heard[rm.connection] = rm.sent_s, node.now
            output.rates_pps[rm.connection] = rm.current_pps
        if node.links[neighbour].up:  # an RM message shares its connection's fate, and takes no other way
            onward = ForwardRm(rm.connection, rm.stop + 1, rm.sent_s, rm.current_pps, rm.peak_pps)
            node.send(onward, route[rm.stop + 1].address)

    def _backward(self, rm: BackwardRm) -> None:
        route, explicit_pps = self._routes[rm.connection], rm.explicit_pps
        if output := self._outputs.get(route[rm.stop].neighbour):
            self._sample_if_due()
            oldest_s = self._node.now - PATIENCE * self._feedback_s
            for connection in [connection for connection, (_, at_s) in output.heard.items() if at_s < oldest_s]:
                del output.heard[connection], output.rates_pps[connection]
            if rm.connection not in output.rates_pps:
                return
            explicit_pps = min(
                explicit_pps, output.allocator.explicit_pps(output.rates_pps[rm.connection], output.rates_pps.values())
            )
        send = self._node.relay if explicit_pps == rm.explicit_pps else self._node.send
        send(BackwardRm(rm.connection, rm.stop - 1, rm.sent_s, explicit_pps), route[rm.stop - 1].address)

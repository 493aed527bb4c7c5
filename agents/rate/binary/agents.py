"""The sources and switches of binary feedback."""

import asyncio
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import count

from netloop.agents.rate.agents import PATIENCE, Hop
from netloop.agents.rate.binary.laws import Law, gaps
from netloop.emulator.bus.messages import Address, Message
from netloop.emulator.flow import Flow
from netloop.emulator.links.interface import Counters
from netloop.emulator.node import Node
from netloop.emulator.port import Port


class Efci(Message, frozen=True):
    """On its way to the destination. Any switch may set its bit."""

    connection: int
    stop: int
    sent_s: float
    congested: bool


class Bit(Message, frozen=True):
    sent_s: float
    congested: bool


@dataclass
class Thresholds:
    """Congestion begins above `high`, and lasts until the queue is under `low`."""

    name: str
    low: int
    high: int
    congested: bool = False

    def crossed(self, counters: Counters) -> bool:
        return counters.lowest < self.low if self.congested else counters.highest > self.high

    def look(self, node: Node, port: Port) -> None:
        """Records each change, with the extreme of the phase that it ends."""
        if self.crossed(counters := port.counters()):
            node.record(
                "queue_max" if self.congested else "queue_min",
                counters.highest if self.congested else counters.lowest,
                self.name,
            )
            self.congested = not self.congested
            port.reset_extremes()


@dataclass(frozen=True)
class Source:
    law: Law
    first_index: float
    slot_s: float
    spaced: bool  # whether its gaps follow the law, or the scenario's `traffic.arrivals`

    def set(self, node: Node, flow: Flow, index: float) -> float:
        if self.spaced:
            flow.set_arrivals(gaps(self.law, round(index)))
        flow.limit(max(1 / (self.law.gap_slots(index) * self.slot_s), flow.min_pps))
        node.record("index", index, flow.name)
        return index

    async def follow_bits(self, node: Node, demand: str) -> None:
        index, newest_s = self.set(node, node.flows[demand], self.first_index), -1.0
        async for bit, _, _ in node.inbox:
            if isinstance(bit, Bit) and bit.sent_s > newest_s:
                index, newest_s = self.set(node, node.flows[demand], self.law.after(index, bit.congested)), bit.sent_s

    async def ask_for_bits(self, node: Node, demand: str, connection: int, first: Address, feedback_s: float) -> None:
        flow, start_s = node.flows[demand], node.now
        index, heard_s, newest_s = self.set(node, flow, self.first_index), start_s, -1.0

        async def listen() -> None:
            nonlocal index, heard_s, newest_s
            async for bit, _, _ in node.inbox:
                if isinstance(bit, Bit) and bit.sent_s > newest_s:
                    heard_s, newest_s = node.now, bit.sent_s
                    # Rate that it does not use is not kept for later.
                    index = self.set(
                        node, flow, min(self.law.after(index, bit.congested), 100 * flow.demand_pps * self.slot_s)
                    )

        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(listen())
            for periods in count(1):
                if node.now - heard_s > PATIENCE * feedback_s:
                    index = self.set(node, flow, index / 2)
                if flow.demand_pps:
                    node.send(Efci(connection, 1, node.now, False), first)
                await node.sleep_until(start_s + periods * feedback_s)


async def sample_queues(node: Node, names: Mapping[str, str], period_s: float) -> None:
    """`names` are the switches', by neighbour."""
    start_s = node.now
    for periods in count(1) if names else ():
        for neighbour, name in names.items():
            node.record("queue", node.links[neighbour].counters().queue, name)
        await node.sleep_until(start_s + periods * period_s)


async def signal_departures(
    node: Node, port: Port, thresholds: Thresholds, every: int, sources: Sequence[Address]
) -> None:
    due = port.counters().sent + every

    def something_to_do(counters: Counters) -> bool:
        return counters.sent >= due or thresholds.crossed(counters)

    while True:
        counters = await port.until(something_to_do)
        thresholds.look(node, port)
        if counters.sent >= due:
            due += every
            node.send(Bit(node.now, thresholds.congested), *sources)


async def mark_passing(node: Node, routes: Sequence[Sequence[Hop]], outputs: Mapping[str, Thresholds]) -> None:
    async for cell, _, _ in node.inbox:
        if isinstance(cell, Efci):
            route, congested = routes[cell.connection], cell.congested
            if (neighbour := route[cell.stop].neighbour) is None:
                node.send(Bit(cell.sent_s, congested), route[0].address)
            elif node.links[neighbour].up:
                if thresholds := outputs.get(neighbour):
                    thresholds.look(node, node.links[neighbour])
                    congested |= thresholds.congested
                node.send(Efci(cell.connection, cell.stop + 1, cell.sent_s, congested), route[cell.stop + 1].address)

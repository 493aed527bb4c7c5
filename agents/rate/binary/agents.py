"""The messages, sources and switches of binary feedback.

In mode `index`, the one switch sends a `Bit` to all sources after every so many departures. In mode `efci`, each
source sends an `Efci` message along its path, and the destination returns the bit in it.
"""

import asyncio
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import count

from netloop.agents.rate.binary.congestion import CongestionDetector
from netloop.agents.rate.binary.laws import Law, gap_distribution
from netloop.agents.rate.signalling import TIMEOUT_PERIODS, Route
from netloop.emulator.bus.messages import Address, Message
from netloop.emulator.flow import Flow
from netloop.emulator.links.interface import Counters
from netloop.emulator.node import Node
from netloop.emulator.port import Port


class Efci(Message, frozen=True):
    """Carries an explicit forward congestion indication to the destination. Any switch on the way may set it."""

    connection: int  # the position of its demand in the scenario
    stop: int  # the position of the receiving hop in the connection's route
    sent_s: float  # when the source sent it
    congested: bool


class Bit(Message, frozen=True):
    """Tells a source whether there is congestion."""

    sent_s: float  # lets the source ignore a bit that a newer one has overtaken
    congested: bool


@dataclass(frozen=True)
class Source:
    """The settings of one connection's source, and its agent for each mode."""

    law: Law
    first_index: float
    slot_s: float
    slotted: bool  # whether the gaps between its packets follow the law, in place of `traffic.arrivals`

    async def run_index_mode(self, node: Node, demand: str) -> None:
        """Steps the index for each new bit that the switch sends."""
        flow = node.flows[demand]
        index = self.first_index
        newest_sent_s = -1.0
        self._send_at(node, flow, index)
        async for bit, _, _ in node.inbox:
            if isinstance(bit, Bit) and bit.sent_s > newest_sent_s:
                newest_sent_s = bit.sent_s
                index = self.law.next_index(index, bit.congested)
                self._send_at(node, flow, index)

    async def run_efci_mode(
        self, node: Node, demand: str, connection: int, first_hop: Address, feedback_s: float
    ) -> None:
        """Sends an `Efci` message in each feedback period, and changes the index for each new bit that returns.

        While it gets no replies, it halves its rate in each period.
        """
        flow = node.flows[demand]
        start_s = last_reply_s = node.now
        index = self.first_index
        self._send_at(node, flow, index)

        async def follow_replies() -> None:
            nonlocal index, last_reply_s
            newest_sent_s = -1.0
            async for bit, _, _ in node.inbox:
                if isinstance(bit, Bit) and bit.sent_s > newest_sent_s:
                    last_reply_s = node.now
                    newest_sent_s = bit.sent_s
                    # The index stays within the demand, so that a source cannot save up rate that it does not use.
                    index = min(self.law.next_index(index, bit.congested), 100 * flow.demand_pps * self.slot_s)
                    self._send_at(node, flow, index)

        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(follow_replies())
            for periods in count(1):
                if node.now - last_reply_s > TIMEOUT_PERIODS * feedback_s:
                    index /= 2
                    self._send_at(node, flow, index)
                if flow.demand_pps:
                    node.send(Efci(connection, 1, node.now, False), first_hop)
                await node.sleep_until(start_s + periods * feedback_s)

    def _send_at(self, node: Node, flow: Flow, index: float) -> None:
        """Gives the flow the rate and the gaps of this index, and records the index."""
        if self.slotted:
            flow.set_arrivals(gap_distribution(self.law, round(index)))
        flow.limit(max(1 / (self.law.mean_gap_slots(index) * self.slot_s), flow.min_pps))
        node.record("index", index, flow.name)


async def sample_queues(node: Node, detectors: Mapping[str, CongestionDetector], period_s: float) -> None:
    """Records the queue of each controlled link once in each period. `detectors` are by neighbour."""
    if not detectors:
        return
    start_s = node.now
    for periods in count(1):
        for neighbour, detector in detectors.items():
            node.record("queue", node.links[neighbour].counters().queue, detector.name)
        await node.sleep_until(start_s + periods * period_s)


async def send_bits(
    node: Node, port: Port, detector: CongestionDetector, departures_per_bit: int, sources: Sequence[Address]
) -> None:
    """Tells all sources whether the link is congested, after every so many departures from it."""
    next_bit_at = port.counters().sent + departures_per_bit

    def bit_due_or_threshold_crossed(counters: Counters) -> bool:
        return counters.sent >= next_bit_at or detector.crossed(counters)

    while True:
        counters = await port.until(bit_due_or_threshold_crossed)
        detector.update(node, port)
        if counters.sent >= next_bit_at:
            next_bit_at += departures_per_bit
            node.send(Bit(node.now, detector.congested), *sources)


async def forward_efci(node: Node, routes: Sequence[Route], detectors: Mapping[str, CongestionDetector]) -> None:
    """Passes each `Efci` message on, with its bit set if the next link is congested. A destination returns the bit.

    `detectors` are by neighbour. A message whose next link has failed is lost.
    """
    async for efci, _, _ in node.inbox:
        if not isinstance(efci, Efci):
            continue
        route = routes[efci.connection]
        neighbour = route[efci.stop].neighbour
        congested = efci.congested
        if neighbour is None:
            node.send(Bit(efci.sent_s, congested), route[0].address)
        elif node.links[neighbour].up:
            if detector := detectors.get(neighbour):
                detector.update(node, node.links[neighbour])
                congested |= detector.congested
            node.send(Efci(efci.connection, efci.stop + 1, efci.sent_s, congested), route[efci.stop + 1].address)

"""The protocol `proportional`: the simplest controller of a queue, whose behaviour under delay has a closed form.

docs/tutorials/lesson-queue.md derives it. The gain is fixed on purpose: `rcp` divides its gains by the round trip, so
delay slows it down where it makes this one oscillate.
"""

import math
from typing import ClassVar

from netloop.agents.rate.link_controller import LinkController, LinkSample
from netloop.agents.rate.probe import Probe
from netloop.agents.rate.protocol import RateProtocol
from netloop.agents.rate.signalling import TIMEOUT_PERIODS
from netloop.agents.rate.switches import Packets
from netloop.emulator.flow import Flow
from netloop.emulator.node import Node
from netloop.topologies.network import Link
from netloop.topologies.units import Gain


class ProportionalProbe(Probe, frozen=True):
    """Collects, on its way back, the lowest rate that the links offer."""

    rate_pps: float = math.inf


class ProportionalLink(LinkController):
    """Shares the rate C + gain × (target − queue) equally among the connections that cross the link."""

    def __init__(self, options: "Proportional", node: Node, link: Link) -> None:
        self.options = options
        self.node = node
        self.port = node.links[link.target]
        self.capacity_pps = link.capacity_bps / node.network.packet_bits
        self.replied_s: dict[tuple[int, int], float] = {}  # by connection and path, when its last reply passed

    def on_sample(self, sample: LinkSample) -> None:
        """Follows the link's capacity, and forgets the connections that have fallen silent."""
        self.capacity_pps = sample.capacity_pps
        oldest_s = self.node.now - TIMEOUT_PERIODS * sample.span_s
        self.replied_s = {connection: at_s for connection, at_s in self.replied_s.items() if at_s >= oldest_s}

    def on_reply(self, reply: ProportionalProbe) -> ProportionalProbe:
        """Offers the connection its share. It reads the queue now, as the last sample's age would add to the delay."""
        self.replied_s[reply.connection, reply.path] = self.node.now
        total_pps = self.capacity_pps + self.options.gain * (self.options.target - self.port.counters().queue)
        return reply.replace(rate_pps=min(reply.rate_pps, total_pps / len(self.replied_s)))


class Proportional(RateProtocol):
    """Rate control for teaching: a link offers less as its queue grows.

    A share that a connection does not use goes to no other, so the rates are not always max-min fair.

    Options:
        gain: The packets a second that a link takes off its offer for each packet in its queue.
        target: The queue at which a link offers just its capacity, in packets.
    """

    gain: Gain = 2.0
    target: Packets = 20

    needs_packets: ClassVar[bool] = True

    def switch(self, node: Node, link: Link) -> ProportionalLink:
        """Returns the controller of one link."""
        return ProportionalLink(self, node, link)

    async def source(self, node: Node, flow: Flow) -> None:
        """Sends on each path at the rate in its newest reply, or at its minimum rate if that is more."""
        async for reply in self.probes(node, flow, lambda path: ProportionalProbe()):
            flow.limit(max(reply.rate_pps, flow.min_pps * flow.shares[reply.path]), path=reply.path)

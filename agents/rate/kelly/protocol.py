"""The protocol `kelly`, after Kelly, Maulloo and Tan, "Rate control for communication networks"."""

from collections.abc import Collection

from netloop.agents.rate.kelly.price import PricedLink
from netloop.agents.rate.kelly.source import PricedSource
from netloop.agents.rate.protocol import RateProtocol
from netloop.agents.rate.switches import Loop
from netloop.emulator.flow import Flow
from netloop.emulator.node import Node
from netloop.topologies.network import Link
from netloop.topologies.units import Factor, PositiveFraction


class Kelly(RateProtocol):
    """Proportional fairness: links set prices, and each source buys what its weight pays for, on its cheapest paths.

    Options:
        gain: The share of a link's relative overload that its price corrects in one round trip.
        utilisation: The load at which a link's price stays as it is.
        steers: Whether a source splits its demand among its paths. Turn it off beneath a routing protocol.
    """

    gain: Factor = 0.25
    utilisation: PositiveFraction = 0.99
    steers: bool = True

    def switch(self, node: Node, link: Link) -> PricedLink:
        """Returns the controller that sets one link's price."""
        capacity_pps = link.capacity_bps / node.network.packet_bits
        return PricedLink(self, capacity_pps)

    async def source(self, node: Node, flow: Flow) -> None:
        """Probes the demand's paths for their prices, and sets its rate and its split by them."""
        source = PricedSource(node, flow, self.period_s, steers=self.steers)
        async for reply in self.probes(node, flow, source.probe, on_silence=source.forget, on_idle=source.forget):
            source.follow(reply)

    def _suitable_period_s(self, loops: Collection[Loop]) -> float:
        """Prices follow the load and not the queue, so half of the longest round trip is often enough."""
        longest_s = max((loop.round_trip_s for loop in loops), default=0.0)
        return max(super()._suitable_period_s(loops), float(f"{longest_s / 2:.2g}"))

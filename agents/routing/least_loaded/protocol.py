"""The protocol `least-loaded`: the simplest load balancer, whose behaviour under delay has a closed form.

docs/tutorials/lesson-flapping.md derives it. The gain is fixed on purpose: `link-slopes` and `gradient` shorten their
steps when they overshoot.
"""

from collections.abc import Mapping

from netloop.agents.routing.measurement import Measurement
from netloop.agents.routing.protocol import RoutingProtocol
from netloop.emulator.flow import Flow
from netloop.emulator.node import Node
from netloop.topologies.units import Fraction, Gain


class LeastLoaded(RoutingProtocol):
    """Routing for teaching: traffic moves to the least loaded path.

    Attributes:
        gain: The share of the demand that leaves a path in one period, over that path's excess load.
        longest_move: The largest share of the demand that leaves one working path in one period.
    """

    gain: Gain = 0.1
    longest_move: Fraction = 0.01

    async def source(self, node: Node, flow: Flow) -> None:
        """Moves traffic once for each round of measurements."""
        earlier: Mapping[int, Measurement] = {}
        async for links in self.measurements(node, flow):
            repeated = {link for link, measured in links.items() if measured is earlier.get(link)}
            earlier = links
            flow.split(self._next_shares(flow, links, repeated))

    def _next_shares(self, flow: Flow, links: Mapping[int, Measurement], repeated: set[int]) -> list[float]:
        """Returns the split after one step. A path's load is that of its busiest link.

        A working path takes no part while one of its links is `repeated`, which means that its report did not come.
        Acting on one measurement again and again would move the whole demand.
        """
        shares = list(flow.shares)
        loads = {
            path: max(links[link].load for link in crossed)
            for path, crossed in enumerate(flow.links)
            if all(links[link].up for link in crossed)
        }
        if not loads:
            return shares
        reported = [path for path in loads if repeated.isdisjoint(flow.links[path])]
        best = min(reported or loads, key=loads.__getitem__)
        for path, share in enumerate(flow.shares):
            move = 0.0
            if path not in loads:
                move = share
            elif path in reported and flow.demand_pps:
                move = min(share, self.gain * (loads[path] - loads[best]), self.longest_move)
            shares[path] -= move
            shares[best] += move
        return shares

"""Scaled gradient projection with the exact derivative of each link's cost. It uses only the public interface."""

from netloop.agents.routing.protocol import RoutingProtocol
from netloop.emulator.flow import Flow
from netloop.emulator.node import Node
from netloop.topologies.units import Fraction

_LEAST_CAUTION = 0.02


class Gradient(RoutingProtocol):
    """Routing that knows the model of every link: the bound on what measurement can do."""

    gain: Fraction = 0.8  # 1 is Newton's step, if all of a link's traffic takes it
    longest_move: Fraction = 0.05  # of the demand, off one path in one period

    async def source(self, node: Node, flow: Flow) -> None:
        caution, last_moves = 0.5, [0.0] * len(flow.paths)
        async for links in self.measurements(node, flow):
            first, second = self.link_slopes(list(links.values()))
            slopes = dict(zip(links, first, strict=True))
            stiffness = {
                link: max(curve * max(links[link].offered_pps, flow.demand_pps), slopes[link])  # a cost may be straight
                for link, curve in zip(links, second, strict=True)
            }
            lengths = [sum(slopes[link] for link in path) for path in flow.links]
            best, moves = lengths.index(min(lengths)), [0.0] * len(lengths)
            for path, (length, share) in enumerate(zip(lengths, flow.shares, strict=True)):
                if (excess := length - lengths[best]) > 0:
                    newton = excess / (
                        sum(stiffness[link] for link in {*flow.links[path]} ^ {*flow.links[best]}) or excess
                    )
                    up = all(links[link].up for link in flow.links[path])
                    moves[path] = -min(share, caution * self.gain * newton, self.longest_move) if up else -share
            moves[best] = -sum(moves)
            if agreement := sum(now * before for now, before in zip(moves, last_moves, strict=True)):
                caution = min(1.2 * caution, 1.0) if agreement > 0 else max(0.7 * caution, _LEAST_CAUTION)
            last_moves = moves
            flow.split([share + move for share, move in zip(flow.shares, moves, strict=True)])

"""Routing that measures no load, to compare controllers with. Like any routing, it leaves links that fail."""

from abc import abstractmethod
from collections.abc import Iterable, Sequence

from netloop.agents.routing.baselines.link_state import link_state_agents, usable_as_links_change
from netloop.agents.routing.protocol import RoutingProtocol
from netloop.emulator.flow import Flow
from netloop.emulator.node import Agent, Node
from netloop.topologies.network import Network


class _FewestHops(RoutingProtocol):
    @abstractmethod
    def weights(self, shortest: Sequence[bool]) -> Sequence[float]: ...

    def overlay(self, network: Network) -> Iterable[Agent]:
        return link_state_agents(network, self.period_s)

    async def source(self, node: Node, flow: Flow) -> None:
        async for usable in usable_as_links_change(node, flow):
            hops = [len(path) if kept else float("inf") for path, kept in zip(flow.paths, usable, strict=True)]
            flow.split(self.weights([count == min(hops) for count in hops]))


class Shortest(_FewestHops):
    """All of each demand on its path of fewest hops."""

    def weights(self, shortest: Sequence[bool]) -> Sequence[float]:
        return [path == shortest.index(True) for path in range(len(shortest))]


class Ecmp(_FewestHops):
    """Each demand split evenly among its paths of fewest hops."""

    def weights(self, shortest: Sequence[bool]) -> Sequence[float]:
        return shortest

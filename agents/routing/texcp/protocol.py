"""The protocol `texcp`: its options, and where its agents run."""

from collections.abc import Iterator
from typing import Literal

from netloop.agents.routing.protocol import RoutingProtocol
from netloop.agents.routing.texcp.balancer import AdaptedBalancer, PaperBalancer
from netloop.agents.routing.texcp.feedback import Feedback
from netloop.agents.routing.texcp.ingress import Ingress
from netloop.agents.routing.texcp.messages import INGRESS_ROLE, ROUTER_ROLE
from netloop.agents.routing.texcp.router import Router
from netloop.emulator.bus.messages import Address
from netloop.emulator.node import Agent, Node
from netloop.topologies.errors import InputError
from netloop.topologies.network import Network
from netloop.topologies.scenario import Scenario
from netloop.topologies.units import Factor, Fraction

_MAX_REPORTS = 100


class Texcp(RoutingProtocol):
    """Traffic engineering by TeXCP, which balances the utilisation of each demand's paths.

    Attributes:
        cost: The cost by which a run is scored. It does not change what the agents do.
        balancer: "paper" is the paper's load balancer. "adapted" takes relative steps, on a norm of the path's loads.
        gain: The factor of the load balancer's steps. The default is 3, or 1 with the paper's balancer.
        epsilon: The term that lets the least utilised path gain traffic when it has none. The default is 0.5, or 0.01
            with the paper's balancer.
        feedback: Whether the routers' feedback limits how fast traffic moves onto a link.
        alpha: The part of a link's spare capacity that the feedback gives out in one step.
        reports: How many reports a router sends in one period.
    """

    cost: str = "mlu"
    balancer: Literal["adapted", "paper"] = "adapted"
    gain: Factor | None = None
    epsilon: Fraction | None = None
    feedback: bool = True
    alpha: Fraction = 0.4
    reports: int = 3

    def overlay(self, network: Network) -> Iterator[Agent]:
        """Yields the ingresses of the demands that have a choice of paths, and the routers on those paths."""
        steered = [path for paths in network.paths.values() if len(paths) > 1 for path in paths]
        for name in dict.fromkeys(name for path in steered for name in path[:-1]):
            yield Agent(Address(name, ROUTER_ROLE), self._router)
        for name in dict.fromkeys(path[0] for path in steered):
            yield Agent(Address(name, INGRESS_ROLE), self._ingress)

    async def _router(self, node: Node) -> None:
        await Router(node, self.period_s, self.reports).run()

    async def _ingress(self, node: Node) -> None:
        feedback = Feedback(self.alpha, len(node.network.links)) if self.feedback else None
        await Ingress(node, self.period_s, self.reports, self._balancer(), feedback).run()

    def _balancer(self) -> PaperBalancer:
        if self.balancer == "paper":
            return PaperBalancer(self.gain or 1.0, self.epsilon or 0.01)
        return AdaptedBalancer(self.gain or 3.0, self.epsilon or 0.5)

    def _restarts_for(self, key: str) -> bool:
        return True

    def _options_in_use(self, network: Network) -> dict[str, object]:
        balancer = self._balancer()
        return super()._options_in_use(network) | {"gain": balancer.gain, "epsilon": balancer.epsilon}

    def check(self, scenario: Scenario) -> list[str]:
        """Raises InputError if an option is out of its range."""
        if not 1 <= self.reports <= _MAX_REPORTS:
            problem = f"a router cannot send {self.reports} reports in a period. Give 1 to {_MAX_REPORTS}."
            raise InputError(problem, "protocol.reports")
        if self.epsilon == 0:
            problem = "with 0, a path that has no traffic could never gain any. Give a share above 0, or leave it out."
            raise InputError(problem, "protocol.epsilon")
        if self.alpha == 0:
            problem = "with 0, the feedback would let no traffic move. Give a share above 0, such as 0.4."
            raise InputError(problem, "protocol.alpha")
        return super().check(scenario)

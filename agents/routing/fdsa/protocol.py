"""Finite-difference stochastic approximation (section 2.2 of the routing paper), in the manner of MATE."""

from collections.abc import Iterable

from netloop.agents.routing.fdsa.finite_differences import FiniteDifferences
from netloop.agents.routing.protocol import RoutingProtocol
from netloop.agents.routing.spsa.agents import SummedCostSource, summed_cost_overlay
from netloop.emulator.flow import Flow
from netloop.emulator.node import Agent, Node
from netloop.topologies.network import Network
from netloop.topologies.scenario import Scenario
from netloop.topologies.units import Factor, Fraction


class Fdsa(RoutingProtocol):
    """Multipath routing by finite differences of summed costs, which probes one path at a time.

    A step takes two periods for each path.

    Attributes:
        perturbation: The largest change that a probe makes to its path's weight, as a fraction of the demand.
        step: The typical size of a path's first step, as a fraction of the demand.
        alpha: The exponent by which the steps decrease.
    """

    perturbation: Factor = 0.1
    step: Fraction = 0.06
    alpha: Fraction = 0.602

    def check(self, scenario: Scenario) -> list[str]:
        """Also warns of a perturbation or a step with which the method cannot work."""
        warnings = super().check(scenario)
        if self.perturbation > 1:
            warnings.append('protocol.perturbation is more than the whole demand. Write a share, such as "10%"')
        if not self.step:
            warnings.append("protocol.step is 0, so the sources will probe but never move")
        return warnings

    def overlay(self, network: Network) -> Iterable[Agent]:
        """Returns the measuring agents, with monitors that report summed costs."""
        return summed_cost_overlay(self, network)

    def _restarts_for(self, key: str) -> bool:
        return True

    async def source(self, node: Node, flow: Flow) -> None:
        """Measures how much a probe of each path raises the cost, steps against those rises, and repeats."""
        paths = len(flow.paths)
        if paths > 1:
            method = FiniteDifferences(
                paths, node.random, perturbation=self.perturbation, step=self.step, alpha=self.alpha
            )
            await SummedCostSource(node, flow, self.period_s, method, two_sided=True).run()

"""Multipath routing by simultaneous perturbation stochastic approximation."""

from collections.abc import Iterable
from functools import partial
from typing import Annotated, Literal

from netloop.agents.routing.overlay import overlay_agents
from netloop.agents.routing.protocol import RoutingProtocol
from netloop.agents.routing.spsa.link_agents import SlopeReporter, steer_by_slopes
from netloop.agents.routing.spsa.total_agents import CostReporter, TotalSource
from netloop.agents.routing.spsa.total_descent import Gains
from netloop.emulator.flow import Flow
from netloop.emulator.node import Agent, Node
from netloop.topologies.network import Network
from netloop.topologies.scenario import Scenario
from netloop.topologies.units import Factor, Fraction, Ratio, Seconds


class Spsa(RoutingProtocol):
    """Multipath routing from measured link costs, by simultaneous perturbation."""

    feedback: Literal["link", "total"] = "link"
    perturbation: Annotated[float, Ratio(positive=True, most=1)] = 0.005
    # The rest are for feedback = "total", and have the paper's values.
    steps: Literal["decreasing", "constant"] = "decreasing"
    a: Factor = 15.0
    stability: Annotated[float, Ratio()] = 100.0
    alpha: Fraction = 0.602
    constant_a: Factor = 0.15
    c: Factor = 75.0
    gamma: Fraction = 0.101
    resets_s: tuple[Seconds, ...] = ()
    # The paper gives its gains no unit. These take them to packets a second.
    step_scale: Factor = 80.0
    perturbation_scale: Factor = 1.5

    def overlay(self, network: Network) -> Iterable[Agent]:
        if self.feedback == "total":
            return overlay_agents(network, self.period_s, 0.0, self.monitors, partial(CostReporter, self.link_cost))
        # Slopes need not line up with the sources' periods. Sent midway, they never race a source's step.
        return overlay_agents(
            network,
            self.period_s,
            0.5,
            self.monitors,
            partial(SlopeReporter, self.link_cost if self.cost_function else None),
        )

    async def source(self, node: Node, flow: Flow) -> None:
        if len(flow.paths) == 1:
            return
        if self.feedback == "link":
            await steer_by_slopes(node, flow, self.period_s, self.perturbation)
        else:
            await TotalSource(node, flow, self.period_s, self._gains(), self.resets_s).run()

    def check(self, scenario: Scenario) -> list[str]:
        plain = Spsa(
            name=self.name,
            period_s=self.period_s,
            cost=self.cost,
            monitors=self.monitors,
            perturbation=self.perturbation,
        )
        warnings = super().check(scenario)
        if self.feedback == "link" and self != plain:
            warnings.append('gains and resets are unused: they are for feedback = "total"')
        if self.feedback == "total" and self.perturbation != Spsa.perturbation:
            warnings.append('protocol.perturbation is unused: with feedback = "total", c sets it')
        if self.feedback == "total" and self.cost_function:
            warnings.append(
                'feedback = "total" takes a packet to cost 1 at most, as in the paper, and clips larger rises. '
                'With another cost, use feedback = "link"'
            )
        return warnings

    def _gains(self) -> Gains:
        c = self.perturbation_scale * self.c
        if self.steps == "constant":
            return Gains(self.step_scale * self.constant_a, 0.0, 0.0, c, 0.0)
        return Gains(self.step_scale * self.a, self.stability, self.alpha, c, self.gamma)

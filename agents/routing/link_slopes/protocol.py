"""The options of the protocol `link-slopes`, and the choice of its agents."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Annotated

from netloop.agents.routing.link_slopes.agents import SlopeReporter, steer_by_slopes
from netloop.agents.routing.link_slopes.load_table import LoadReporter
from netloop.agents.routing.link_slopes.mlu_source import steer_by_loads
from netloop.agents.routing.placement import overlay_agents
from netloop.agents.routing.protocol import RoutingProtocol
from netloop.emulator.flow import Flow
from netloop.emulator.node import Agent, Node
from netloop.topologies.network import Network
from netloop.topologies.units import Ratio

PerturbationSize = Annotated[float, Ratio(positive=True, maximum=1)]  # as a fraction of the demand


class LinkSlopes(RoutingProtocol):
    """Multipath routing by gradient projection, on the measured slope of each link's cost.

    Attributes:
        perturbation: The size of the random changes that keep the links' loads moving, as a fraction of the demand.
            The cost "mlu" needs none, and ignores it.
    """

    perturbation: PerturbationSize = 0.005

    def overlay(self, network: Network) -> Iterable[Agent]:
        """Returns the measuring agents, with monitors that report slopes, or loads for the cost "mlu"."""
        if self.cost == "mlu":
            return overlay_agents(
                network,
                self.period_s,
                phase=0.0,
                max_monitors=self.monitors,
                make_reporter=LoadReporter,
                repeats_polls=True,  # a step needs a measurement of the last period alone
            )
        reporter = partial(SlopeReporter, self.link_cost if self.cost_function else None)
        # Slopes need not line up with the sources' periods. They are sent midway, so they never race a source's step.
        return overlay_agents(network, self.period_s, phase=0.5, max_monitors=self.monitors, make_reporter=reporter)

    async def source(self, node: Node, flow: Flow) -> None:
        """Steers the demand by the slopes, unless it has only one path."""
        await steer(self, node, flow, lambda: self.perturbation)

    def _options_in_use(self, network: Network) -> dict[str, object]:
        options = super()._options_in_use(network)
        if self.cost == "mlu":
            del options["perturbation"]
        return options


async def steer(protocol: RoutingProtocol, node: Node, flow: Flow, perturbation: Callable[[], float]) -> None:
    """The source of `link-slopes`, for the protocol's cost and period. `perturbation` returns the present size."""
    if len(flow.paths) == 1:
        return
    if protocol.cost == "mlu":
        await steer_by_loads(node, flow, protocol.period_s)
    else:
        await steer_by_slopes(node, flow, protocol.period_s, perturbation)

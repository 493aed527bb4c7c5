"""The options of the protocol `central`, and the choice of its agents."""

import math
from collections.abc import Iterable
from typing import Self

from netloop.agents.routing.central.controller import Controller
from netloop.agents.routing.central.router import Router, router_address
from netloop.agents.routing.protocol import RoutingProtocol
from netloop.emulator.bus.messages import Address
from netloop.emulator.node import Agent, Node
from netloop.topologies.errors import quoted
from netloop.topologies.network import Network
from netloop.topologies.scenario import Scenario
from netloop.topologies.toml_reader import Document
from netloop.topologies.units import Delay, Duration
from netloop.topologies.validation import ScenarioChecker, validate_timer


class Central(RoutingProtocol):
    """Central traffic engineering: one node solves a linear program for the least load on the busiest link.

    Attributes:
        cost: What the run is scored by. The controller always minimises the busiest link's load.
        at: The controller's node. The default is the one with the most links.
        interval_s: The time from one solution to the next. The default is the period.
        solve_time_s: The emulated time that solving takes.
        window_s: Routers report each demand's mean over this time. By default, they report its present rate.
    """

    cost: str = "mlu"
    at: str | None = None
    interval_s: Duration | None = None
    solve_time_s: Delay = 0.0
    window_s: Duration | None = None

    def overlay(self, network: Network) -> Iterable[Agent]:
        """Yields a router for each node, and the controller."""
        if not network.paths:
            return
        address = Address(self._controller_node(network), "controller")
        # Routers report once a period, or a little more often, so that a report comes just before each solution.
        interval_s = self.interval_s or self.period_s
        reports_per_interval = math.ceil(round(interval_s / self.period_s, 9)) or 1
        report_s = interval_s / reports_per_interval
        reports_per_window = max(round((self.window_s or 0.0) / report_s), 1)

        async def run_router(node: Node) -> None:
            await Router(node, address, report_s, reports_per_window).run()

        for name in network.nodes:
            yield Agent(router_address(name), run_router)
        yield Agent(address, Controller(report_s, reports_per_interval, self.solve_time_s).run)

    def fitted_to(self, scenario: Scenario, document: Document) -> tuple[Self, list[str]]:
        """Returns the protocol unchanged, with a note that names the controller's node if the scenario does not."""
        if self.at is not None:
            return self, []
        return self, [f"the controller at {quoted(self._controller_node(scenario.network))} (protocol.at)"]

    def check(self, scenario: Scenario) -> list[str]:
        """Raises InputError if the controller's node does not exist, or its interval is too short.

        It warns of TCP demands with no rate and of limited hosts, as the controller needs a rate for each demand.
        """
        validate_timer(scenario, self.interval_s or self.period_s, "protocol.interval")
        if self.at is not None:
            ScenarioChecker(scenario).node(self.at, "protocol.at")
        warnings = super().check(scenario)
        if any(demand.is_uncapped for demand in scenario.tcp_demands.values()):
            warnings.append(
                "central plans for the demands' rates, so it takes TCP with no rate to want all that its paths can "
                "carry. Give such a demand a rate, or use a protocol that measures loads, such as link-slopes"
            )
        if scenario.host_demands and any(protocol.limits_rates for protocol in scenario.protocols):
            warnings.append(
                "central takes a real host that a rate controller limits to want its cap, or all that its paths can "
                "carry, even while it is idle. Use a protocol that measures loads, such as link-slopes"
            )
        return warnings

    def _restarts_for(self, key: str) -> bool:
        return True

    def _options_in_use(self, network: Network) -> dict[str, object]:
        return super()._options_in_use(network) | {"interval": self.interval_s or self.period_s}

    def _controller_node(self, network: Network) -> str:
        return network.best_connected_node() if self.at is None else self.at

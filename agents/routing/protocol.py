"""The base of routing protocols: one agent for each demand, which splits it among its paths."""

import inspect
from abc import abstractmethod
from collections.abc import AsyncIterator, Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Annotated, Self

import numpy as np

from netloop.agents import user_file
from netloop.agents.protocol import Protocol
from netloop.agents.routing import cost_functions
from netloop.agents.routing.link_costs import LinkCosts, PathMatrix
from netloop.agents.routing.overlay import Measurement, overlay_agents, source_address
from netloop.agents.routing.relay import Relay, measurements
from netloop.agents.routing.scoring.optimum import LEAST_CONVEX_PPS
from netloop.agents.routing.scoring.scaling import scale_for_load
from netloop.agents.scoring.evaluator import Evaluator
from netloop.emulator.flow import Flow
from netloop.emulator.node import Agent, Node
from netloop.topologies.errors import InputError, quoted, suggestion
from netloop.topologies.network import Network
from netloop.topologies.scenario import Scenario
from netloop.topologies.schema import Between


class RoutingProtocol(Protocol):
    """Subclass it and write `source`. Runs are then scored against the exact optimum."""

    cost: str = "paper"
    monitors: Annotated[int, Between(1)] | None = None

    @classmethod
    def check_definition(cls, name: str) -> None:
        """Raises InputError unless `source` is a coroutine function that takes a node and a flow."""
        if not inspect.iscoroutinefunction(cls.source):
            raise InputError(f"{name}.source is an agent. Begin it with `async def`.")
        try:
            inspect.signature(cls.source).bind("self", "node", "flow")
        except TypeError:
            raise InputError(
                f"{name}.source has the wrong arguments. Write `async def source(self, node, flow)`."
            ) from None

    @abstractmethod
    async def source(self, node: Node, flow: Flow) -> None:
        """The agent of one demand. It steers with `flow.split`."""

    def measurements(self, node: Node, flow: Flow) -> AsyncIterator[Mapping[int, Measurement]]:
        """About once a period, the newest measurement of each link on the flow's paths, by the link's number."""
        return measurements(node, flow, self.period_s)

    def link_cost(self, measured: Measurement) -> float:
        """What the link cost while it was measured."""
        if not self.cost_function:
            return measured.dropped_pps + measured.utilisation**2  # equation 12
        return float(self.cost_function(np.array(measured.load), np.array(measured.capacity_pps)))

    def link_slopes(self, measured: Sequence[Measurement]) -> tuple[list[float], list[float]]:
        """The exact first and second derivatives of these links' costs, at their measured loads."""
        _, _, offered_pps, _, capacity_pps, up, buffer = np.array(measured, float).T
        first, second = LinkCosts(capacity_pps, buffer, up > 0, 0 * buffer, self.cost_function).derivatives(offered_pps)
        return first.tolist(), second.tolist()

    def overlay(self, network: Network) -> Iterable[Agent]:
        """The agents that measure links for the sources."""
        return overlay_agents(network, self.period_s, 0.0, self.monitors, Relay)

    def agents(self, network: Network) -> Iterable[Agent]:
        yield from self.overlay(network)
        for demand in network.paths:
            yield Agent(source_address(network, demand), partial(self._source, demand=demand))

    @cached_property
    def cost_function(self) -> cost_functions.Function | None:
        """None for the paper's cost."""
        if ".py:" in self.cost:
            return np.vectorize(user_file.load_function(self.cost), otypes=[float])
        return cost_functions.NAMED.get(self.cost)

    def with_files_located(self, locate: Callable[[str, str], Path]) -> Self:
        file, _, name = self.cost.rpartition(":")
        return (
            replace(self, cost=f"{locate('protocol.cost', file).absolute()}:{name}") if file.endswith(".py") else self
        )

    def portable(self) -> tuple[Self, Mapping[str, bytes]]:
        if ".py:" not in self.cost:
            return self, {}
        return replace(self, cost=Path(self.cost).name), user_file.load(Path(self.cost.rpartition(":")[0])).sources

    def check(self, scenario: Scenario) -> list[str]:
        if function := self.cost_function:
            costs = function(
                np.linspace(0, 2, 201),
                np.full(201, scenario.network.links[0].capacity_bps / scenario.network.packet_bits),
            )
            if (
                not np.isfinite(costs).all()
                or min(np.diff(costs).min(), np.diff(costs, 2).min()) < -1e-9 * np.abs(costs).max()
            ):
                raise InputError(
                    "a link's cost must be finite, rising and convex, for loads above 1 too.", "protocol.cost"
                )
            return []
        if self.cost != "paper":
            mend = suggestion(self.cost, ["paper", *cost_functions.NAMED, "file.py:function"])
            raise InputError(f"{quoted(self.cost)} is not known. {mend}", "protocol.cost")
        slow = any(
            link.capacity_bps < LEAST_CONVEX_PPS * scenario.network.packet_bits for link in scenario.network.links
        )
        return ["the cost is not convex on links of under 2 packets a second, so the optimum may be a local one"] * slow

    def scale_for_load(self, network: Network, demands_bps: Sequence[float], load: float) -> float:
        """By the paper's cost always, so that all routing protocols and costs get the same demands."""
        costs = LinkCosts.of(network.links, network.packet_bits)
        return scale_for_load(PathMatrix.of(network), costs, np.array(demands_bps) / network.packet_bits, load)

    def evaluator(self, scenario: Scenario) -> Evaluator:
        from netloop.agents.routing.scoring.evaluator import RoutingEvaluator  # not for node processes

        return RoutingEvaluator(scenario, self.cost_function)

    async def _source(self, node: Node, demand: str) -> None:
        await self.source(node, node.flows[demand])

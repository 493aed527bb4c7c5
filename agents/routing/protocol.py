"""`RoutingProtocol`, the base class of protocols that split each demand among its paths."""

import inspect
from collections.abc import AsyncIterator, Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Annotated, ClassVar, Self

import numpy as np

from netloop.agents import user_file
from netloop.agents.protocol import Protocol
from netloop.agents.routing import cost_functions
from netloop.agents.routing.cost_functions import CostFunction
from netloop.agents.routing.fallback import fallback_agents
from netloop.agents.routing.link_costs import MIN_CONVEX_CAPACITY_PPS
from netloop.agents.routing.measurement import Measurement
from netloop.agents.routing.placement import overlay_agents
from netloop.agents.routing.relay import RelayReporter, measurement_rounds
from netloop.agents.routing.slope_cache import SlopeCache
from netloop.agents.scoring.evaluator import Evaluator
from netloop.agents.signatures import takes_arguments
from netloop.agents.source_address import source_address
from netloop.emulator.bus.messages import Address
from netloop.emulator.flow import Flow
from netloop.emulator.node import Agent, Node
from netloop.topologies.errors import InputError, quoted, suggestion
from netloop.topologies.network import Network
from netloop.topologies.scenario import Scenario
from netloop.topologies.schema import Between

_KEYS_THAT_PLACE_AGENTS = ("monitors", "recompute_paths")


class RoutingProtocol(Protocol):
    """The base class of a multipath routing protocol, in which one agent for each demand splits it among its paths.

    Subclass it and write `source`. The base class provides the agents that measure the links, and scores each run
    against the exact optimum. Options are declared as for any `Protocol`.

    Attributes:
        cost: The cost of a link, whose sum over all links is to be minimised. "paper" is the link's drops a second plus
            its utilisation squared. The others are "delay", "fortz-thorup", and `file.py:function` for your own
            `function(load, capacity_pps)`, which must be finite, rising and convex. With "mlu", the aim is the least
            load on the busiest link, and a link's cost is a smooth stand-in for that.
        monitors: The most overlay nodes that poll links. The default is 8, or more in a very large network.
        recompute_paths: Whether a demand whose paths have all failed takes the shortest working path meanwhile.
        measures_all_links: Whether `measurements` yields every link of the network, as a source that adds paths needs.
            The class sets this; it is not a key.

    Example:
        ```python
        class LeastLoaded(netloop.RoutingProtocol):
            "Moves a little traffic each period to the path whose links are least loaded."

            step: netloop.Fraction = 0.02

            async def source(self, node, flow):
                async for links in self.measurements(node, flow):
                    lengths = [sum(links[link].load for link in path) for path in flow.links]
                    moved = [share - self.step * length for share, length in zip(flow.shares, lengths)]
                    flow.split(netloop.project(moved, [True] * len(moved)))
        ```
    """

    cost: str = "paper"
    monitors: Annotated[int, Between(1)] | None = None
    recompute_paths: bool = False

    measures_all_links: ClassVar[bool] = False
    _scored_options: ClassVar[tuple[str, ...]] = ("cost",)

    async def source(self, node: Node, flow: Flow) -> None:
        """The agent of one demand, which steers the demand's traffic with `flow.split`.

        It starts with the run, and starts afresh when its node restarts after a crash. If it returns, the traffic keeps
        its last split. An exception ends the run. Leave it out if the agents of `overlay` steer the flows themselves.

        Args:
            node: The node at which the demand starts, with this agent's clock, inbox and random generator.
            flow: The demand's traffic. At the start of the run, all of it is on the first path, unless the scenario
                gives another split.
        """

    def measurements(self, node: Node, flow: Flow) -> AsyncIterator[Mapping[int, Measurement]]:
        """Yields, about once a period, the newest measurement of each link on the flow's paths, by link number.

        Use it in `source`, with `async for`. It takes its reports out of `node.inbox`, and leaves all other messages.

        If a link's report is lost or late, its previous measurement is repeated, and a link that has never been
        reported looks idle. While no report arrives at all, nothing is yielded. For a demand to which the scenario
        gives a single path, the iteration ends at once, unless the class sets `measures_all_links`.
        """
        return measurement_rounds(node, flow, self.period_s, all_links=self.measures_all_links)

    def link_cost(self, measured: Measurement) -> float:
        """Returns what a link cost while it was measured, by the cost that the option `cost` selects."""
        if not self.cost_function:
            return measured.dropped_pps + measured.utilisation**2  # equation 12 of the routing paper
        return float(self.cost_function(np.array(measured.load), np.array(measured.capacity_pps)))

    def link_slopes(self, measured: Sequence[Measurement]) -> tuple[list[float], list[float]]:
        """Returns the first derivatives and the second derivatives of these links' costs, at their measured loads.

        Both lists are in the order of `measured`, and are with respect to offered traffic in packets a second. They
        come from a model and not from measured drops: the paper's cost takes each link to be an M/M/1/K queue, behind
        the measurement's `random_loss`.
        """
        return self._slope_cache.derivatives(measured)

    @cached_property
    def _slope_cache(self) -> SlopeCache:
        return SlopeCache(self.cost_function)

    def overlay(self, network: Network) -> Iterable[Agent]:
        """Returns the agents that measure links for the sources.

        The default ones poll each link once a period, and feed `measurements`. Override it to run your own instead, and
        read their messages from `node.inbox` in `source`.
        """
        return overlay_agents(
            network,
            self.period_s,
            phase=0.0,
            max_monitors=self.monitors,
            make_reporter=RelayReporter,
            all_links=self.measures_all_links,
        )

    def agents(self, network: Network) -> Iterable[Agent]:
        """Yields the agents of `overlay`, then those of `source` and `recompute_paths` where the protocol uses them."""
        yield from self.overlay(network)
        if self._overrides("source"):
            for demand in network.paths:
                yield Agent(source_address(network, demand), partial(self._source, demand=demand))
        if self.recompute_paths:
            yield from fallback_agents(network, self.period_s)

    @property
    def splits_demands(self) -> bool:
        """True, as that is a routing protocol's job."""
        return True

    def source_address(self, network: Network, demand: str) -> Address:
        """Returns the address of the agent that runs `source` for the demand of this name."""
        return source_address(network, demand)

    def _restarts_for(self, key: str) -> bool:
        return key in _KEYS_THAT_PLACE_AGENTS or super()._restarts_for(key)

    def _options_in_use(self, network: Network) -> dict[str, object]:
        options = super()._options_in_use(network)
        return {key: value for key, value in options.items() if key not in _KEYS_THAT_PLACE_AGENTS}

    @classmethod
    def _overrides(cls, method: str) -> bool:
        return getattr(cls, method) is not getattr(RoutingProtocol, method)

    async def _source(self, node: Node, demand: str) -> None:
        await self.source(node, node.flows[demand])

    @cached_property
    def cost_function(self) -> CostFunction | None:
        """The function of arrays that the option `cost` names. It is None for the paper's cost, which needs drops."""
        if ".py:" in self.cost:
            return np.vectorize(user_file.load_function(self.cost), otypes=[float])
        return cost_functions.BY_NAME.get(self.cost)

    def with_files_located(self, locate: Callable[[str, str], Path]) -> Self:
        """Returns the protocol with the file of a user's cost function, if it has one, named by its absolute path."""
        file, _, function_name = self.cost.rpartition(":")
        if not file.endswith(".py"):
            return self
        return replace(self, cost=f"{locate('protocol.cost', file).absolute()}:{function_name}")

    def portable(self) -> tuple[Self, Mapping[str, bytes]]:
        """Returns the protocol with the file of a user's cost function named without its folder, and its sources."""
        if ".py:" not in self.cost:
            return self, {}
        file, _, _ = self.cost.rpartition(":")
        return replace(self, cost=Path(self.cost).name), user_file.load(Path(file)).sources

    @classmethod
    def check_definition(cls, name: str) -> None:
        """Raises InputError unless `source` is a coroutine function that takes a node and a flow."""
        if not any(map(cls._overrides, ("source", "overlay", "agents"))):
            raise InputError(f"{name} lacks the method source. Add it.")
        if not inspect.iscoroutinefunction(cls.source):
            raise InputError(f"{name}.source is an agent. Begin it with `async def`.")
        if not takes_arguments(cls.source, 3):
            raise InputError(f"{name}.source has the wrong arguments. Write `async def source(self, node, flow)`.")

    def check(self, scenario: Scenario) -> list[str]:
        """Raises InputError if the cost is unknown or not convex. Warns of links too slow for the paper's cost."""
        network = scenario.network
        if self.cost_function:
            _check_convex(self.cost_function, network.links[0].capacity_bps / network.packet_bits)
            return []
        if self.cost != "paper":
            fix = suggestion(self.cost, ["paper", *cost_functions.BY_NAME, "file.py:function"])
            raise InputError(f"{quoted(self.cost)} is not known. {fix}", "protocol.cost")
        if any(link.capacity_bps < MIN_CONVEX_CAPACITY_PPS * network.packet_bits for link in network.links):
            return ["the cost is not convex on links of under 2 packets a second, so the optimum may be a local one"]
        return []

    # The next three methods import from scoring/ when they are called, so that node processes never load it.

    def scale_for_load(self, network: Network, demands_bps: Sequence[float], load: float) -> float:
        """Returns the factor for the demands at which the optimal routing offers its busiest link this load.

        It always uses the paper's cost, so that `traffic.load` gives every routing protocol and cost the same demands.
        """
        from netloop.agents.routing.scoring.scaling import scale_for_load

        return scale_for_load(network, demands_bps, load)

    def peak_least_mlu(self, network: Network, matrices_bps: Iterable[Sequence[float]]) -> float:
        """Returns the highest of the matrices' least MLUs, when each demand may be split in any way over its paths."""
        from netloop.agents.scoring.peak_mlu import peak_least_mlu

        return peak_least_mlu(network, matrices_bps)

    def evaluator(self, scenario: Scenario) -> Evaluator:
        """Returns an evaluator that scores a run against the exact optimum of the selected cost."""
        from netloop.agents.routing.scoring.selection import routing_evaluator

        return routing_evaluator(scenario, self.cost_function)


def _check_convex(function: CostFunction, capacity_pps: float) -> None:
    """Raises InputError unless the cost is finite, rising and convex at a grid of loads from 0 to 2."""
    loads = np.linspace(0, 2, 201)
    costs = function(loads, np.full(len(loads), capacity_pps))
    if np.isfinite(costs).all():
        rounding = 1e-9 * np.abs(costs).max()
        rising = np.diff(costs).min() >= -rounding
        convex = np.diff(costs, 2).min() >= -rounding
        if rising and convex:
            return
    raise InputError("a link's cost must be finite, rising and convex, for loads above 1 too.", "protocol.cost")

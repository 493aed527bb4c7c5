"""`RoutingPolicy` and `RatePolicy`, the base classes that make a protocol of a trained policy."""

import inspect
from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import fields, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, ClassVar, Self

from numpy.typing import ArrayLike, NDArray

from netloop.agents.learning import weights as weights_file
from netloop.agents.learning.knowledge import Knowledge, demand_capacity_pps, links_on_paths
from netloop.agents.learning.layout import Layout, Vector, checked_action
from netloop.agents.learning.learner import Learner, run_learner
from netloop.agents.learning.reporters import run_meter, run_source
from netloop.agents.protocol import Protocol
from netloop.agents.rate.loops import PathLinks
from netloop.agents.rate.protocol import RateProtocol
from netloop.agents.routing.protocol import RoutingProtocol
from netloop.agents.signatures import takes_arguments
from netloop.agents.source_address import source_address
from netloop.emulator.bus.messages import Address
from netloop.emulator.flow import Flow
from netloop.emulator.node import Agent, Node
from netloop.topologies.errors import InputError
from netloop.topologies.network import Network
from netloop.topologies.scenario import Scenario
from netloop.topologies.validation import ScenarioChecker

_OWN_OPTIONS = ("weights", "per_demand", "at")


class Policy(Protocol):
    """What `RoutingPolicy` and `RatePolicy` share: their options, and their agents.

    Attributes:
        weights: A file that the policy needs, such as "policy.npz". It is looked for as any file of a scenario is, and
            then beside the class. Run folders, containers and sweeps get a copy, whose path is `self.weights`.
        per_demand: Whether each demand has a learner of its own, at its source, as in `netloop.envs.make_parallel`.
            By default, one learner controls them all.
        at: The node of a learner that controls all demands. The default is the one with the most links.
    """

    weights: str | None = None
    per_demand: bool = False
    at: str | None = None

    name_in_list: ClassVar[str] = "policy"  # so that every policy draws the random numbers that its environment did

    @abstractmethod
    def act(self, observation: Vector, learner: Learner) -> ArrayLike:
        """Returns the action for an observation. Both are as in the environment on which the policy was trained."""

    def with_files_located(self, locate: Callable[[str, str], Path]) -> Self:
        """Returns the protocol with its weights named by an absolute path. They may also lie beside its class."""
        located = super().with_files_located(locate)
        if self.weights is None:
            return located
        file = weights_file.located(self.weights, locate(weights_file.KEY, self.weights), type(self))
        return replace(located, weights=str(file))

    def portable(self) -> tuple[Self, Mapping[str, bytes]]:
        """Returns the protocol with its weights named without their folder, and their content among its files."""
        portable, files = super().portable()
        if self.weights is None:
            return portable, files
        name = Path(self.weights).name
        return replace(portable, weights=name), {**files, name: weights_file.read_file(self.weights)}

    @classmethod
    def check_definition(cls, name: str) -> None:
        """Raises InputError if `act` has the wrong form, or if an option is set in a way that would have no effect."""
        if not takes_arguments(cls.act, 3) or inspect.iscoroutinefunction(cls.act):
            raise InputError(f"{name}.act has the wrong form. Write `def act(self, observation, learner)`.")
        for option in fields(cls):
            value = getattr(cls, option.name, option.default)
            if value != option.default:
                line = f"{option.name}: {type(value).__name__} = {value!r}"
                raise InputError(f"{name} sets the option {option.name} without its type. Write `{line}`.")

    def check(self, scenario: Scenario) -> list[str]:
        """Raises InputError if there is no demand, if `at` is no node, or if the weights cannot be read."""
        if not scenario.demands:
            raise InputError("a policy controls demands, and there are none. Add one.", "demands")
        if self.at is not None:
            ScenarioChecker(scenario).node(self.at, "protocol.at")
        if self.weights is not None:
            weights_file.read_arrays(self.weights)
        return super().check(scenario)

    def _restarts_for(self, key: str) -> bool:
        return key in _OWN_OPTIONS or super()._restarts_for(key)

    def _options_in_use(self, network: Network) -> dict[str, object]:
        options = super()._options_in_use(network)
        return {key: value for key, value in options.items() if key not in _OWN_OPTIONS}

    @abstractmethod
    def _paths(self, network: Network) -> PathLinks:
        """Returns the paths that each demand may use."""

    @abstractmethod
    def _apply(self, flow: Flow, capacity_pps: float, values: Sequence[float]) -> None:
        """Carries out the part of an action that is for this flow."""

    def _layouts(self, network: Network) -> dict[Address, Layout]:
        """Returns each learner's layout, by its address."""
        paths = self._paths(network)
        path_count = max(map(len, paths.values()))
        if self.per_demand:
            return {
                Address(network.paths[demand][0][0], f"learner {demand}"): Layout(
                    (demand,), path_count, links=(), routes=self.splits_demands
                )
                for demand in paths
            }
        address = Address(self.at or network.best_connected_node(), "learner")
        return {address: Layout(tuple(paths), path_count, links_on_paths(paths, tuple(paths)), self.splits_demands)}

    def _learning_agents(self, network: Network) -> Iterator[Agent]:
        """Yields each learner with the sources of its demands, and then the meters."""
        paths = self._paths(network)
        metered: dict[str, set[int]] = {}  # by node
        listeners: dict[str, dict[Address, None]] = {}  # by node, the learners that observe one of its links
        for learner, layout in self._layouts(network).items():
            yield Agent(learner, partial(self._learn, layout=layout, paths=paths))
            for demand in layout.demands:
                source = partial(self._serve_demand, demand=demand, learner=learner, paths=paths)
                yield Agent(source_address(network, demand), source, holds=demand if self.limits_rates else None)
            for link in links_on_paths(paths, layout.demands):
                node = network.links[link].source
                metered.setdefault(node, set()).add(link)
                listeners.setdefault(node, {})[learner] = None
        for node, links in metered.items():
            meter = partial(run_meter, links=links, learners=tuple(listeners[node]), period_s=self.period_s)
            yield Agent(Address(node, "meter"), meter)

    async def _learn(self, node: Node, layout: Layout, paths: PathLinks) -> None:
        learner = Learner(layout, self._arrays, node.random)

        def decide(observation: Vector) -> list[list[float]]:
            return checked_action(layout, self.act(observation, learner))

        knowledge = Knowledge(layout, node.network, paths, self.period_s)
        await run_learner(node, layout, knowledge, self.period_s, lambda observation: None, decide)

    async def _serve_demand(self, node: Node, demand: str, learner: Address, paths: PathLinks) -> None:
        flow = node.flows[demand]
        apply = partial(self._apply, flow, demand_capacity_pps(node.network, paths, demand))
        await run_source(node, flow, learner, self.period_s, apply)

    @cached_property
    def _arrays(self) -> Mapping[str, NDArray[Any]]:
        return {} if self.weights is None else weights_file.read_arrays(self.weights)


class RoutingPolicy(Policy, RoutingProtocol):
    """The base class of a protocol that routes by a policy which was trained in `netloop.envs`.

    Subclass it and write `act`. Its agents are those of the environment, and need no learning library. Its attributes
    are options.

    Example:
        ```python
        class Trained(netloop.RoutingPolicy):
            weights: str = "trained.npz"

            def act(self, observation, learner):
                return numpy.tanh(learner.weights["matrix"] @ observation)
        ```
    """

    def overlay(self, network: Network) -> Iterable[Agent]:
        """Returns the learners, the sources and the meters."""
        return self._learning_agents(network)

    def check(self, scenario: Scenario) -> list[str]:
        """Also warns if no demand has a choice of paths."""
        warnings = super().check(scenario)
        if all(len(demand.paths) == 1 for demand in scenario.demands):
            warnings.append("every demand has a single path, so no action of a routing policy changes anything")
        return warnings

    def _paths(self, network: Network) -> PathLinks:
        return network.path_links

    def _apply(self, flow: Flow, capacity_pps: float, values: Sequence[float]) -> None:
        weights = [value + 1 for value in values[: len(flow.paths)]]
        flow.split(weights if any(weights) else [1.0] * len(weights))


class RatePolicy(Policy, RateProtocol):
    """The base class of a protocol that limits rates by a policy which was trained in `netloop.envs`.

    Subclass it and write `act`, as for `RoutingPolicy`. A demand sends nothing until its first action arrives.
    """

    def agents(self, network: Network) -> Iterable[Agent]:
        """Returns the learners, the sources and the meters."""
        return self._learning_agents(network)

    def _paths(self, network: Network) -> PathLinks:
        return self._usable_paths(network)

    def _apply(self, flow: Flow, capacity_pps: float, values: Sequence[float]) -> None:
        flow.limit(max((values[0] + 1) / 2 * capacity_pps, flow.min_pps))

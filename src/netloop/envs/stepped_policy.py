"""The protocol that runs inside an environment. It is a policy whose actions come from the caller of `step`."""

from dataclasses import dataclass, field
from functools import cache
from typing import Annotated, Literal

from numpy.typing import ArrayLike

from netloop.agents.learning.knowledge import Knowledge
from netloop.agents.learning.layout import Layout, Vector
from netloop.agents.learning.learner import Learner, run_learner
from netloop.agents.learning.protocol import Policy, RatePolicy, RoutingPolicy
from netloop.agents.rate.loops import PathLinks
from netloop.emulator.node import Node
from netloop.topologies import schema
from netloop.topologies.errors import InputError
from netloop.topologies.network import Network

Control = Literal["routing", "rate"]


@dataclass(eq=False)
class Exchange:
    """What an environment and its learners hand each other. A learner goes by the name of its first demand.

    Attributes:
        observations: The last observation of each learner that has made one since it started.
        actions: Each learner's checked action for the present step.
    """

    observations: dict[str, Vector] = field(default_factory=dict)
    actions: dict[str, list[list[float]]] = field(default_factory=dict)


class SteppedPolicy(Policy):
    """A policy whose learners leave their observations in `exchange`, and find their actions there."""

    exchange: Annotated[Exchange | None, schema.Derived()] = None

    def act(self, observation: Vector, learner: Learner) -> ArrayLike:
        """Always raises InputError. It is reached only if an environment's scenario is run without the environment."""
        raise InputError("only an environment can give this protocol its actions. Set another protocol.")

    def first_observations(self, network: Network) -> dict[Layout, Vector]:
        """Returns each learner's layout, and what it observes before it has had any report."""
        paths = self._paths(network)
        layouts = self._layouts(network).values()
        return {layout: Knowledge(layout, network, paths, self.period_s).observation(0.0) for layout in layouts}

    async def _learn(self, node: Node, layout: Layout, paths: PathLinks) -> None:
        exchange, name = self.exchange, layout.demands[0]
        if exchange is None:
            await super()._learn(node, layout, paths)
            return

        def on_observation(observation: Vector) -> None:
            exchange.observations[name] = observation

        knowledge = Knowledge(layout, node.network, paths, self.period_s)
        try:
            await run_learner(node, layout, knowledge, self.period_s, on_observation, lambda _: exchange.actions[name])
        finally:
            exchange.observations.pop(name, None)  # a learner that has crashed knows nothing


@cache
def stepped_policy(control: Control) -> type[SteppedPolicy]:
    """Returns the protocol of an environment.

    The classes are local so that the registry treats them as a script's: a saved episode can be read, but not run.
    """

    class RoutingEnvironment(SteppedPolicy, RoutingPolicy):
        """Routing by the actions that an environment was given."""

    class RateEnvironment(SteppedPolicy, RatePolicy):
        """Rate control by the actions that an environment was given."""

    return RoutingEnvironment if control == "routing" else RateEnvironment

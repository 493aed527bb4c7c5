"""Congestion pricing: a link tunes its prices for revenue, from the calls that it sees."""

from collections.abc import Iterable
from functools import partial
from typing import Annotated, Literal

from netloop.agents.pricing.agents import LinkAgent, run_users
from netloop.agents.pricing.call_class import CallClass
from netloop.agents.pricing.tuner import PriceTuner
from netloop.agents.protocol import Protocol
from netloop.agents.scoring.evaluator import Evaluator
from netloop.emulator.bus.messages import Address
from netloop.emulator.node import Agent, Node
from netloop.topologies.errors import InputError
from netloop.topologies.events import CrossEvent
from netloop.topologies.network import Network
from netloop.topologies.scenario import Scenario
from netloop.topologies.schema import Between
from netloop.topologies.units import Ratio


class Pricing(Protocol):
    """A link admits calls, and tunes its prices for revenue by simulation-based gradient ascent."""

    classes: tuple[CallClass, ...] = ()
    algorithm: Literal["batch", "online"] = "batch"
    adaptation: Literal["generic", "birth-death", "fixed"] = "generic"
    marked: tuple[Annotated[int, Between(0)], ...] | None = None
    gain: Annotated[float, Ratio()] = 3.0

    def agents(self, network: Network) -> Iterable[Agent]:
        link = network.links[network.bottleneck(next(iter(network.paths)))]
        address = Address(link.source, "link")
        users = [Address(paths[0][0], f"users {demand}") for demand, paths in network.paths.items()]

        async def run_link(node: Node) -> None:
            tuner = PriceTuner(
                self.classes, self.algorithm == "online", self.adaptation, self.marked or (0,) * len(users), self.gain
            )
            await LinkAgent(node, link.target, self.classes, users, tuner).run(self.period_s, list(network.paths))

        yield Agent(address, run_link)
        for number, (demand, kind) in enumerate(zip(network.paths, self.classes, strict=True)):
            run = partial(
                run_users, demand=demand, number=number, kind=kind, link=address, packet_bits=network.packet_bits
            )
            yield Agent(users[number], run, holds=demand)

    def check(self, scenario: Scenario) -> list[str]:
        network, demands = scenario.network, scenario.demands
        if not demands or len(self.classes) != len(demands):
            example = '{ calls = 0.1, users = 100, size = "64kB" }'
            raise InputError(
                f"there are {len(demands)} demands. Give a class for each, such as {example}.", "protocol.classes"
            )
        if self.marked is not None and len(self.marked) != len(demands):
            raise InputError(f"give a number of calls for each of the {len(demands)} classes.", "protocol.marked")
        if any(kind.users and calls > kind.users for kind, calls in zip(self.classes, self.marked or (), strict=False)):
            raise InputError("there cannot be more calls than users. Lower it.", "protocol.marked")
        if len({network.bottleneck(demand) for demand in network.paths}) > 1:
            raise InputError("pricing is for one link, so all demands must have the same slowest link.", "demands")
        if len({demand.rate_bps for demand, kind in zip(demands, self.classes, strict=True) if kind.size_bytes}) > 1:
            raise InputError(
                "best-effort calls share equally, up to one limit. Give their demands the same rate.", "demands"
            )
        if sum(kind.free_rate(0) for kind in self.classes) * scenario.duration_s > 1e9:
            raise InputError("this could be more than the limit of 10⁹ calls. Shorten the run.", "duration")
        return ["calls take no notice of cross traffic"] * any(
            isinstance(event, CrossEvent) for event in scenario.events
        )

    def evaluator(self, scenario: Scenario) -> Evaluator:
        from netloop.agents.pricing.scoring.evaluator import PricingEvaluator  # not for node processes

        return PricingEvaluator(scenario, self)

"""Flow control by one bit, from a switch with two thresholds."""

import asyncio
from collections.abc import Iterable
from functools import partial
from typing import Annotated, Literal

from netloop.agents.rate.binary.agents import Source, Thresholds, mark_passing, sample_queues, signal_departures
from netloop.agents.rate.binary.laws import IndexLaw, RateLaw
from netloop.agents.rate.protocol import AbrProtocol
from netloop.agents.rate.switches import Packets, Switch
from netloop.agents.scoring.evaluator import Evaluator
from netloop.emulator.node import Agent, Node
from netloop.topologies.errors import InputError
from netloop.topologies.network import Network
from netloop.topologies.scenario import Scenario
from netloop.topologies.schema import Between
from netloop.topologies.units import Duration, Factor, Fraction, Pps, Ratio


class Binary(AbrProtocol):
    """ABR flow control by one bit: additive increase and proportional decrease, or the paper's indices."""

    mode: Literal["efci", "index"] = "efci"
    low: Packets | None = None
    high: Packets | None = None
    slot_s: Duration | None = None
    gap_variation: Factor | None = None
    overflow: Annotated[float, Ratio(positive=True, most=1)] = 0.001  # the chance for which `solve` sizes the buffer
    # Of mode = "efci".
    increase_pps: Pps | None = None
    decrease: Fraction = 1 / 16
    # Of mode = "index".
    every: Annotated[int, Between(1, 100_000)] = 32
    indices: Annotated[int, Between(2, 1000)] = 64
    gap_mean: Annotated[float, Ratio(most=1000)] = 2.0

    def thresholds(self, switch: Switch) -> Thresholds:
        low = max(switch.target - switch.band, 1) if self.low is None else self.low
        return Thresholds(switch.name, low, switch.target + switch.band if self.high is None else self.high)

    def source(self, network: Network, demand: str) -> Source:
        """The slot is a tenth of a service time in mode `index`, and half of one in `efci`."""
        speeds_pps = [network.links[link].capacity_bps / network.packet_bits for link in network.path_links[demand][0]]
        if self.mode == "index":
            return Source(
                IndexLaw(self.indices, self.gap_mean, self.gap_variation), 1, self.slot_s or 0.1 / min(speeds_pps), True
            )
        slot_s = self.slot_s or 1 / (2 * min(speeds_pps))
        increase = 100 * slot_s * (min(speeds_pps) / 64 if self.increase_pps is None else self.increase_pps)
        law = RateLaw(increase, self.decrease, min(increase / 16, 1), 100, self.gap_variation)
        return Source(law, increase, slot_s, bool(self.slot_s))

    def agents(self, network: Network) -> Iterable[Agent]:
        switches, routes = self.switches_of(network), self.routes(network)

        async def run_switch(node: Node) -> None:
            own = {s.options.link[1]: self.thresholds(s) for s in switches if s.options.link[0] == node.name}
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(
                    sample_queues(node, {neighbour: t.name for neighbour, t in own.items()}, self.period_s)
                )
                tasks.create_task(mark_passing(node, routes, own))
                for neighbour, thresholds in own.items() if self.mode == "index" else ():
                    sources = [route[0].address for route in routes]
                    tasks.create_task(signal_departures(node, node.links[neighbour], thresholds, self.every, sources))

        for address in dict.fromkeys(stop.address for route in routes for stop in route[1:]):
            yield Agent(address, run_switch)
        for connection, (demand, route) in enumerate(zip(network.paths, routes, strict=True)):
            source = self.source(network, demand)
            asking = partial(
                source.ask_for_bits, connection=connection, first=route[1].address, feedback_s=self.feedback_s
            )
            yield Agent(
                route[0].address, partial(source.follow_bits if self.mode == "index" else asking, demand=demand), demand
            )

    def check(self, scenario: Scenario) -> list[str]:
        warnings, network = super().check(scenario), scenario.network
        switches = self.switches_of(network)
        if self.mode == "index" and (
            len(switches) != 1 or any(switches[0].link not in p[0] for p in network.path_links.values())
        ):
            raise InputError('"index" is for one switch that all connections cross. Use "efci".', "protocol.mode")
        for switch in switches:
            thresholds, buffer = self.thresholds(switch), network.links[switch.link].buffer
            if not 1 <= thresholds.low <= thresholds.high < buffer:
                problem = f"{switch.name} has the thresholds {thresholds.low} and {thresholds.high}."
                mend = f"Give 1 ≤ low ≤ high, and a buffer larger than high: it is {buffer}."
                raise InputError(f"{problem} {mend}", "protocol.high")
        if self.gap_variation and self.mode == "index" and self.gap_variation**2 * self.gap_mean <= 1:
            raise InputError(
                "a negative binomial law varies more than this. Raise it, or gap_mean.", "protocol.gap_variation"
            )
        return warnings

    def evaluator(self, scenario: Scenario) -> Evaluator:
        from netloop.agents.rate.binary.scoring.evaluator import BinaryEvaluator  # not for node processes

        return BinaryEvaluator(scenario, self)

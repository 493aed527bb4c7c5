"""The protocol `buffer-ipa`: buffer sizing for sources that restart when the buffer overflows."""

from collections.abc import Iterable
from functools import partial
from typing import Annotated, ClassVar

from netloop.agents.buffer.agents import SwitchAgent, run_source
from netloop.agents.buffer.settings import Ramp, SwitchSettings
from netloop.agents.protocol import Protocol
from netloop.agents.scoring.evaluator import Evaluator
from netloop.agents.source_address import source_address
from netloop.emulator.bus.messages import Address
from netloop.emulator.node import Agent, Node
from netloop.topologies.errors import InputError
from netloop.topologies.network import Network
from netloop.topologies.scenario import Scenario
from netloop.topologies.schema import Between
from netloop.topologies.units import Delay, Duration, Gain, Pps, Ratio

_MAX_RAMP_STEPS = 1e8


class BufferIpa(Protocol):
    """A switch sizes its buffer from its own sample path, for a source that ramps up and restarts on overflow.

    The buffer is that of the first demand's slowest link, and starts at the size that the topology gives. The switch
    estimates the derivative of the cost, mean queue − weight × throughput, and moves the size against it.

    Options:
        period: How often the switch samples its queue, and repeats an overflow signal that no source has answered.
        increase, increase_every: A source raises its rate by this much, this often.
        delay_per_packet: The overflow signal waits this long for each packet that the buffer holds (the paper's c).
        weight: The worth of throughput relative to the mean queue (the paper's h).
        gain: A step is this times the derivative of the cost summed since the last step. 0 keeps the buffer fixed.
            The paper's step size σ is the gain times `update_every`.
        update_every: The time between steps.
        largest: The largest buffer size, in packets. A step is at most a quarter of it.
    """

    increase_pps: Pps = 1.0
    increase_every_s: Duration = 0.2
    delay_per_packet_s: Delay = 0.0
    weight: Annotated[float, Ratio()] = 0.2
    gain: Gain = 4.0
    update_every_s: Duration = 100.0
    largest: Annotated[int, Between(1, 100_000)] = 200

    needs_packets: ClassVar[bool] = True
    runs_alone: ClassVar[bool] = True
    _scored_options: ClassVar[tuple[str, ...]] = ("increase", "increase_every", "delay_per_packet", "weight", "largest")

    def agents(self, network: Network) -> Iterable[Agent]:
        """Yields the switch, and then a source for each demand."""
        link = network.links[_sized_link(network)]
        sources = [source_address(network, demand) for demand in network.paths]

        async def run_switch(node: Node) -> None:
            await SwitchAgent(node, link.target, sources, self._switch_settings()).run()

        yield Agent(Address(link.source, "switch"), run_switch)
        for address, demand in zip(sources, network.paths, strict=True):
            yield Agent(address, partial(run_source, demand=demand, ramp=self._ramp()), holds=demand)

    def check(self, scenario: Scenario) -> list[str]:
        """Raises InputError unless all demands share the sized link and the ramp can work. Warns of a short run."""
        network = scenario.network
        if not network.paths or any(_sized_link(network) not in path for path, *_ in network.path_links.values()):
            raise InputError(
                "buffer-ipa sizes one buffer, so all demands must cross the first one's slowest link.", "demands"
            )
        if not self.increase_pps or scenario.duration_s / self.increase_every_s > _MAX_RAMP_STEPS:
            raise InputError(
                "the source must rise, in at most 10⁸ steps a run. Raise it.",
                "protocol.increase_every" if self.increase_pps else "protocol.increase",
            )
        if scenario.duration_s <= self.update_every_s:
            return ["the run ends before the buffer's first update"]
        return []

    def evaluator(self, scenario: Scenario) -> Evaluator:
        """Returns an evaluator that compares the final buffer with the simulated cost of each size."""
        from netloop.agents.buffer.scoring.evaluator import IpaEvaluator  # nodes do not need the scoring code

        return IpaEvaluator(scenario, _sized_link(scenario.network), self._ramp(), self._switch_settings())

    def _restarts_for(self, key: str) -> bool:
        return True

    def _ramp(self) -> Ramp:
        return Ramp(self.increase_pps, self.increase_every_s)

    def _switch_settings(self) -> SwitchSettings:
        return SwitchSettings(
            period_s=self.period_s,
            delay_per_packet_s=self.delay_per_packet_s,
            throughput_weight=self.weight,
            gain=self.gain,
            update_every_s=self.update_every_s,
            max_buffer=self.largest,
        )


def _sized_link(network: Network) -> int:
    """Returns the number of the first demand's slowest link."""
    return network.bottleneck(next(iter(network.paths)))

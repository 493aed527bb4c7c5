"""Buffer sizing by infinitesimal perturbation analysis, for a source that restarts when the buffer overflows."""

import asyncio
from collections import deque
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import partial
from itertools import count
from typing import Annotated, ClassVar

from netloop.agents.buffer.estimator import Estimator
from netloop.agents.protocol import Protocol
from netloop.agents.scoring.evaluator import Evaluator
from netloop.emulator.bus.messages import Address, Message
from netloop.emulator.links.interface import Counters
from netloop.emulator.node import Agent, Node
from netloop.emulator.port import Port
from netloop.topologies.errors import InputError
from netloop.topologies.network import Network, label
from netloop.topologies.scenario import Scenario
from netloop.topologies.schema import Between
from netloop.topologies.units import Delay, Duration, Pps, Ratio

_MOST_STEP = 0.25  # of the largest buffer


class Overflow(Message, frozen=True):
    number: float  # when the switch first saw it: a repeated signal restarts nothing


class Restarted(Message, frozen=True):
    number: float


class BufferIpa(Protocol):
    """A switch sizes its buffer from its own sample path, for a source that ramps up and restarts on overflow."""

    increase_pps: Pps = 1.0
    increase_every_s: Duration = 0.2
    delay_per_packet_s: Delay = 0.0  # c: the signal waits this long for each packet of the buffer
    weight: Annotated[float, Ratio()] = 0.2  # h: of throughput, against the queue
    gain: Annotated[float, Ratio()] = 4.0
    update_every_s: Duration = 100.0
    largest: Annotated[int, Between(1, 100_000)] = 200

    needs_packets: ClassVar[bool] = True

    def bottleneck(self, network: Network) -> int:
        return network.bottleneck(next(iter(network.paths)))

    def agents(self, network: Network) -> Iterable[Agent]:
        link = network.links[self.bottleneck(network)]
        sources = [Address(paths[0][0], f"source {demand}") for demand, paths in network.paths.items()]
        yield Agent(Address(link.source, "switch"), lambda node: _Switch(self, node, link.target, sources).run())
        for address, demand in zip(sources, network.paths, strict=True):
            yield Agent(address, partial(self._source, demand=demand), holds=demand)

    def check(self, scenario: Scenario) -> list[str]:
        network = scenario.network
        if not network.paths or any(self.bottleneck(network) not in paths[0] for paths in network.path_links.values()):
            raise InputError(
                "buffer-ipa sizes one buffer, so all demands must cross the first one's slowest link.", "demands"
            )
        if not self.increase_pps or scenario.duration_s / self.increase_every_s > 1e8:
            raise InputError(
                "the source must rise, in at most 10⁸ steps a run. Raise it.",
                "protocol.increase_every" if self.increase_pps else "protocol.increase",
            )
        return ["the run ends before the buffer's first update"] * (scenario.duration_s <= self.update_every_s)

    def evaluator(self, scenario: Scenario) -> Evaluator:
        from netloop.agents.buffer.scoring.evaluator import IpaEvaluator  # not for node processes

        return IpaEvaluator(scenario, self)

    async def _source(self, node: Node, demand: str) -> None:
        async def ramp(start_s: float) -> None:
            for steps in count(1):
                node.flows[demand].limit(steps * self.increase_pps)
                await node.sleep_until(start_s + steps * self.increase_every_s)

        async with asyncio.TaskGroup() as tasks:
            ramping, newest = tasks.create_task(ramp(node.now)), -1.0
            async for signal, switch, _ in node.inbox:
                if isinstance(signal, Overflow):
                    if signal.number > newest:
                        ramping.cancel()
                        ramping, newest = tasks.create_task(ramp(node.now)), signal.number
                    node.send(Restarted(signal.number), switch)


class _Switch:
    def __init__(self, options: BufferIpa, node: Node, neighbour: str, sources: Sequence[Address]) -> None:
        self._options, self._node, self._sources = options, node, sources
        self._port: Port = node.links[neighbour]
        self._name = label((node.name, neighbour))
        self._estimator = Estimator(options.delay_per_packet_s, node.now)
        self._buffer = float(self._port.counters().buffer)
        self._recent: deque[tuple[float, Counters]] = deque([(node.now - 1e-9, self._port.counters())], maxlen=2)

    async def run(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._sample())
            tasks.create_task(self._resize())
            while True:
                await self._follow_overflows()

    async def _sample(self) -> None:
        while True:
            await asyncio.sleep(self._options.period_s)
            self._recent.append((self._node.now, counters := self._port.counters()))
            self._node.record("queue", counters.queue, self._name)

    async def _resize(self) -> None:
        """Each step takes the derivatives of the cost summed since the last: the paper's, times that time."""
        options, estimator, before = self._options, self._estimator, self._port.counters()
        while True:
            self._node.record("buffer", round(self._buffer), self._name)
            await asyncio.sleep(options.update_every_s)
            estimator.advance(self._node.now)
            now, most = self._port.counters(), _MOST_STEP * options.largest
            measured = {"queue_mean": now.waited_s - before.waited_s, "throughput_pps": now.sent - before.sent}
            for metric, total in (
                measured | {"queue_slope": estimator.area, "throughput_slope": estimator.served}
            ).items():
                self._node.record(metric, total / options.update_every_s, self._name)
            step = min(max(options.gain * (estimator.area - options.weight * estimator.served), -most), most)
            if options.gain:
                self._buffer = min(max(self._buffer - step, 1.0), options.largest)
                self._port.resize(round(self._buffer))
            estimator.area, estimator.served, before = 0.0, 0.0, now

    async def _follow_overflows(self) -> None:
        """One buffering period that has an overflow, from that overflow until the queue is empty."""
        node, port, estimator, dropped = self._node, self._port, self._estimator, self._port.counters().dropped
        counters = await port.until(lambda now: now.dropped > dropped)
        while True:
            estimator.filled(node.now, self._inflow_pps(counters))
            await self._signal(counters.buffer)
            port.reset_extremes()
            switched_s, then = node.now, port.counters()
            counters = await port.until(partial(_empty_or_overflowed, then.dropped))
            # If it overflows again before it empties, other traffic keeps it full, and will end that: case C1.
            if not counters.lowest and node.now > switched_s:
                estimator.switched(switched_s, 0.0, -then.queue / (node.now - switched_s))
            if not counters.lowest:
                estimator.emptied(node.now)
                return

    def _inflow_pps(self, now: Counters) -> float:
        """Over the last period or two. Packets can fill a buffer by chance, at the pace of a random walk."""
        since_s, then = self._recent[0]
        span_s = self._node.now - since_s
        capacity_pps = (now.servable - then.servable) / span_s
        return max((now.offered - then.offered) / span_s - capacity_pps, capacity_pps / now.buffer, 1e-9)

    async def _signal(self, buffer: int) -> None:
        """Returns when the sources' answers, and so their new rates, have reached this switch."""
        signal, silent = Overflow(self._node.now), dict.fromkeys(self._sources)
        await asyncio.sleep(self._options.delay_per_packet_s * buffer)
        while silent:
            self._node.send(signal, *silent)
            with suppress(TimeoutError):
                async with asyncio.timeout(self._options.period_s):
                    while silent:
                        answer, source, _ = await self._node.inbox.get()
                        if answer == Restarted(signal.number):
                            silent.pop(source, None)
            if len(silent) < len(self._sources):  # one that has crashed must not hold up the others
                return


def _empty_or_overflowed(dropped: int, counters: Counters) -> bool:
    return not counters.lowest or counters.dropped > dropped

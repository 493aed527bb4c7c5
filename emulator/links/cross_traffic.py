"""Drives cross traffic. Every pattern is a rate that steps now and then, so all link models take them alike."""

import math
from collections.abc import Collection, Iterator
from itertools import count, dropwhile
from random import Random

from netloop.emulator.clock.loop import Call, EmulatedLoop
from netloop.emulator.links.interface import LinkModel
from netloop.emulator.rng import random_generator
from netloop.topologies.events import CrossEvent
from netloop.topologies.scenario import Scenario


def rate_steps(event: CrossEvent, start_s: float, random: Random) -> Iterator[tuple[float, float]]:
    """Each rate in bit/s from `start_s` on, and the time until which it holds."""
    if event.trace:
        yield from ((rate_bps, until_s) for rate_bps, until_s in event.trace_steps() if until_s > start_s)
        return
    chain = event.chain
    state = random.choices(range(len(chain.rates_bps)), chain.shares)[0]
    until_s = start_s
    for steps in count(1):
        hold_s = chain.holds_s[state]
        until_s = until_s + random.expovariate(1 / hold_s) if chain.exponential else start_s + steps * hold_s
        yield chain.rates_bps[state], until_s
        draw = random.random()
        for state, chance in enumerate(chain.transitions[state]):  # noqa: B007, B020
            if (draw := draw - chance) < 0:
                break


class CrossTraffic:
    def __init__(self, scenario: Scenario, nodes: Collection[str], loop: EmulatedLoop, model: LinkModel) -> None:
        self._scenario, self._nodes, self._loop, self._model = scenario, nodes, loop, model
        self._streams: dict[tuple[object, ...], int] = {}
        self._running: dict[str, tuple[CrossEvent, Call | None]] = {}

    def prepare(self, event: CrossEvent) -> int:
        """Every process calls it for the same events in the same order, ahead of their time."""
        key = event.identity, event.nodes, event.onward, event.pattern == "constant"
        if key not in self._streams:
            self._streams[key] = self._model.open_cross(event)
        return self._streams[key]

    def set(self, name: str, event: CrossEvent | None, since_s: float) -> None:
        """Each process on the path follows the same steps by itself, from the same seed, even one that starts late."""
        before, timer = self._running.get(name, (None, None))
        if before is event:
            return
        if before:
            del self._running[name]
            self._model.set_cross(self.prepare(before), 0.0)
        if timer:
            timer.cancel()
        if event and any(node in self._nodes for node in event.nodes[:-1]):
            random = random_generator(self._scenario.seed, "cross", name, repr(since_s))
            steps = dropwhile(lambda step: step[1] <= self._loop.now, rate_steps(event, since_s, random))
            self._step(name, event, self.prepare(event), steps)

    def _step(self, name: str, event: CrossEvent, number: int, steps: Iterator[tuple[float, float]]) -> None:
        rate_bps, until_s = next(steps)
        self._model.set_cross(number, rate_bps / self._scenario.network.packet_bits)
        timer = self._loop.at(until_s, self._step, name, event, number, steps) if until_s < math.inf else None
        self._running[name] = event, timer

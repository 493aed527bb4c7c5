"""Drives the demands whose pattern changes their rate. Only the process that holds a demand's source takes part."""

import math
from collections.abc import Iterable, Iterator
from itertools import dropwhile

from netloop.emulator.clock.loop import EmulatedLoop
from netloop.emulator.flow import TrafficSource
from netloop.emulator.rng import random_generator
from netloop.topologies.scenario import Scenario


def start_bursts(scenario: Scenario, sources: Iterable[TrafficSource], loop: EmulatedLoop) -> None:
    """Makes each bursty source follow its pattern from now on.

    A demand's steps depend only on the seed and its name, so every protocol, runtime and restart meets the same ones.
    """
    for source in sources:
        if pattern := scenario.bursty_demands.get(source.name):
            steps = pattern.factors(random_generator(scenario.seed, "demand", source.name))
            _step(source, dropwhile(lambda step: step[1] <= loop.now, steps), loop)


def _step(source: TrafficSource, steps: Iterator[tuple[float, float]], loop: EmulatedLoop) -> None:
    """Applies the next step, and schedules the one after it. It comes after events, and before agents' timers."""
    factor, until_s = next(steps)
    source.set_burst_factor(factor)
    if until_s < math.inf:
        loop.early_at(until_s, _step, source, steps, loop)

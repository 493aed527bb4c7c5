"""The agent that observes and acts for a policy, and the `Learner` object that the policy's `act` is given."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from itertools import count
from random import Random
from typing import Any

from numpy.typing import NDArray

from netloop.agents.learning.knowledge import Knowledge
from netloop.agents.learning.layout import Layout, Vector
from netloop.agents.learning.messages import Decision
from netloop.agents.learning.shared_clock import DECISION_PERIODS, SharedClock, decision_time_s
from netloop.agents.source_address import source_address
from netloop.emulator.node import Node

Decide = Callable[[Vector], list[list[float]]]  # from an observation to the checked action's values for each demand


@dataclass(frozen=True)
class Learner:
    """One of a policy's learners, as `act` sees it. It is made anew when its node restarts.

    Attributes:
        layout: The demands that it controls, and the meaning of the numbers in its observations and actions.
        weights: The read-only arrays in the protocol's `weights` by name, if that is a `.npz` file.
        random: Its own seeded random generator.
        memory: Whatever the policy keeps from one decision to the next. It starts empty.
    """

    layout: Layout
    weights: Mapping[str, NDArray[Any]]
    random: Random
    memory: dict[str, Any] = field(default_factory=dict)


async def run_learner(
    node: Node,
    layout: Layout,
    knowledge: Knowledge,
    period_s: float,
    on_observation: Callable[[Vector], None],
    decide: Decide,
) -> None:
    """At the end of each period, observes what has been reported, and sends each source its part of the action."""
    clock = SharedClock()
    sources = [source_address(node.network, demand) for demand in layout.demands]

    def act(observation: Vector) -> None:
        for source, values in zip(sources, decide(observation), strict=True):
            node.relay(Decision(clock.now, values), source)

    if clock.now < period_s:  # the run's first decision is made with no news, as soon as the learner starts
        await clock.sleep_until(DECISION_PERIODS * period_s)
        act(knowledge.observation(clock.now))
    for step in count(math.floor(clock.now / period_s)):
        time_s = decision_time_s(step, period_s)
        if time_s > clock.now:
            await clock.sleep_until(time_s)
            for delivery in node.inbox.drain():
                knowledge.hear(delivery.message)
            observation = knowledge.observation(time_s)
            on_observation(observation)
            await clock.sleep_until(time_s + DECISION_PERIODS * period_s)
            act(observation)

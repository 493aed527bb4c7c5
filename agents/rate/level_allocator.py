"""The allocator of every protocol that follows a LevelPolicy."""

from collections.abc import Callable, Collection

from netloop.agents.rate.learning import Learner
from netloop.agents.rate.policy import LevelPolicy, equal_share, erica_share
from netloop.agents.rate.switches import Switch
from netloop.emulator.links.interface import Counters
from netloop.emulator.node import Node

_EPOCH_LOOPS = 25


def level_subject(switch: Switch, level: int) -> str:
    return f"{switch.name} level {level + 1}"


class LevelAllocator:
    """Offers the rate h that its policy gives for the last sample of the queue."""

    def __init__(self, rate_for: Callable[[int], float], like_erica: bool) -> None:
        self._rate_for, self._like_erica = rate_for, like_erica
        self._available_pps = 0.0

    def sample(self, counters: Counters, span_s: float) -> None:
        self._available_pps = self._rate_for(counters.queue)

    def explicit_pps(self, current_pps: float, rates_pps: Collection[float]) -> float:
        if self._like_erica:
            return erica_share(self._available_pps, current_pps, rates_pps)
        return equal_share(self._available_pps, rates_pps)


def learning(policy: LevelPolicy, switch: Switch, period_s: float, node: Node) -> Callable[[int], float]:
    """A policy that improves as it is used, and records its levels."""
    epoch = round(_EPOCH_LOOPS * max(switch.loop_s, 2 / switch.capacity_pps) / period_s)
    learner = Learner(policy, switch.capacity_pps, switch.target, epoch, node.random)

    def record() -> None:
        for level, rate_pps in enumerate(learner.policy.rates_pps):
            node.record("level_pps", rate_pps, level_subject(switch, level))

    def rate_for(queue: int) -> float:
        if learner.observe(queue):
            record()
        return learner.trial.rate_pps(queue)

    record()
    return rate_for

"""The allocator of the protocols whose switches follow a `LevelPolicy`, either fixed or learned during the run."""

from collections.abc import Callable, Collection

from netloop.agents.rate.allocator import equal_share, erica_share
from netloop.agents.rate.learning import Learner
from netloop.agents.rate.policy import LevelPolicy
from netloop.agents.rate.switches import Switch
from netloop.emulator.links.interface import Counters
from netloop.emulator.node import Node

RateForQueue = Callable[[int], float]  # takes a queue length, and returns packets a second

_LOOPS_PER_EPOCH = 25
_MIN_LOOP_PACKETS = 2  # for the length of an epoch, a control loop lasts at least this many service times


class LevelAllocator:
    """Shares out the rate that a policy gives for the last sample of the queue (h in equation 13 of the paper)."""

    def __init__(self, rate_for_queue: RateForQueue, shares_like_erica: bool) -> None:
        self._rate_for_queue = rate_for_queue
        self._shares_like_erica = shares_like_erica
        self._available_pps = 0.0

    def sample(self, counters: Counters, period_s: float) -> None:
        """Picks the rate to share out until the next sample."""
        self._available_pps = self._rate_for_queue(counters.queue)

    def explicit_pps(self, current_pps: float, rates_pps: Collection[float]) -> float:
        """Returns one connection's share of that rate."""
        if self._shares_like_erica:
            return erica_share(self._available_pps, current_pps, rates_pps)
        return equal_share(self._available_pps, rates_pps)


def level_subject(switch: Switch, level: int) -> str:
    """Returns the subject of a level's `level_pps` series. Subjects count levels from 1, and `level` from 0."""
    return f"{switch.name} level {level + 1}"


def start_learning(policy: LevelPolicy, switch: Switch, period_s: float, node: Node) -> RateForQueue:
    """Returns a replacement for `policy.rate_pps` that learns from the queue lengths it is called with.

    Call it once in each sampling period. The levels are recorded as `level_pps`, at the start and after each update.
    """
    loop_s = max(switch.loop_s, _MIN_LOOP_PACKETS / switch.capacity_pps)
    samples_per_epoch = round(_LOOPS_PER_EPOCH * loop_s / period_s)
    learner = Learner(policy, switch.capacity_pps, switch.target, samples_per_epoch, node.random)

    def record_levels() -> None:
        for level, rate_pps in enumerate(learner.policy.rates_pps):
            node.record("level_pps", rate_pps, level_subject(switch, level))

    def rate_for_queue(queue: int) -> float:
        if learner.observe(queue):
            record_levels()
        return learner.trial.rate_pps(queue)

    record_levels()
    return rate_for_queue

"""Online tuning of a switch's levels, from samples of its own queue.

A running switch cannot simulate two policies in parallel, so it follows each for one epoch in turn. It keeps the best
policy that it knows, and replaces that only with a challenger that wins a paired test, in which the two take turns.
The challengers are the default policy, the best one centred on the target again, and the result of some SPSA updates
(Bhatnagar et al., equation 10).
"""

import math
from collections.abc import Generator, Sequence
from dataclasses import replace
from random import Random
from statistics import fmean, stdev
from typing import NamedTuple, TypeVar

import numpy as np

from netloop.agents.rate.level_allocator import RateForQueue
from netloop.agents.rate.perturbation import level_directions, level_range_pps, middle_queues, response_s
from netloop.agents.rate.policy import LevelPolicy
from netloop.agents.rate.switches import Switch
from netloop.emulator.node import Node
from netloop.emulator.records import Floats

_T = TypeVar("_T")
_Steps = Generator[LevelPolicy, int, _T]  # yields the policy to follow, and is sent the next sample of the queue

_SETTLING_LOOPS = 5
_MEASURED_LOOPS = 20

# Each round has twice the updates of the last, and a longer paired test, so that it can show a smaller gain.
_FIRST_ROUND_UPDATES = 8
_LAST_ROUND_UPDATES = 64
# In units of δ, the gain of update n is _FIRST_GAIN × (1 + n / _GAIN_DECAY_UPDATES) ^ −_GAIN_DECAY_EXPONENT.
_FIRST_GAIN = 4.0
_GAIN_DECAY_UPDATES = 100
_GAIN_DECAY_EXPONENT = 0.6

_MIN_TEST_PAIRS = 3
_DECISIVE_RATIO = 3  # one epoch that costs so many times as much as another is no accident
_RETRY_RATIO = 1.1  # a known policy is tried again unless it cost this many times as much as the best does now
_LEAST_COST = 2  # packets: in the band, a queue that stays so near to its target leaves nothing to learn
_OFF_CENTRE_SHARE = 0.7  # of the cost: a mean that is this far from the target calls for centring


class _Epoch(NamedTuple):
    """What a switch saw while it followed one policy."""

    cost: float  # the mean distance of the queue from its target
    queue_mean: float
    rate_mean_pps: float  # of the levels that were in force
    in_band: bool  # whether every sample was


class LevelLearner:
    """Looks for levels that keep the queue nearer to its target than those of `start` and `default` do.

    Attributes:
        best: The best policy so far. It is replaced, and never changed.
        converged: Whether the switch has stopped its experiments, and follows `best`.
    """

    def __init__(
        self, start: LevelPolicy, default: LevelPolicy, switch: Switch, period_s: float, random: Random
    ) -> None:
        self.best = start
        self.converged = False
        self._switch = switch
        self._samples_per_loop = response_s(switch) / period_s
        self._random = random
        self._range_pps = level_range_pps(switch, [*start.rates_pps, *default.rates_pps])
        # The last cost of each policy that the switch must not end worse than. An untried one has 0.
        self._known_costs = dict.fromkeys([start, self._with_thresholds_of(start, default), default], 0.0)
        self._latest = _Epoch(math.inf, 0.0, 0.0, in_band=False)  # the last epoch under `best`
        self._steps = self._learn()
        next(self._steps)

    def rate_pps(self, queue: int) -> float:
        """Takes one sample of the queue, and returns the rate to share out until the next."""
        return self._steps.send(queue).rate_pps(queue)

    def _learn(self) -> _Steps[None]:
        """Improves the policy, and then follows it until the traffic changes."""
        yield from self._epoch(self.best)
        while True:
            yield from self._improve()
            self.converged = True
            usual_cost, epochs = self._latest.cost, 1
            while (yield from self._epoch(self.best)).cost <= _DECISIVE_RATIO * max(usual_cost, 1.0):
                epochs += 1
                usual_cost += (self._latest.cost - usual_cost) / epochs
            self.converged = False

    def _improve(self) -> _Steps[None]:
        """Runs rounds of challenges, until there is nothing to gain or the longest round has brought nothing."""
        estimate, updates, round_updates = self.best, 0, _FIRST_ROUND_UPDATES
        while True:
            before = self.best
            yield from self._try_known_policies()
            yield from self._try_centring()
            if self._nothing_to_gain():
                return
            if self.best is not before:
                estimate = self.best
            for _ in range(round_updates):
                estimate = yield from self._updated(estimate, updates)
                updates += 1
            yield from self._epoch(self.best)
            if (yield from self._paired_test(estimate, max_pairs=round_updates // 2)) < 0:
                estimate = self.best
            if round_updates == _LAST_ROUND_UPDATES and self.best is before:
                return
            round_updates = min(2 * round_updates, _LAST_ROUND_UPDATES)

    def _nothing_to_gain(self) -> bool:
        return self._latest.in_band and self._latest.cost <= _LEAST_COST

    def _try_known_policies(self) -> _Steps[None]:
        for policy, cost in list(self._known_costs.items()):
            if policy != self.best and cost < _RETRY_RATIO * self._latest.cost and not self._nothing_to_gain():
                yield from self._paired_test(policy, _MIN_TEST_PAIRS)

    def _try_centring(self) -> _Steps[None]:
        """Moves all levels so that the target gets the mean rate, which is the one that holds the queue steady."""
        target = self._switch.target
        while not self._nothing_to_gain():
            latest = self._latest
            shift_pps = latest.rate_mean_pps - self.best.rate_pps(target)
            centred = abs(latest.queue_mean - target) < _OFF_CENTRE_SHARE * latest.cost
            if centred or math.isclose(shift_pps, 0, abs_tol=1e-6):
                return
            if (yield from self._paired_test(self._moved(self.best, shift_pps), _MIN_TEST_PAIRS)) <= 0:
                return

    def _updated(self, estimate: LevelPolicy, updates: int) -> _Steps[LevelPolicy]:
        """Follows θ + δΔ and then θ − δΔ, and returns θ moved towards the cheaper of the two."""
        directions = level_directions(self._switch, estimate, self._latest.cost, single_levels=updates % 2 == 1)
        perturbation_pps = np.array([self._random.choice((-1, 1)) for _ in directions]) @ directions
        plus = yield from self._epoch(self._moved(estimate, perturbation_pps))
        minus = yield from self._epoch(self._moved(estimate, -perturbation_pps))
        # The difference is relative to the cost, so that one gain suits queues of any size.
        improvement = (minus.cost - plus.cost) / max(minus.cost + plus.cost, 1e-9)
        gain = _FIRST_GAIN * (1 + updates / _GAIN_DECAY_UPDATES) ** -_GAIN_DECAY_EXPONENT
        return self._moved(estimate, min(max(gain * improvement, -1), 1) * perturbation_pps)

    def _paired_test(self, challenger: LevelPolicy, max_pairs: int) -> _Steps[int]:
        """Returns 1 if the challenger has proved better and become `best`, -1 if it has proved worse, and otherwise 0.

        The epoch under `best` that has just ended counts as that policy's first.
        """
        savings = []
        for _ in range(max_pairs):
            epoch = yield from self._epoch(challenger)
            savings.append(math.log(max(self._latest.cost, 1.0) / max(epoch.cost, 1.0)))
            outcome = _significant_sign(savings)
            if outcome > 0:
                self.best, self._latest = challenger, epoch
                return outcome
            yield from self._epoch(self.best)
            if outcome < 0:
                return outcome
        return 0

    def _epoch(self, policy: LevelPolicy) -> _Steps[_Epoch]:
        """Follows a policy until the queue has settled, and then for as long again as it takes to measure it."""
        target = self._switch.target
        approaching = True
        while approaching:  # the last policy may have left the queue far away, which is not this one's fault
            errors = (yield from self._samples(policy, _SETTLING_LOOPS)) - target
            approaching = errors.min() * errors.max() > 0 and abs(errors[-1]) < abs(errors[0])
        queues = yield from self._samples(policy, _MEASURED_LOOPS)
        distances = np.abs(queues - target)
        epoch = _Epoch(
            cost=float(distances.mean()),
            queue_mean=float(queues.mean()),
            rate_mean_pps=fmean(map(policy.rate_pps, queues.tolist())),
            in_band=bool(distances.max() <= self._switch.band),
        )
        if policy is self.best:
            self._latest = epoch
        if policy in self._known_costs:
            self._known_costs[policy] = epoch.cost
        return epoch

    def _samples(self, policy: LevelPolicy, loops: int) -> _Steps[Floats]:
        queues = []
        for _ in range(math.ceil(loops * self._samples_per_loop)):
            queues.append((yield policy))
        return np.array(queues, float)

    def _moved(self, policy: LevelPolicy, change_pps: Floats | float) -> LevelPolicy:
        rates_pps = (np.array(policy.rates_pps) + change_pps).clip(*self._range_pps)
        return replace(policy, rates_pps=tuple(rates_pps.tolist()))

    def _with_thresholds_of(self, start: LevelPolicy, default: LevelPolicy) -> LevelPolicy:
        """Returns the default's rates on the start's thresholds, which the switch keeps unless others do better."""
        if not start.thresholds:
            return default
        queues = middle_queues(start, self._switch.band)
        return replace(start, rates_pps=tuple(default.rate_pps(round(queue)) for queue in queues))


def _significant_sign(log_ratios: Sequence[float]) -> int:
    """Returns the sign of the mean of these logarithms of cost ratios, or 0 if chance could explain it."""
    mean, count = fmean(log_ratios), len(log_ratios)
    margin = math.log(_DECISIVE_RATIO)
    if count >= _MIN_TEST_PAIRS:
        critical = 2 + 8 / (count - 1)  # close to Student's t for a one-sided test at 1 to 2%
        margin = min(margin, critical * stdev(log_ratios))
    if abs(mean) <= margin / math.sqrt(count):
        return 0
    return 1 if mean > 0 else -1


def level_subject(switch: Switch, level: int) -> str:
    """Returns the subject of a level's `level_pps` series. Subjects count levels from 1, and `level` from 0."""
    return f"{switch.name} level {level + 1}"


def start_learning(
    start: LevelPolicy, default: LevelPolicy, switch: Switch, period_s: float, node: Node
) -> RateForQueue:
    """Returns a replacement for `start.rate_pps` that learns from the queue lengths it is called with.

    Call it once in each sampling period. Whenever they change, it records whether the switch has `converged`, and its
    best policy: the `level_count`, each level's `level_pps`, and the queue `level_from` which each later level applies.
    """
    learner = LevelLearner(start, default, switch, period_s, node.random)

    def record_best() -> None:
        node.record("level_count", len(learner.best.rates_pps), switch.name)
        for level, rate_pps in enumerate(learner.best.rates_pps):
            node.record("level_pps", rate_pps, level_subject(switch, level))
        for level, threshold in enumerate(learner.best.thresholds, start=1):
            node.record("level_from", threshold, level_subject(switch, level))

    def rate_for_queue(queue: int) -> float:
        best, converged = learner.best, learner.converged
        rate_pps = learner.rate_pps(queue)
        if learner.best is not best:
            record_best()
        if learner.converged != converged:
            node.record("converged", learner.converged, switch.name)
        return rate_pps

    record_best()
    node.record("converged", False, switch.name)
    return rate_for_queue

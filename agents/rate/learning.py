"""A switch that tunes its own levels while it runs, from its own queue alone.

It is equation 10 on one sample path. A live switch has no parallel simulation, so it follows θ + δΔ for one epoch and
θ − δΔ for the next.
"""

from dataclasses import replace
from random import Random

from netloop.agents.rate.policy import LevelPolicy, level_range

_PERTURBATION = 0.15  # of the capacity
_FIRST_GAIN, _STEADY_UPDATES, _DECAY = 0.4, 30, 0.6
_STUCK = 0.8  # of an epoch


class Learner:
    def __init__(self, policy: LevelPolicy, capacity_pps: float, target: int, epoch: int, random: Random) -> None:
        self._capacity_pps, self._target, self._epoch, self._random = capacity_pps, target, epoch, random
        self._ranges = [level_range(level, len(policy.rates_pps)) for level in range(len(policy.rates_pps))]
        self.policy = policy
        self._updates = self._samples = 0
        self._cost = 0.0
        self._begin_update()

    def observe(self, queue: int) -> bool:
        """Takes one sample. True when `policy` has just been updated."""
        self._cost += abs(queue - self._target)
        self._visits[self.policy.level(queue)] += 1
        self._samples += 1
        if self._samples % self._epoch:
            return False
        self._costs.append(self._cost)
        self._cost = 0.0
        if len(self._costs) == 1:
            self.trial = self._moved([-_PERTURBATION * sign for sign in self._signs])
            return False
        self._update(*self._costs)
        return True

    def _update(self, plus: float, minus: float) -> None:
        self._updates += 1
        gain = _FIRST_GAIN * (1 + self._updates / _STEADY_UPDATES) ** -_DECAY
        # Relative to the cost, so that one gain suits every queue.
        fall = (minus - plus) / (minus + plus) if minus + plus else 0.0
        moves = [gain * fall * sign * (visits > 0) for sign, visits in zip(self._signs, self._visits, strict=True)]
        # While the queue runs away, the later epoch is always the worse, and says nothing of the perturbation.
        if self._visits[0] > _STUCK * self._samples:
            moves[0] = _PERTURBATION
        if self._visits[-1] > _STUCK * self._samples:
            moves[-1] = -_PERTURBATION
        self.policy = self._moved(moves)
        self._begin_update()

    def _begin_update(self) -> None:
        self._signs = [self._random.choice((-1, 1)) for _ in self._ranges]
        self.trial = self._moved([_PERTURBATION * sign for sign in self._signs])
        self._costs: list[float] = []
        self._samples = 0
        self._visits: list[int] = [0] * len(self._ranges)

    def _moved(self, moves: list[float]) -> LevelPolicy:
        levels = zip(self.policy.rates_pps, moves, self._ranges, strict=True)
        shares = (min(max(rate / self._capacity_pps + move, low), high) for rate, move, (low, high) in levels)
        return replace(self.policy, rates_pps=tuple(share * self._capacity_pps for share in shares))

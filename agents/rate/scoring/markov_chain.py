"""The exact behaviour of one switch with no feedback delay, from the Markov chain of its queue and cross traffic.

The chain's states are ordered by the state of the cross traffic, and then by queue length.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.linalg import expm
from scipy.optimize import minimize

from netloop.agents.rate.policy import LevelPolicy, level_bounds
from netloop.emulator.records import Floats

_MAX_STATES = 1200
_FIRST_MARGIN = 40  # packets: the chain is first truncated this far above the last threshold
_NEGLIGIBLE_CHANCE = 1e-7


@dataclass(frozen=True)
class SingleSwitch:
    """A queue with exponential service, fed by controlled Poisson sources and Markov-modulated cross traffic."""

    capacity_pps: float
    buffer: int
    target: int
    period_s: float
    samples_per_feedback: int
    cross_pps: tuple[float, ...]  # the cross traffic's rate in each of its states
    transitions: tuple[tuple[float, ...], ...]  # the chances of moving between those states, after each period
    limits_pps: tuple[tuple[float, float], ...]  # the minimum and peak rate of each connection

    def source_rates_pps(self, level_pps: float) -> list[float]:
        """Returns each connection's rate: an equal share of a level's rate, kept between its minimum and peak."""
        share_pps = level_pps / len(self.limits_pps)
        return [min(max(share_pps, min_pps), peak_pps) for min_pps, peak_pps in self.limits_pps]


@dataclass(frozen=True)
class Stationary:
    """The long-run behaviour of a switch under one policy."""

    queue: Floats  # the chance of each queue length at the sampling instants
    levels: Floats  # the share of the time for which each level is in force

    def cost(self, target: int) -> float:
        """Returns the mean distance of the queue from its target, in packets."""
        return float(self.queue @ np.abs(np.arange(len(self.queue)) - target))


def stationary(switch: SingleSwitch, policy: LevelPolicy) -> Stationary | None:
    """Returns the long-run behaviour under this policy, or None if the chain would need too many states.

    A large buffer is truncated at a length that the queue almost never reaches.
    """
    max_queue = max(policy.thresholds, default=switch.target) + _FIRST_MARGIN
    while (min(max_queue, switch.buffer) + 1) * len(switch.cross_pps) <= _MAX_STATES:
        found = _solve(switch, policy, min(max_queue, switch.buffer))
        if max_queue >= switch.buffer or found.queue[-1] < _NEGLIGIBLE_CHANCE:
            return found
        max_queue *= 2
    return None


def best_policy(switch: SingleSwitch, thresholds: tuple[int, ...]) -> LevelPolicy | None:
    """Returns the policy of least cost with these thresholds, within the paper's bounds on the levels.

    Returns None if the chain would need too many states.
    """

    def policy_of(shares: Floats) -> LevelPolicy:
        return LevelPolicy(thresholds, tuple(float(share) * switch.capacity_pps for share in shares))

    def cost(shares: Floats, max_queue: int) -> float:
        return _solve(switch, policy_of(shares), max_queue).cost(switch.target)

    bounds = level_bounds(len(thresholds) + 1)
    shares = _first_guess(switch, bounds)
    # Each search keeps one truncation, so that the cost is smooth. It is repeated if its answer needs a longer chain.
    max_queue = 0
    while found := stationary(switch, policy_of(shares)):
        if len(found.queue) - 1 <= max_queue:
            return policy_of(shares)
        max_queue = len(found.queue) - 1
        shares = minimize(
            cost, shares, args=(max_queue,), bounds=bounds, method="L-BFGS-B", options={"ftol": 1e-9, "maxfun": 600}
        ).x
    return None


def _first_guess(switch: SingleSwitch, bounds: list[tuple[float, float]]) -> Floats:
    """Returns falling levels around the share of the capacity that the heaviest cross traffic leaves."""
    free_share = 1 - max(switch.cross_pps) / switch.capacity_pps
    factors = np.linspace(1.8, 0.2, len(bounds)) if len(bounds) > 1 else np.array([0.8])
    low, high = np.array(bounds).T
    return np.clip(free_share * factors, low, high)


def _solve(switch: SingleSwitch, policy: LevelPolicy, max_queue: int) -> Stationary:
    """Solves the chain at the feedback instants, where the level is chosen, and averages over the samples between."""
    cross_states = len(switch.cross_pps)
    levels = np.tile([policy.level(queue) for queue in range(max_queue + 1)], cross_states)  # of each state
    size = len(levels)
    # From each state at a feedback instant: the chances at the next one, and their mean over the samples until then.
    to_next_feedback, mean_over_samples = np.zeros((2, size, size))
    for level, level_pps in enumerate(policy.rates_pps):
        in_level = levels == level
        step = _period_transitions(switch, sum(switch.source_rates_pps(level_pps)), max_queue)
        rows = np.eye(size)[in_level]
        for _ in range(switch.samples_per_feedback):
            mean_over_samples[in_level] += rows / switch.samples_per_feedback
            rows = rows @ step
        to_next_feedback[in_level] = rows
    system = to_next_feedback.T - np.eye(size) + 1  # πP = π, with the equation Σπ = 1 added to each row
    at_feedback = np.maximum(np.linalg.solve(system, np.ones(size)), 0)
    queue = (at_feedback @ mean_over_samples).reshape(cross_states, -1).sum(axis=0)
    return Stationary(queue, np.bincount(levels, at_feedback, len(policy.rates_pps)).astype(float))


@lru_cache(maxsize=32)
def _period_transitions(switch: SingleSwitch, controlled_pps: float, max_queue: int) -> Floats:
    """Returns the transition matrix of one sampling period in which the sources send `controlled_pps` in all."""
    arrival, departure = np.eye(max_queue + 1, k=1), np.eye(max_queue + 1, k=-1)
    blocks = []
    for cross_pps, chances in zip(switch.cross_pps, switch.transitions, strict=True):
        rates = (controlled_pps + cross_pps) * arrival + switch.capacity_pps * departure
        queue_step = expm((rates - np.diag(rates.sum(axis=1))) * switch.period_s)
        blocks.append([chance * queue_step for chance in chances])
    return np.block(blocks)

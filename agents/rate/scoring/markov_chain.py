"""The exact behaviour of one switch with no delay, from the Markov chain of its queue and its cross traffic."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy.linalg import expm
from scipy.optimize import minimize

from netloop.agents.rate.policy import LevelPolicy, level_range
from netloop.emulator.records import Floats

_MOST_STATES = 1200
_NEGLIGIBLE = 1e-7


@dataclass(frozen=True)
class SingleSwitch:
    capacity_pps: float
    buffer: int
    target: int
    period_s: float
    periods_a_feedback: int
    cross_pps: tuple[float, ...]  # in each state
    transitions: tuple[tuple[float, ...], ...]  # between them, each period
    connections: tuple[tuple[float, float], ...]  # each one's minimum and peak rate

    def source_rates_pps(self, level_pps: float) -> list[float]:
        return [min(max(level_pps / len(self.connections), least), peak) for least, peak in self.connections]


@dataclass(frozen=True)
class Stationary:
    queue: Floats  # the chance of each length at the sampling instants
    levels: Floats  # the share of the time for which each level is in force

    def cost(self, target: int) -> float:
        return float(self.queue @ np.abs(np.arange(len(self.queue)) - target))


def stationary(switch: SingleSwitch, policy: LevelPolicy) -> Stationary | None:
    """None if the queue wanders too far to compute. A large buffer is cut where the queue all but never reaches."""
    longest = max(policy.thresholds, default=switch.target) + 40
    while (min(longest, switch.buffer) + 1) * len(switch.cross_pps) <= _MOST_STATES:
        found = _solve(switch, policy, min(longest, switch.buffer))
        if longest >= switch.buffer or found.queue[-1] < _NEGLIGIBLE:
            return found
        longest *= 2
    return None


def best_policy(switch: SingleSwitch, thresholds: tuple[int, ...]) -> LevelPolicy | None:
    """The levels of least cost, within the paper's bounds."""
    count = len(thresholds) + 1
    left = 1 - max(switch.cross_pps) / switch.capacity_pps
    bounds = [level_range(level, count) for level in range(count)]
    start = np.clip(left * (np.linspace(1.8, 0.2, count) if count > 1 else np.array([0.8])), *np.array(bounds).T)
    policy = LevelPolicy(thresholds, ())

    def with_levels(shares: Sequence[float] | Floats) -> LevelPolicy:
        return replace(policy, rates_pps=tuple(float(share) * switch.capacity_pps for share in shares))

    # One cut for the whole search keeps the cost smooth. It is searched again if the answer needs a longer one.
    longest = 0
    while (found := stationary(switch, with_levels(start))) and len(found.queue) - 1 > longest:
        longest = len(found.queue) - 1

        def cost(shares: Floats, longest: int = longest) -> float:
            return _solve(switch, with_levels(shares), longest).cost(switch.target)

        start = minimize(cost, start, bounds=bounds, method="L-BFGS-B", options={"ftol": 1e-9, "maxfun": 600}).x
    return with_levels(start) if found else None


def _solve(switch: SingleSwitch, policy: LevelPolicy, longest: int) -> Stationary:
    states = len(switch.cross_pps)
    levels = np.tile([policy.level(queue) for queue in range(longest + 1)], states)
    between, averaged = np.zeros((2, len(levels), len(levels)))
    for level, level_pps in enumerate(policy.rates_pps):
        step = _period(switch, sum(switch.source_rates_pps(level_pps)), longest)
        rows = np.eye(len(levels))[levels == level]
        for _ in range(switch.periods_a_feedback):
            averaged[levels == level] += rows / switch.periods_a_feedback
            rows = rows @ step
        between[levels == level] = rows
    system = between.T - np.eye(len(levels)) + 1  # πP = π, with the sum of π added to each equation
    at_feedback = np.maximum(np.linalg.solve(system, np.ones(len(levels))), 0)
    queue = (at_feedback @ averaged).reshape(states, -1).sum(axis=0)
    return Stationary(queue, np.bincount(levels, at_feedback, len(policy.rates_pps)).astype(float))


@lru_cache(maxsize=32)
def _period(switch: SingleSwitch, controlled_pps: float, longest: int) -> Floats:
    """The transitions of one sampling period, between states ordered by cross traffic and then by queue length."""
    blocks = []
    for cross_pps, chances in zip(switch.cross_pps, switch.transitions, strict=True):
        rates = (controlled_pps + cross_pps) * np.eye(longest + 1, k=1) + switch.capacity_pps * np.eye(
            longest + 1, k=-1
        )
        queue_step = expm((rates - np.diag(rates.sum(axis=1))) * switch.period_s)
        blocks.append([chance * queue_step for chance in chances])
    return np.block(blocks)

"""Structured feedback policies, and the two ways in which a switch shares out a rate."""

from bisect import bisect_right
from collections.abc import Collection
from dataclasses import dataclass


@dataclass(frozen=True)
class LevelPolicy:
    """Maps a queue length to a rate (Bhatnagar et al., equations 2, 12 and 13)."""

    thresholds: tuple[int, ...]  # the shortest queue of each level but the first
    rates_pps: tuple[float, ...]

    def level(self, queue: int) -> int:
        return bisect_right(self.thresholds, queue)

    def rate_pps(self, queue: int) -> float:
        return self.rates_pps[bisect_right(self.thresholds, queue)]


def banded_thresholds(levels: int, target: int, band: int) -> tuple[int, ...]:
    """For an odd number of levels: the middle one covers target ± band, and each further one another band."""
    steps = range(1, levels // 2 + 1)
    return (*(target - step * band for step in reversed(steps)), *(target + step * band + 1 for step in steps))


def level_range(level: int, levels: int) -> tuple[float, float]:
    """The paper's bounds, as shares of the capacity. The last level must be able to drain the queue."""
    return 0.1, (0.9 if level == levels - 1 and levels > 1 else 3.0)


def equal_share(available_pps: float, rates_pps: Collection[float]) -> float:
    return available_pps / len(rates_pps)


def erica_share(available_pps: float, current_pps: float, rates_pps: Collection[float]) -> float:
    """The larger of the fair share, and the connection's current rate over the load factor z (section IV-B)."""
    total_pps = sum(rates_pps)
    return available_pps * max(1 / len(rates_pps), current_pps / total_pps if total_pps else 0.0)

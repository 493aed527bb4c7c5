"""Structured feedback policies, which map the length of a queue to a rate."""

from bisect import bisect_right
from dataclasses import dataclass

PAPER_LEVEL_COUNT = 5

# The paper's bounds on a level (section IV-A), as shares of the link's capacity.
MIN_LEVEL_SHARE = 0.1
MAX_LEVEL_SHARE = 3.0
_MAX_LAST_SHARE = 0.9


@dataclass(frozen=True)
class LevelPolicy:
    """Maps a queue length to a rate (Bhatnagar et al., equations 2, 12 and 13).

    The thresholds divide the queue lengths into ranges called levels. Level 0 holds the shortest queues.
    """

    thresholds: tuple[int, ...]  # the queue length at which each level after the first begins
    rates_pps: tuple[float, ...]  # one for each level

    def level(self, queue: int) -> int:
        """Returns the level that a queue of this many packets is in."""
        return bisect_right(self.thresholds, queue)

    def rate_pps(self, queue: int) -> float:
        """Returns the rate that the switch shares out at this queue length."""
        return self.rates_pps[bisect_right(self.thresholds, queue)]


def banded_thresholds(level_count: int, target: int, band: int) -> tuple[int, ...]:
    """Returns the thresholds for an odd number of levels (equation 12).

    The middle level covers target ± band. Each further level covers one more band, and the outermost two are open.
    """
    steps = range(1, level_count // 2 + 1)
    below = [target - step * band for step in reversed(steps)]
    above = [target + step * band + 1 for step in steps]
    return (*below, *above)


def level_bounds(level_count: int) -> list[tuple[float, float]]:
    """Returns the lowest and highest rate that tuning may give each level, as shares of the link's capacity.

    The last of several levels stays under the capacity, so that it can drain the queue.
    """
    bounds = [(MIN_LEVEL_SHARE, MAX_LEVEL_SHARE)] * level_count
    if level_count > 1:
        bounds[-1] = (MIN_LEVEL_SHARE, _MAX_LAST_SHARE)
    return bounds

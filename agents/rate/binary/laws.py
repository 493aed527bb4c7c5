"""Control laws: how a source changes its index after each bit, and the gaps between its packets at each index."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from netloop.emulator.links.interface import GapDistribution
from netloop.emulator.records import Floats

_TAIL_CHANCE = 1e-9  # a distribution is truncated where this much of it is left
_MAX_GAP_SLOTS = 200_000


@lru_cache(256)
def gap_chances(shift: int, mean: float, variation: float | None) -> Floats:
    """Returns the chance of each gap length, where a gap is `shift` slots plus a random number with this mean.

    The random number is negative binomial with `variation` as its coefficient of variation, or geometric for None.
    """
    if mean <= 0:
        return np.append(np.zeros(shift), 1.0)
    # A negative binomial distribution exists only for a variance above its mean.
    variance = mean * (1 + mean) if variation is None else max((variation * mean) ** 2, mean * 1.0001)
    success_chance = mean / variance  # p
    successes = mean * mean / (variance - mean)  # r
    counts = np.arange(min(int(mean + 12 * variance**0.5 + 25 / success_chance), _MAX_GAP_SLOTS))
    ratios = (counts + successes) / (counts + 1) * (1 - success_chance)  # P(n + 1) / P(n), from P(0) = p^r
    chances = np.exp(successes * np.log(success_chance) + np.cumsum(np.log(np.append(1, ratios))))
    length = np.searchsorted(np.cumsum(chances), 1 - _TAIL_CHANCE) + 1
    return np.append(np.zeros(shift), chances[:length])


@dataclass(frozen=True)
class IndexLaw:
    """The law of the paper's sections 2 and 3. Every gap is lengthened by the index, so congestion raises the index."""

    max_index: int
    mean_slots: float  # of the random part of a gap
    variation: float | None  # as in `gap_chances`

    def next_index(self, index: float, congested: bool) -> float:
        """Returns the index one step up or down, between 1 and `max_index`."""
        return min(index + 1, self.max_index) if congested else max(index - 1, 1)

    def gap_chances(self, index: float) -> Floats:
        """Returns the chance of each gap length at this index, in slots."""
        return gap_chances(round(index), self.mean_slots, self.variation)

    def mean_gap_slots(self, index: float) -> float:
        """Returns the mean time between packets at this index."""
        return index + self.mean_slots


@dataclass(frozen=True)
class RateLaw:
    """The law of section 4. The index is the rate, in percent of one packet per slot, so congestion lowers it."""

    increase: float  # added to the index when there is no congestion
    decrease: float  # the share of the index that congestion takes off
    min_index: float
    max_index: float
    variation: float | None  # as in `gap_chances`

    def next_index(self, index: float, congested: bool) -> float:
        """Returns the index after an additive increase or a multiplicative decrease, within its limits."""
        changed = index * (1 - self.decrease) if congested else index + self.increase
        return min(max(changed, self.min_index), self.max_index)

    def gap_chances(self, index: float) -> Floats:
        """Returns the chance of each gap length at the nearest whole index. A gap is at least one slot."""
        return gap_chances(1, 100 / max(round(index), 1) - 1, self.variation)

    def mean_gap_slots(self, index: float) -> float:
        """Returns the mean time between packets at this index, which is infinite at 0."""
        return 100 / index if index else np.inf


Law = IndexLaw | RateLaw


@lru_cache(1024)
def gap_distribution(law: Law, index: int) -> GapDistribution:
    """Returns the law's gaps at this index, in the form that `Flow.set_arrivals` takes."""
    chances = law.gap_chances(index)
    slots = np.flatnonzero(chances)
    return GapDistribution(tuple(slots.tolist()), tuple(chances[slots].tolist()))

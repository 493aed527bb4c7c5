"""How a source answers one bit, and the gaps between its packets (sections 2 to 4 of the binary feedback paper)."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from netloop.emulator.links.interface import GapDistribution
from netloop.emulator.records import Floats

_TAIL = 1e-9
_LONGEST = 200_000


@lru_cache(256)
def gap_chances(shift: int, mean: float, variation: float | None) -> Floats:
    """Of each number of slots: `shift`, plus a negative binomial number. With no `variation`, a geometric one."""
    if mean <= 0:
        return np.append(np.zeros(shift), 1.0)
    variance = mean * (1 + mean) if variation is None else max((variation * mean) ** 2, mean * 1.0001)
    success, size = mean / variance, mean * mean / (variance - mean)
    counts = np.arange(min(int(mean + 12 * variance**0.5 + 25 / success), _LONGEST))
    chances = np.exp(
        size * np.log(success) + np.cumsum(np.log(np.append(1, (counts + size) / (counts + 1) * (1 - success))))
    )
    return np.append(np.zeros(shift), chances[: np.searchsorted(np.cumsum(chances), 1 - _TAIL) + 1])


@dataclass(frozen=True)
class IndexLaw:
    """Section 2: the index is the shift of the gaps, so congestion raises it."""

    most: int
    mean_slots: float
    variation: float | None

    def after(self, index: float, congested: bool) -> float:
        return min(index + 1, self.most) if congested else max(index - 1, 1)

    def chances(self, index: float) -> Floats:
        return gap_chances(round(index), self.mean_slots, self.variation)

    def gap_slots(self, index: float) -> float:
        return index + self.mean_slots


@dataclass(frozen=True)
class RateLaw:
    """Section 4: the index is the rate, in hundredths of a packet a slot, so congestion lowers it."""

    increase: float
    decrease: float
    least: float
    most: float
    variation: float | None

    def after(self, index: float, congested: bool) -> float:
        return min(max(index * (1 - self.decrease) if congested else index + self.increase, self.least), self.most)

    def chances(self, index: float) -> Floats:
        """Those of the whole index that fits best. No two packets share a slot."""
        return gap_chances(1, 100 / max(round(index), 1) - 1, self.variation)

    def gap_slots(self, index: float) -> float:
        return 100 / index if index else np.inf


Law = IndexLaw | RateLaw


@lru_cache(1024)
def gaps(law: Law, index: int) -> GapDistribution:
    chances = law.chances(index)
    values = np.flatnonzero(chances)
    return GapDistribution(tuple(values.tolist()), tuple(chances[values].tolist()))

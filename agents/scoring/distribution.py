"""The distribution of a quantity such as delay, from weighted observations that each belong to an interval of time."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from netloop.agents.scoring.path_matrix import Indices, Mask
from netloop.emulator.records import Floats, Series

_CURVE_SHARES = np.concatenate([np.linspace(0.001, 0.99, 200), np.linspace(0.991, 0.999, 9)])


@dataclass(frozen=True)
class Distribution:
    """Values in rising order, and for each the share of the weight that is at or below it."""

    values: Floats
    cumulative: Floats

    @classmethod
    def of(cls, values: Floats, weights: Floats) -> Self | None:
        """Returns the distribution of the values that are not NaN, or None if those have no weight."""
        counted = (weights > 0) & ~np.isnan(values)
        if not counted.any():
            return None
        values, weights = values[counted], weights[counted]
        order = np.argsort(values)
        cumulative = np.cumsum(weights[order])
        return cls(values[order], cumulative / cumulative[-1])

    def quantile(self, share: float) -> float:
        """Returns the lowest value at or below which this share of the weight lies."""
        return float(self.values[np.searchsorted(self.cumulative, share)])

    def curve(self) -> Series:
        """Returns about 200 points for a `Cdf`, from the 0.1th percentile to the 99.9th."""
        return Series(self.values[np.searchsorted(self.cumulative, _CURVE_SHARES)], _CURVE_SHARES)


@dataclass(frozen=True)
class Observations:
    """Weighted values in the order of time. Each stands for packets that were delivered between two times.

    Attributes:
        from_s: When each observation's interval begins.
        until_s: When it ends.
        values: What was observed.
        weights: How many packets each stands for.
        min_count: The fewest observations that make a distribution. It is above 1 if they are random draws.
    """

    from_s: Floats
    until_s: Floats
    values: Floats
    weights: Floats
    min_count: int = 1

    def only(self, chosen: slice | Mask | Indices) -> "Observations":
        """Returns some of the observations."""
        arrays = self.from_s, self.until_s, self.values, self.weights
        from_s, until_s, values, weights = (array[chosen] for array in arrays)
        return Observations(from_s, until_s, values, weights, self.min_count)

    def between(self, start_s: float, end_s: float) -> Distribution | None:
        """Returns the distribution in an interval. An observation that lies partly in it counts in proportion."""
        first, stop = np.searchsorted(self.until_s, start_s, side="right"), np.searchsorted(self.from_s, end_s)
        if stop - first < self.min_count:
            return None
        inside = self.only(slice(first, stop))
        overlap_s = np.minimum(inside.until_s, end_s) - np.maximum(inside.from_s, start_s)
        return Distribution.of(inside.values, inside.weights * overlap_s / (inside.until_s - inside.from_s))

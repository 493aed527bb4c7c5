"""The programs of a large network: the least MLU, a piecewise linear cost, the most throughput and the best utility."""

import numpy as np

from netloop.agents.scoring.path_matrix import Indices, Mask, PathMatrix
from netloop.agents.scoring.primal_dual import Bounds, Program
from netloop.emulator.records import Floats

_ROUNDING = 1e-9  # a rate that is below its minimum by less than this share has reached it


class MaxLoad(Program):
    """Minimises the load of the busiest link. The prices are scaled so that all capacity together costs 1."""

    def __init__(
        self, matrix: PathMatrix, paths: Mask, demands_pps: Floats, capacity_pps: Floats, cross_pps: Floats
    ) -> None:
        super().__init__(matrix, paths, demands_pps, 1 / (capacity_pps * matrix.link_count))
        self._capacity_pps = capacity_pps
        self._cross_pps = cross_pps

    def next_prices(self, prices: Floats, traffic_pps: Floats, steps: Floats) -> Floats:
        """Raises the prices of the links that are above a level of load, and lowers the others."""
        # A price falls to 0 at its link's entry of `levels`. Michelot's method finds the level that keeps the scale.
        levels = (prices / steps + traffic_pps + self._cross_pps) / self._capacity_pps
        priced, weights = levels, steps * self._capacity_pps**2
        while True:
            level = (weights @ priced - 1) / weights.sum()
            is_priced = priced >= min(level, priced.max())
            if is_priced.all():
                return np.asarray(steps * self._capacity_pps * np.maximum(levels - level, 0))
            priced, weights = priced[is_priced], weights[is_priced]

    def bounds(self, rates_pps: Floats, prices: Floats) -> Bounds:
        """No split pays less than the cheapest paths do, and none pays more than its MLU times all capacity."""
        upper = ((self.on_links @ rates_pps + self._cross_pps) / self._capacity_pps).max()
        paid = self.totals_pps @ self.cheapest(prices) + self._cross_pps @ prices
        return Bounds(float(paid / (self._capacity_pps @ prices)), float(upper), rates_pps, prices)


class PiecewiseLinear(Program):
    """Minimises the sum of convex and piecewise linear costs of the links' traffic.

    The tables have a row for each piece, and a column for each of `links`, in which a link may stand several times.
    `starts_pps` is the paths' traffic at which a piece begins. The cost is `idle_cost` if the paths carry nothing.
    """

    def __init__(
        self,
        matrix: PathMatrix,
        demands_pps: Floats,
        links: Indices,
        starts_pps: Floats,
        slopes: Floats,
        idle_cost: float,
    ) -> None:
        super().__init__(matrix, np.ones(matrix.path_count, bool), demands_pps, slopes[0])
        self.on_links = self.on_links[links]
        self._starts_pps = starts_pps
        self._slopes = slopes
        self._idle_cost = idle_cost

    def next_prices(self, prices: Floats, traffic_pps: Floats, steps: Floats) -> Floats:
        """A price rises from one slope to the next while the traffic is past the corner between them."""
        moved = prices + steps * traffic_pps
        prices = np.asarray(self._slopes[0])
        for start_pps, slope in zip(self._starts_pps[1:], self._slopes[1:], strict=True):
            prices = np.maximum(prices, np.minimum(moved - steps * start_pps, slope))
        return prices

    def bounds(self, rates_pps: Floats, prices: Floats) -> Bounds:
        """Each link's cost lies above its tangent whose slope is the price."""
        rises = np.diff(self._slopes, axis=0, prepend=0)
        upper = (rises * np.maximum(self.on_links @ rates_pps - self._starts_pps, 0)).sum()
        below_prices = np.diff(self._starts_pps, axis=0) * np.maximum(prices - self._slopes[:-1], 0)
        lower = self.totals_pps @ self.cheapest(prices) - below_prices.sum()
        return Bounds(float(self._idle_cost + lower), float(self._idle_cost + upper), rates_pps, prices)


class MostThroughput(Program):
    """Minimises the traffic that is left out, plus the links' squared utilisations, with no link above its capacity."""

    chooses_totals = True
    tolerance = 3e-3  # it only bounds a cost that is higher by more than this

    def __init__(self, matrix: PathMatrix, paths: Mask, demands_pps: Floats, capacity_pps: Floats) -> None:
        self._offered_pps = float(demands_pps.sum())
        has_path = matrix.sum_by_demand(paths.astype(float)) > 0
        super().__init__(matrix, paths, demands_pps * has_path, 1 / capacity_pps)
        self._capacity_pps = capacity_pps

    def next_totals(self, sums_pps: Floats, steps: Floats) -> Floats:
        """Each packet that is carried saves 1."""
        return np.clip(sums_pps + steps, 0, self.totals_pps)

    def next_prices(self, prices: Floats, traffic_pps: Floats, steps: Floats) -> Floats:
        """A price follows the slope of the squared utilisation, and rises beyond it while its link has no room."""
        moved = prices + steps * traffic_pps
        carried_pps = np.minimum(moved / (steps + 2 / self._capacity_pps**2), self._capacity_pps)
        return np.maximum(moved - steps * carried_pps, 0)

    def bounds(self, rates_pps: Floats, prices: Floats) -> Bounds:
        """At the prices, a packet pays for its cheapest path or 1 for being left out, and each link sells its best."""
        rates_pps = self.slowed_to_fit(rates_pps, self._capacity_pps)
        upper = self._offered_pps - rates_pps.sum() + ((self.on_links @ rates_pps / self._capacity_pps) ** 2).sum()
        sold = np.clip(prices * self._capacity_pps / 2, 0, 1)
        profits = prices * self._capacity_pps * sold - sold**2
        lower = self._offered_pps - self.totals_pps @ np.maximum(1 - self.cheapest(prices), 0) - profits.sum()
        return Bounds(float(lower), float(upper), rates_pps, prices)


class LogUtility(Program):
    """Minimises −Σ weight × ln(rate), with each demand's rate in a range and no link's traffic above `spare_pps`.

    Every demand with a weight has a path. `reserve_pps` has a rate for each of the matrix's paths. Those rates fit the
    links, and give each demand its minimum or more.
    """

    chooses_totals = True

    def __init__(
        self,
        matrix: PathMatrix,
        paths: Mask,
        spare_pps: Floats,
        weights: Floats,
        range_pps: tuple[Floats, Floats],
        reserve_pps: Floats,
    ) -> None:
        self._spare_pps = spare_pps
        self._weights = weights
        self._range_pps = range_pps
        # At these prices, a link would be full if each demand paid its weight to every link that it can use.
        crowding = (matrix.on_links(paths * weights[matrix.path_demands]) + weights.mean()) / self._spare_pps
        lengths = matrix.along_paths(crowding)
        shares_pps = matrix.sum_by_demand(paths / lengths) * weights
        mean_hops = len(matrix.hop_links) / matrix.path_count
        super().__init__(matrix, paths, np.clip(mean_hops * shares_pps, *range_pps), crowding / mean_hops)
        self._reserve_pps = reserve_pps[self.paths]

    def next_totals(self, sums_pps: Floats, steps: Floats) -> Floats:
        """The step ends at the positive root of rate = sum + step × weight / rate."""
        pull = steps * self._weights
        larger_root = (np.abs(sums_pps) + np.sqrt(sums_pps**2 + 4 * pull)) / 2
        rates_pps = np.where(sums_pps > 0, larger_root, pull / np.maximum(larger_root, 1e-300))
        return np.asarray(np.clip(rates_pps, *self._range_pps))

    def next_prices(self, prices: Floats, traffic_pps: Floats, steps: Floats) -> Floats:
        """A price rises with the traffic that its link has no room for."""
        return np.maximum(prices + steps * (traffic_pps - self._spare_pps), 0)

    def bounds(self, rates_pps: Floats, prices: Floats) -> Bounds:
        """At the prices, each demand buys the rate that suits it."""
        rates_pps = self._within_range(self.slowed_to_fit(rates_pps, self._spare_pps))
        cheapest = self.cheapest(prices)
        bought_pps = np.clip(self._weights / np.maximum(cheapest, 1e-100), *self._range_pps)
        lower = self._value(bought_pps) + cheapest @ bought_pps - prices @ self._spare_pps
        return Bounds(float(lower), self._value(self.by_demand @ rates_pps), rates_pps, prices)

    def error(self, bounds: Bounds) -> float:
        """Returns the share by which all rates would have to rise to close the distance between the bounds."""
        return float((bounds.upper - bounds.lower) / self._weights.sum())

    def _within_range(self, rates_pps: Floats) -> Floats:
        """Mixes in as much of the reserve as gives each demand its minimum. The result fits the links if both do.

        Rates that break a minimum can have a better utility than the optimum, and so would bound nothing.
        """
        min_pps, peak_pps = self._range_pps
        totals_pps = self.by_demand @ rates_pps
        is_short = totals_pps < min_pps * (1 - _ROUNDING)
        gains_pps = self.by_demand @ self._reserve_pps - totals_pps
        share = ((min_pps - totals_pps)[is_short] / gains_pps[is_short]).max(initial=0)
        rates_pps = (1 - share) * rates_pps + share * self._reserve_pps
        kept = np.minimum(peak_pps / np.maximum(self.by_demand @ rates_pps, 1e-100), 1)
        return np.asarray(rates_pps * kept[self.path_demands])

    def _value(self, totals_pps: Floats) -> float:
        return float(-self._weights @ np.log(np.maximum(totals_pps, 1e-300)))

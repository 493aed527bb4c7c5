"""A routing run's cost and drops over time, and the metrics that follow from them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from netloop.emulator.records import Floats, Series

_DROP_WINDOW_S = 10.0  # drop rates are averaged over this time
_DROPS_ENDED = 0.01  # drops have ended when their rate is at most this fraction of the run's peak
_SETTLED_GAP = 0.05  # the cost has settled when it is at most this fraction above the optimum


@dataclass(frozen=True)
class History:
    """The state of the whole network, with one entry in each array for each sample.

    A sample stands for the time since the one before it, and no sample straddles an event.

    Attributes:
        times_s: When each sample ends.
        cost: The expected cost of the sources' rates, without their perturbations.
        cost_optimum: The exact optimum, or NaN if the network is too large for it.
        cost_measured: The cost of the traffic that the links really saw.
        max_utilisation: The expected utilisation of the busiest link, at the same rates as `cost`.
        drops: The number of packets that all links dropped.
    """

    times_s: Floats
    cost: Floats
    cost_optimum: Floats
    cost_measured: Floats
    max_utilisation: Floats
    drops: Floats

    @property
    def spans_s(self) -> Floats:
        """The time that each sample stands for."""
        return np.diff(self.times_s, prepend=0.0)

    def series(self, values: Floats) -> Series:
        """Pairs one value for each sample with the samples' times."""
        return Series(self.times_s, values)

    def final_weights(self, start_s: float, end_s: float) -> Floats:
        """Returns the samples' weights in a mean over the last tenth of an interval. They are NaN if none covers it."""
        from_s = end_s - (end_s - start_s) / 10
        covered_s = np.diff(np.clip(self.times_s, from_s, end_s), prepend=from_s)
        return covered_s / (covered_s.sum() or np.nan)

    def metrics(self, start_s: float, end_s: float, last_event_s: float) -> dict[str, float | None]:
        """Returns the metrics of an interval.

        Costs and utilisation are means over its last tenth. `drops_end_s` and `settle_s` count from `last_event_s`.
        """
        weights = self.final_weights(start_s, end_s)
        cost = _weighted_mean(self.cost, weights)
        cost_optimum = _weighted_mean(self.cost_optimum, weights)
        return {
            "cost": cost,
            "cost_optimum": cost_optimum,
            "gap": _gap(cost, cost_optimum),
            "cost_measured": _weighted_mean(self.cost_measured, weights),
            "max_utilisation": _weighted_mean(self.max_utilisation, weights),
            "drops": int(self.drops[self._between(start_s, end_s)].sum()),
            "drops_end_s": self._drops_end_s(last_event_s, end_s),
            "settle_s": self._settle_s(last_event_s, end_s),
        }

    def _between(self, start_s: float, end_s: float) -> NDArray[np.bool]:
        return (self.times_s > start_s) & (self.times_s <= end_s)

    def _windowed_drops_pps(self, start_s: float, end_s: float) -> tuple[Floats, Floats]:
        """Slides a window over an interval, and returns the window's start and mean drop rate at each position.

        An interval that is shorter than _DROP_WINDOW_S is a single window.
        """
        edges_s = np.append(0.0, self.times_s)
        dropped_so_far = np.append(0.0, np.cumsum(self.drops))
        window_s = min(_DROP_WINDOW_S, end_s - start_s)
        last_start_s = end_s - window_s
        starts_s = np.append(edges_s[(edges_s >= start_s) & (edges_s < last_start_s - 1e-9)], last_start_s)
        dropped = np.interp(starts_s + window_s, edges_s, dropped_so_far) - np.interp(starts_s, edges_s, dropped_so_far)
        return starts_s, dropped / window_s

    def _drops_end_s(self, start_s: float, end_s: float) -> float | None:
        if not len(self.times_s) or end_s <= start_s:
            return None
        _, whole_run_pps = self._windowed_drops_pps(0.0, float(self.times_s[-1]))
        starts_s, drops_pps = self._windowed_drops_pps(start_s, end_s)
        return _holds_from_s(starts_s - start_s, drops_pps <= _DROPS_ENDED * whole_run_pps.max())

    def _settle_s(self, start_s: float, end_s: float) -> float | None:
        inside = self._between(start_s, end_s)
        settled = self.cost[inside] <= (1 + _SETTLED_GAP) * self.cost_optimum[inside]
        return _holds_from_s(self.times_s[inside] - start_s, settled)


def _weighted_mean(values: Floats, weights: Floats) -> float | None:
    """Returns None if there are no values, or if one that has weight is NaN."""
    if not len(values):
        return None
    counted = weights != 0
    mean = float(values[counted] @ weights[counted])
    return None if np.isnan(mean) else mean


def _gap(cost: float | None, cost_optimum: float | None) -> float | None:
    if cost is None or cost_optimum is None:
        return None
    return cost / cost_optimum - 1 if cost_optimum else 0.0


def _holds_from_s(times_s: Floats, holds: NDArray[np.bool]) -> float | None:
    """Returns the time from which a condition holds to the end: 0 if it always does, and None if it fails last."""
    if not len(holds) or not holds[-1]:
        return None
    if holds.all():
        return 0.0
    last_failure = np.flatnonzero(~holds)[-1]
    return round(float(times_s[last_failure + 1]), 9)

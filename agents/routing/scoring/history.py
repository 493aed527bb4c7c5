"""A routing run's cost and drops over time, and the times at which they settled."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from netloop.agents.scoring.samples import Window
from netloop.emulator.records import Floats, Series

DROP_WINDOW_S = 10.0  # drop rates are averaged over this time
_DROPS_ENDED = 0.01  # drops have ended when their rate is at most this fraction of the run's peak
SETTLED_GAP = 0.05  # the cost has settled when it is at most this fraction above the optimum


@dataclass(frozen=True)
class History:
    """The state of the whole network, with one entry in each array for each sample.

    Attributes:
        times_s: When each sample ends.
        cost: The expected cost of the sources' rates, without their perturbations, or NaN if it was left out.
        cost_optimum: The least cost, or NaN where it was not solved. A sample in which real hosts sent has its own.
        cost_error: By how much the true least cost may be lower than that.
        cost_measured: The cost of the traffic that the links really saw.
        max_utilisation: The expected utilisation of the busiest link, at the same rates as `cost`.
        drops: The number of packets that all links dropped.
        withheld: Whether some source sent less than its demand.
        is_unmodelled: Whether TCP or a queue discipline leaves no expected cost and no optimum.
    """

    times_s: Floats
    cost: Floats
    cost_optimum: Floats
    cost_error: Floats
    cost_measured: Floats
    max_utilisation: Floats
    drops: Floats
    withheld: NDArray[np.bool]
    is_unmodelled: NDArray[np.bool]

    def series(self, values: Floats) -> Series:
        """Pairs one value for each sample with the samples' times."""
        return Series(self.times_s, values)

    def drops_end_s(self, stretch: Window) -> float | None:
        """Returns how long after the start of a stretch its drops ended, or None if they did not."""
        if not stretch.length_s:
            return None
        starts_s, drops_pps = self._windowed_drops_pps(stretch.start_s, stretch.end_s)
        return _holds_from_s(starts_s - stretch.start_s, drops_pps <= _DROPS_ENDED * self._peak_drops_pps)

    def settle_s(self, stretch: Window, unless: NDArray[np.bool] | bool = False) -> float | None:
        """Returns how long after the start of a stretch its cost settled near the optimum, or None if it did not.

        `unless` marks those of the stretch's samples that do not count as settled, whatever their cost.
        """
        rows = stretch.rows
        if np.isnan(self.cost_optimum[rows]).any() or np.isnan(self.cost[rows]).any():
            return None
        settled = (self.cost[rows] <= (1 + SETTLED_GAP) * self.cost_optimum[rows]) & ~(self.withheld[rows] | unless)
        return _holds_from_s(self.times_s[rows] - stretch.start_s, settled)

    @cached_property
    def _peak_drops_pps(self) -> float:
        return float(self._windowed_drops_pps(0.0, float(self.times_s[-1]))[1].max())

    @cached_property
    def _cumulative_drops(self) -> tuple[Floats, Floats]:
        """The samples' edges, and the drops up to each."""
        return np.append(0.0, self.times_s), np.append(0.0, np.cumsum(self.drops))

    def _windowed_drops_pps(self, start_s: float, end_s: float) -> tuple[Floats, Floats]:
        """Slides a window over an interval, and returns the window's start and mean drop rate at each position.

        An interval that is shorter than DROP_WINDOW_S is a single window.
        """
        edges_s, dropped_so_far = self._cumulative_drops
        window_s = min(DROP_WINDOW_S, end_s - start_s)
        last_start_s = end_s - window_s
        first, stop = np.searchsorted(edges_s, (start_s, last_start_s - 1e-9))
        starts_s = np.append(edges_s[first:stop], last_start_s)
        dropped = np.interp(starts_s + window_s, edges_s, dropped_so_far) - np.interp(starts_s, edges_s, dropped_so_far)
        return starts_s, dropped / window_s


def _holds_from_s(times_s: Floats, holds: NDArray[np.bool]) -> float | None:
    """Returns the time from which a condition holds to the end: 0 if it always does, and None if it fails last."""
    if not len(holds) or not holds[-1]:
        return None
    if holds.all():
        return 0.0
    last_failure = np.flatnonzero(~holds)[-1]
    return round(float(times_s[last_failure + 1]), 9)

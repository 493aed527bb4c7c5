"""The routing metrics of a run, from its series.

A sample stands for the time since the one before it, and no sample straddles an event.
"""

from dataclasses import dataclass

import numpy as np

from netloop.emulator.records import Floats, Series

_DROP_WINDOW_S = 10.0
_DROPS_GONE = 0.01  # of the peak
_SETTLED = 0.05  # above the optimum


@dataclass(frozen=True)
class History:
    """The run's routing, one entry a sample."""

    times_s: Floats
    cost: Floats
    cost_optimum: Floats  # NaN where the oracle gave none
    cost_measured: Floats
    max_utilisation: Floats
    drops: Floats

    @property
    def spans_s(self) -> Floats:
        return np.diff(self.times_s, prepend=0.0)

    def series(self, values: Floats) -> Series:
        return Series(self.times_s, values)

    def final_weights(self, start_s: float, end_s: float) -> Floats:
        """Weights that give the mean over the last tenth of a time."""
        inside = np.clip(self.times_s, end_s - (end_s - start_s) / 10, end_s)
        weights = np.diff(inside, prepend=end_s - (end_s - start_s) / 10)
        return weights / (weights.sum() or np.nan)

    def metrics(self, start_s: float, end_s: float, changed_s: float) -> dict[str, float | None]:
        """Over a time whose last event came at `changed_s`."""
        weights = self.final_weights(start_s, end_s)

        def final(values: Floats) -> float | None:
            mean = float(values[weights != 0] @ weights[weights != 0]) if len(values) else np.nan
            return None if np.isnan(mean) else mean

        cost, best = final(self.cost), final(self.cost_optimum)
        return {
            "cost": cost,
            "cost_optimum": best,
            "gap": None if cost is None or best is None else cost / best - 1 if best else 0.0,
            "cost_measured": final(self.cost_measured),
            "max_utilisation": final(self.max_utilisation),
            "drops": int(self.drops[(self.times_s > start_s) & (self.times_s <= end_s)].sum()),
            "drops_end_s": self._drops_end_s(changed_s, end_s),
            "settle_s": self._settle_s(changed_s, end_s),
        }

    def _drop_rates(self, start_s: float, end_s: float) -> tuple[Floats, Floats]:
        """When each window of ten seconds starts, and its mean drop rate. A shorter time is one window."""
        edges_s, dropped = np.append(0.0, self.times_s), np.append(0.0, np.cumsum(self.drops))
        window_s = min(_DROP_WINDOW_S, end_s - start_s)
        starts_s = np.append(edges_s[(edges_s >= start_s) & (edges_s < end_s - window_s - 1e-9)], end_s - window_s)
        inside = np.interp(starts_s + window_s, edges_s, dropped) - np.interp(starts_s, edges_s, dropped)
        return starts_s, inside / window_s

    def _drops_end_s(self, start_s: float, end_s: float) -> float | None:
        if not len(self.times_s) or end_s <= start_s:
            return None
        peak = self._drop_rates(0.0, float(self.times_s[-1]))[1].max()
        starts_s, rates = self._drop_rates(start_s, end_s)
        return _for_good(starts_s - start_s, rates <= _DROPS_GONE * peak)

    def _settle_s(self, start_s: float, end_s: float) -> float | None:
        inside = (self.times_s > start_s) & (self.times_s <= end_s)
        settled = self.cost[inside] <= (1 + _SETTLED) * self.cost_optimum[inside]
        return _for_good(self.times_s[inside] - start_s, settled)


def _for_good(times_s: Floats, holds: np.typing.NDArray[np.bool]) -> float | None:
    """The time from which something holds to the end."""
    if not len(holds) or not holds[-1]:
        return None
    return 0.0 if holds.all() else round(float(times_s[np.flatnonzero(~holds)[-1] + 1]), 9)

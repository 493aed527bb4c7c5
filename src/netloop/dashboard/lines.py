"""Prepares one plotted line: reduces it to as many points as a plot can show, and finds the period of its swing."""

import numpy as np

from netloop.agents.scoring import oscillation
from netloop.emulator.records import Series

_BUCKETS = 250
_SETTLING_SHARE = 1 / 3
_MIN_CYCLES = 2.5
_MIN_SWING = 0.02  # as a share of the line's highest value
_MIN_CORRELATION = 0.6  # between a line and itself one period later


def downsampled(series: Series, length_s: float) -> Series:
    """Cuts a plot of this length into buckets, and keeps the lowest and the highest point of each.

    So no peak is hidden, and a swing that is too quick to draw becomes a band of its full height. The buckets are
    counted from time 0, so that a line keeps its shape while the plot scrolls.
    """
    if len(series.times_s) <= 2 * _BUCKETS:
        return series
    buckets = np.floor(series.times_s * _BUCKETS / length_s)
    order = np.lexsort((series.values, buckets))  # by bucket, and within one by value
    firsts = np.flatnonzero(np.diff(buckets, prepend=-np.inf))
    lasts = np.append(firsts[1:], len(buckets)) - 1
    kept = np.unique(np.concatenate([order[firsts], order[lasts], [0, len(buckets) - 1]]))
    return Series(series.times_s[kept], series.values[kept])


def swing_period_s(series: Series, from_s: float, until_s: float) -> float | None:
    """Returns the period with which the line swings in this time, or None unless it plainly repeats itself.

    It leaves out the first third of the time, in which the swing may still be settling.
    """
    from_s += _SETTLING_SHARE * (until_s - from_s)
    inside = (series.times_s > from_s) & (series.times_s <= until_s) & np.isfinite(series.values)
    times_s, values = series.times_s[inside], series.values[inside]
    if len(np.unique(times_s)) < max(oscillation.MIN_SAMPLES, 0.9 * len(times_s)):  # several agents may share a line
        return None
    deviations = values - values.mean()
    swing = oscillation.swing(deviations, np.zeros(1)) / (np.abs(values).max() or 1)
    period_s = oscillation.period_s(times_s, deviations, swing) if swing >= _MIN_SWING else None
    if period_s is None or _MIN_CYCLES * period_s > times_s[-1] - times_s[0]:
        return None
    # A queue that only wanders has a peak in its spectrum too.
    has_earlier = times_s >= times_s[0] + period_s
    later, earlier = deviations[has_earlier], np.interp(times_s[has_earlier] - period_s, times_s, deviations)
    is_repeated = later @ earlier > _MIN_CORRELATION * np.linalg.norm(later) * np.linalg.norm(earlier)
    return period_s if is_repeated else None

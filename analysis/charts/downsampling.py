"""Reduces a long series to what a chart has room for, without losing its extremes.

Each function is told which span of the x axis each point falls in, as whole numbers that never decrease.
"""

import numpy as np
from numpy.typing import NDArray

from netloop.emulator.records import Floats, Series

Spans = NDArray[np.int64]


def downsample(series: Series, spans: Spans) -> Series:
    """Keeps the first, last, lowest and highest point of each span. A span that begins or ends with NaN keeps that."""
    if len(spans) == 0:
        return series
    starts = _starts(spans)
    counts = np.diff(starts, append=len(spans))
    kept = [starts, starts + counts - 1]
    for extreme in (np.fmin, np.fmax):
        matches = np.flatnonzero(series.values == np.repeat(extreme.reduceat(series.values, starts), counts))
        kept.append(matches[_starts(spans[matches])])
    indices = np.unique(np.concatenate(kept))
    return Series(series.times_s[indices], series.values[indices])


def envelope(series: Series, spans: Spans) -> tuple[Floats, Floats, Floats, Floats]:
    """Returns the middle time, and the lowest, mean and highest value, of each span. They are NaN if it has none."""
    starts = _starts(spans)
    ends = np.append(starts[1:], len(spans)) - 1
    present = np.isfinite(series.values)
    counts = np.add.reduceat(present.astype(float), starts)
    sums = np.add.reduceat(np.where(present, series.values, 0), starts)
    return (
        (series.times_s[starts] + series.times_s[ends]) / 2,
        np.fmin.reduceat(series.values, starts),
        sums / np.where(counts > 0, counts, np.nan),
        np.fmax.reduceat(series.values, starts),
    )


def _starts(spans: Spans) -> Spans:
    """Returns the index of the first point of each span."""
    return np.flatnonzero(np.diff(spans, prepend=spans[:1] - 1))

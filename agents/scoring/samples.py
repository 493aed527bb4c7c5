"""Puts a run's series on one grid of times, as tables with a row for each sample and a column for each subject."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from netloop.emulator.records import Floats, Records


class Window(NamedTuple):
    """An interval of a run, and the samples that lie wholly or partly in it.

    Attributes:
        start_s: When it begins.
        end_s: When it ends.
        rows: The samples' rows.
        seconds: For each of them, how much of its time lies in the interval.
        shares: The same, as a share of the sample's time.
    """

    start_s: float
    end_s: float
    rows: slice
    seconds: Floats
    shares: Floats

    @property
    def length_s(self) -> float:
        """The time that the samples cover, which is 0 if there are none."""
        return float(self.seconds.sum())

    def total(self, counts: Floats) -> Floats:
        """Returns the sum over the interval of a table of counts, for each of its columns."""
        return np.asarray(self.shares @ counts[self.rows])

    def mean(self, values: Floats) -> Floats:
        """Returns the mean over the interval's time of a table of values, for each column. It is NaN with no sample."""
        return np.asarray(self.seconds @ values[self.rows] / (self.length_s or np.nan))


class Samples:
    """The times up to `end_s` at which some link was sampled. A sample stands for the time since the one before it.

    No sample straddles an event.
    """

    def __init__(self, records: Records, end_s: float) -> None:
        self._records = records
        # Series that were recorded together share one array of times.
        grids = {id(series.times_s): series.times_s for series in records.get("utilisation", {}).values()}
        times_s = np.unique(np.concatenate([[], *grids.values()]))
        self.times_s: Floats = times_s[times_s <= end_s]
        self.spans_s: Floats = np.diff(self.times_s, prepend=0.0)

    def window(self, start_s: float, end_s: float) -> Window:
        """Returns the samples between two times."""
        first = int(np.searchsorted(self.times_s, start_s, side="right"))
        stop = int(np.searchsorted(self.times_s, end_s)) + 1 if end_s > start_s else first
        rows = slice(first, min(stop, len(self.times_s)))
        seconds = np.diff(np.minimum(self.times_s[rows], end_s), prepend=start_s)
        return Window(start_s, end_s, rows, seconds, seconds / self.spans_s[rows])

    def table(self, metric: str, subjects: Sequence[str], *, hold: bool = False) -> Floats:
        """Returns a metric's values. Where a series has no point, it has its last value if `hold`, and otherwise 0."""
        times_s, by_subject = self.times_s, self._records.get(metric, {})
        columns = np.zeros((len(subjects), len(times_s)))
        complete: dict[int, bool] = {}  # for each array of times, whether it has exactly the samples' times
        for column, subject in enumerate(subjects):
            if not (series := by_subject.get(subject)):
                continue
            if id(series.times_s) not in complete:
                complete[id(series.times_s)] = np.array_equal(series.times_s[: len(times_s)], times_s)
            if complete[id(series.times_s)]:
                columns[column] = series.values[: len(times_s)]
                continue
            points = np.maximum(np.searchsorted(series.times_s, times_s, side="right") - 1, 0)
            columns[column] = series.values[points]
            if not hold:
                columns[column, series.times_s[points] != times_s] = 0.0
        return np.ascontiguousarray(columns.T)

    def counts(self, metric: str, subjects: Sequence[str]) -> Floats:
        """Returns a metric that counts something. Points that several processes recorded for one time are added up."""
        by_subject, count = self._records.get(metric, {}), len(self.times_s)
        table = np.zeros((count, len(subjects)))
        for column, subject in enumerate(subjects):
            if series := by_subject.get(subject):
                rows = np.searchsorted(self.times_s, series.times_s)
                table[:, column] = np.bincount(rows, series.values, count)[:count]
        return table

    def summed_counts(self, metric: str) -> Floats | None:
        """Returns a metric's counts, added up over all its subjects, or None if the run did not record it."""
        if metric not in self._records:
            return None
        return np.asarray(self.counts(metric, list(self._records[metric])).sum(axis=1))

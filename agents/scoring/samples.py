"""Puts a run's series on one grid of times, as tables with a row for each sample and a column for each subject."""

from bisect import bisect_right
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from netloop.agents.scoring.path_matrix import Mask, distinct
from netloop.emulator.records import Floats, Records

_SAME_MOMENT_S = 2e-9  # the emulator takes no second sample within a nanosecond of one
_MIN_PACKETS_IN_SHORT_SAMPLE = 100


def is_too_short(spans_s: Floats | float, usual_span_s: float, packets: Floats | float) -> Mask:
    """Returns whether an event cut a sample so short that a rate which rests on these `packets` is only noise."""
    return np.asarray((spans_s < usual_span_s / 2) & (packets < _MIN_PACKETS_IN_SHORT_SAMPLE))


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

    No sample straddles one of `events_s`. The emulator samples at each event, and if that sample is missing because its
    worker was down, an empty one takes its place.
    """

    def __init__(self, records: Records, end_s: float, events_s: Sequence[float]) -> None:
        self._records = records
        # Series that were recorded together share one array of times.
        grids = {id(series.times_s): series.times_s for series in records.get("utilisation", {}).values()}
        times_s = distinct(np.concatenate([[], *grids.values()]))
        # Bisecting a list is quicker than bisecting an array.
        self._listed_times_s: list[float] = times_s[times_s <= end_s].tolist()
        for event_s in events_s:
            count, is_sampled = self._locate(event_s)
            if not is_sampled:
                self._listed_times_s.insert(count, event_s)
        self.times_s: Floats = np.array(self._listed_times_s, float)
        self.spans_s: Floats = np.diff(self.times_s, prepend=0.0)

    def window(self, start_s: float, end_s: float) -> Window:
        """Returns the samples between two times."""
        first, _ = self._locate(start_s)
        count, is_sampled = self._locate(end_s)
        stop = min(count if is_sampled or end_s <= start_s else count + 1, len(self.times_s))
        rows = slice(first, max(stop, first))
        ends_s = np.minimum(self.times_s[rows], end_s)
        seconds = ends_s - np.concatenate(([start_s], ends_s[:-1]))
        return Window(start_s, end_s, rows, seconds, np.minimum(seconds / self.spans_s[rows], 1))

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

    def has_point(self, metric: str, subjects: Sequence[str]) -> Mask:
        """Returns a table of whether each subject's series has a point at each sample."""
        by_subject = self._records.get(metric, {})
        table = np.zeros((len(self.times_s), len(subjects)), bool)
        columns: dict[int, Mask] = {}  # for each array of times
        for column, subject in enumerate(subjects):
            if series := by_subject.get(subject):
                if id(series.times_s) not in columns:
                    columns[id(series.times_s)] = np.isin(self.times_s, series.times_s)
                table[:, column] = columns[id(series.times_s)]
        return table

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

    def _locate(self, time_s: float) -> tuple[int, bool]:
        """Returns how many samples have ended by this time, and whether the last of them, or the start, is at it."""
        count = bisect_right(self._listed_times_s, time_s + _SAME_MOMENT_S)
        last_s = self._listed_times_s[count - 1] if count else 0.0
        return count, time_s - last_s <= _SAME_MOMENT_S

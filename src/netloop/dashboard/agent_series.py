"""The series that agents record with `node.record`, at their own times, which may be closer together than samples."""

from array import array
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from netloop.emulator.records import Series

QUEUE = "queue"  # the switches of the rate protocols record this for each of their links
MAX_METRICS = 8
MAX_SUBJECTS = 6


class _Points:
    """The points of one series, in order of time."""

    def __init__(self) -> None:
        self.times_s = array("d")
        self.values = array("d")


class AgentSeries:
    """Keeps every queue, and the first subjects of the first other metrics.

    Attributes:
        subjects: For each metric that is kept, all the subjects that have been recorded.
        omitted_metrics: The metrics that came too late to be kept.
        queue_sums: The sum of the recorded lengths of each queue, by which the longest are found.
    """

    def __init__(self) -> None:
        self._points: dict[str, dict[str, _Points]] = {QUEUE: {}}  # by metric, then by subject
        self.subjects: defaultdict[str, set[str]] = defaultdict(set)
        self.omitted_metrics: set[str] = set()
        self.queue_sums: defaultdict[str, float] = defaultdict(float)

    @property
    def metrics(self) -> list[str]:
        """The metrics that are kept, apart from QUEUE."""
        return [metric for metric in self._points if metric != QUEUE]

    def add(self, time_s: float, metric: str, subjects: Sequence[str], values: Sequence[float]) -> None:
        """Takes one row."""
        if metric not in self._points and len(self.metrics) == MAX_METRICS:
            self.omitted_metrics.add(metric)
            return
        by_subject = self._points.setdefault(metric, {})
        self.subjects[metric].update(subjects)
        for subject, value in zip(subjects, values, strict=True):
            if subject not in by_subject and (metric == QUEUE or len(by_subject) < MAX_SUBJECTS):
                by_subject[subject] = _Points()
            if points := by_subject.get(subject):
                place = bisect_right(points.times_s, time_s)  # another process may already have sent a later point
                points.times_s.insert(place, time_s)
                points.values.insert(place, value)
            if metric == QUEUE:
                self.queue_sums[subject] += value

    def kept_subjects(self, metric: str) -> list[str]:
        """Returns the subjects whose points are kept."""
        return list(self._points[metric])

    def between(self, metric: str, subject: str, from_s: float, until_s: float) -> Series:
        """Returns the points of an interval, and the one on each side of it, so that a line reaches its edges."""
        points = self._points[metric][subject]
        rows = slice(max(bisect_left(points.times_s, from_s) - 1, 0), bisect_right(points.times_s, until_s) + 1)
        return Series(np.array(points.times_s[rows]), np.array(points.values[rows]))

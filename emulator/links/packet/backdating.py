"""Estimates what a count was at the loop's time, from readings that were taken later.

The thread of real hosts keeps the links at the wall clock, so a loop that is late finds them ahead of its own time. An
agent or a sample that divided their counts by its own interval would see a load that nobody sent.
"""

from collections.abc import Hashable
from typing import Any, NamedTuple, TypeVar

from netloop.emulator.records import Floats

Count = TypeVar("Count", float, Floats)


class _Point(NamedTuple):
    at_s: float
    count: Any


class Backdating:
    """Interpolates counts between their readings. Each count has a key, and was 0 at time 0."""

    def __init__(self) -> None:
        self._intervals: dict[Hashable, tuple[_Point, _Point]] = {}  # two readings, between which was the last `now`

    def as_of(self, now: float, key: Hashable, count: Count, read_at_s: float) -> Count:
        """Returns the count at `now`, given what it is at `read_at_s`, which is not earlier. `now` never goes back."""
        start, end = self._intervals.get(key) or (_Point(0.0, 0 * count), _Point(0.0, 0 * count))
        if now >= end.at_s:
            start, end = self._intervals[key] = end, _Point(read_at_s, count)
        if now >= end.at_s:  # the links are not ahead, so this reading is exact
            return count
        estimate: Count = start.count + (end.count - start.count) * ((now - start.at_s) / (end.at_s - start.at_s))
        return estimate

"""A source's step when it knows each link's slope: scaled gradient projection, with a gain that adapts."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import chain, compress
from operator import add, mul

import numpy as np
from numpy.typing import NDArray

from netloop.emulator.records import Floats

_FIRST_GAIN, _LEAST_GAIN, _MOST_GAIN = 0.2, 0.1, 0.8  # 1 is Newton's step if all of a link's traffic takes it
_GROWTH, _SHRINKAGE = 1.2, 0.75
_LONGEST_MOVE = 0.04  # of the demand, off one path in one period


@dataclass(slots=True)
class _Reporter:
    places: Mapping[int, int]
    here: NDArray[np.intp]  # the places of this source's links in its own table, and in the reporter's
    there: NDArray[np.intp]
    period: int


def as_rows(table: Floats) -> NDArray[np.void]:
    """A view with each row as one item, which numpy moves three times as fast."""
    return table.view(f"V{table.strides[0]}").ravel()


class KnownSlopes:
    """The last slope, stiffness and curvature that a source has heard for each of its links."""

    def __init__(self, paths: Sequence[Sequence[int]]) -> None:
        self._places = {link: place for place, link in enumerate(sorted(set(chain(*paths))))}
        self.crosses = np.zeros((len(paths), len(self._places)))
        for crossed, path in zip(self.crosses, paths, strict=True):
            crossed[[self._places[link] for link in path]] = 1
        self.table = np.zeros((len(self._places), 3))
        self._rows = as_rows(self.table)
        self._reporters: dict[Hashable, _Reporter] = {}
        self._whole = False  # whether those cover every link
        self._heard_since = -math.inf  # no reporter's last report is older than this period

    def learn(self, series: Hashable, table: tuple[Mapping[int, int], NDArray[np.void]], period: int) -> None:
        (places, rows), reporter = table, self._reporters.get(series)
        if reporter is None or (reporter.places is not places and reporter.places != places):
            shared = self._places.keys() & places.keys()
            here, there = (np.array([known[link] for link in shared], np.intp) for known in (self._places, places))
            reporter = self._reporters[series] = _Reporter(places, here, there, period)
            self._whole = False
        reporter.period = period
        self._rows[reporter.here] = rows[reporter.there]

    def stale(self, period: int) -> NDArray[np.bool] | None:
        """Which links have not been heard of since that period. None if all have."""
        if self._whole and self._heard_since < period:
            self._heard_since = min([reporter.period for reporter in self._reporters.values()])
        if self._whole and self._heard_since >= period:
            return None
        self._reporters = {series: known for series, known in self._reporters.items() if known.period >= period}
        stale = np.ones(len(self._places), bool)
        for reporter in self._reporters.values():
            stale[reporter.here] = False
        self._whole = not stale.any()
        return None if self._whole else stale


class Descent:
    def __init__(self, crosses: Floats) -> None:
        """`crosses` has a row for each path, with 1 for each link on it."""
        self._crosses = crosses
        self._gain = _FIRST_GAIN
        self._last_move = [0.0] * len(crosses)
        self._unshared = cache(lambda path: np.abs(crosses - crosses[path]))

    def step(
        self,
        shares: tuple[float, ...],
        demand_pps: float,
        usable: Sequence[bool],
        table: Floats,
        age_periods: float,
        stale: NDArray[np.bool] | None = None,
    ) -> tuple[float, ...]:
        """Moves traffic from each path to the flattest, by their difference in slope over its rate of change."""
        lengths = self._crosses.dot(table[:, 0]).tolist()
        best = (
            lengths.index(min(lengths))
            if all(usable)
            else min(compress(range(len(usable)), usable), key=lengths.__getitem__)
        )
        if shares[best] == 1:
            return shares
        unshared = self._unshared(best)
        differences = unshared.dot(table).tolist()
        # An old slope may be off by as much as itself, and no move would ever correct it.
        doubts = [0.0] * len(shares) if stale is None else unshared.dot(table[:, 0] * stale).tolist()
        caution = 1 / max(1.0, age_periods)  # several steps are taken before a stale slope shows the first
        move = [0.0] * len(shares)
        for path, share in enumerate(shares):
            if share and (excess := lengths[path] - lengths[best] - doubts[path]) > 0:
                # Others on a link move as this source does. On one that carries less than it, its own move counts.
                _, others, own = differences[path]
                stiffness = max(others, own * demand_pps) or excess
                move[path] = -min(share, caution * min(self._gain * excess / stiffness, _LONGEST_MOVE))
        move[best] = -sum(move)
        if agreement := sum(map(mul, move, self._last_move)):
            gain = self._gain * (_GROWTH**caution if agreement > 0 else _SHRINKAGE)
            self._gain = min(max(gain, _LEAST_GAIN), _MOST_GAIN)
        self._last_move = move
        return tuple(map(add, shares, move))

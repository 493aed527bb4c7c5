"""A link's capacity over time, which may repeat."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from netloop.topologies.errors import InputError
from netloop.topologies.packed_numbers import PackedNumbers
from netloop.topologies.traces import Trace
from netloop.topologies.units import Duration

_Floats = NDArray[np.float64]

_SAME_MOMENT_S = 1e-9
_ROUNDING = 1e-6  # a mean capacity under this share of the trace's own is 0, but for the rounding of times


@dataclass(frozen=True, kw_only=True)
class CapacityTrace(Trace):
    """One item of `topology.traces`, which holds the content of each file that a `capacity_trace` names.

    Its first time is 0. Methods take times of the run, which go on through the repeats.

    Attributes:
        file: The file's name, as the links give it.
        repeat_s: The time after which the trace starts again. With None, its last rate stays in force.
    """

    file: str
    repeat_s: Duration | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        times_s = self.times_s.array
        if times_s[0] or times_s[-1] >= (self.repeat_s or math.inf):
            raise InputError("a capacity trace starts at 0, and ends before it repeats. Read it from its file again.")
        if not self.rates_bps.array.any():
            raise InputError("the capacity is 0 throughout. To take a link down, use a link event with up = false.")

    @cached_property
    def mean_bps(self) -> float:
        """The mean over one round. Without repeats, the last rate counts for as long as the one before it."""
        times_s = self.times_s.array
        if len(times_s) == 1:
            return float(self.rates_bps.array[0])
        length_s = self.repeat_s or 2 * times_s[-1] - times_s[-2]
        return float(self._bits_in_round(np.array(length_s)) / length_s)

    def rates_at_bps(self, times_s: ArrayLike) -> _Floats:
        """Returns the capacity at each of these times."""
        _, in_round_s = self._rounds(times_s)
        return self.rates_bps.array[self._rows(in_round_s)]

    def means_bps(self, edges_s: ArrayLike) -> _Floats:
        """Returns the mean capacity between each of these rising times and the next."""
        rounds, in_round_s = self._rounds(edges_s)
        bits = np.diff(rounds) * self.mean_bps * (self.repeat_s or 0.0) + np.diff(self._bits_in_round(in_round_s))
        means_bps = bits / np.diff(edges_s)
        return np.where(means_bps > _ROUNDING * self.mean_bps, means_bps, 0.0)

    def change_count(self, start_s: float, end_s: float) -> int:
        """Returns how many of its steps begin between two times, and not at either."""
        rounds, in_round_s = self._rounds([start_s + _SAME_MOMENT_S, end_s - _SAME_MOMENT_S])
        first, last = rounds * len(self.times_s) + self._rows(in_round_s)
        return max(int(last - first), 0)

    def steps_from(self, time_s: float) -> Iterator[tuple[float, float]]:
        """Yields the capacity at this time and each later one, with the time until which it holds."""
        if not self.repeat_s:
            yield from super().steps_from(time_s)
            return
        first_round, from_s = divmod(time_s, self.repeat_s)
        for number in count(int(first_round)):
            for rate_bps, until_s in super().steps_from(from_s):
                yield rate_bps, number * self.repeat_s + min(until_s, self.repeat_s)
            from_s = 0.0

    def averaged(self, window_s: float) -> Self:
        """Returns the trace with its short steps joined into steps of about `window_s`. Each sends the same bits.

        A step that lasts `window_s` or longer stays as it is. Neighbours with the same rate become one.
        """
        times_s = self.times_s.array
        lengths_s = np.diff(times_s, append=self.repeat_s or math.inf)
        opens_window = np.diff(np.floor((times_s + _SAME_MOMENT_S) / window_s), prepend=-1) > 0
        is_long = lengths_s >= window_s - _SAME_MOMENT_S
        starts = np.flatnonzero(opens_window | is_long | np.append(False, is_long[:-1]))
        lengths_s[np.isinf(lengths_s)] = 1.0  # such a step is alone, so any length gives its own rate
        rates_bps = self.rates_bps.array
        means_bps = np.add.reduceat(rates_bps * lengths_s, starts) / np.add.reduceat(lengths_s, starts)
        is_steady = np.minimum.reduceat(rates_bps, starts) == np.maximum.reduceat(rates_bps, starts)
        means_bps = np.where(is_steady, rates_bps[starts], means_bps)  # without the rounding of the sums
        changes = np.diff(means_bps, prepend=-1) != 0
        return replace(
            self,
            times_s=PackedNumbers.of(times_s[starts][changes]),
            rates_bps=PackedNumbers.of(means_bps[changes]),
            repeat_s=self.repeat_s if changes.sum() > 1 else None,
        )

    def _rounds(self, times_s: ArrayLike) -> tuple[_Floats, _Floats]:
        """Returns how many whole rounds have passed by each time, and the time since the last of them."""
        return np.divmod(np.maximum(np.asarray(times_s, float), 0), self.repeat_s or math.inf)

    def _rows(self, in_round_s: _Floats) -> NDArray[np.intp]:
        return np.searchsorted(self.times_s.array, in_round_s, side="right") - 1

    def _bits_in_round(self, in_round_s: _Floats) -> _Floats:
        """Returns what the link can send from the start of a round until each of these times."""
        rows = self._rows(in_round_s)
        return self._bits_before_row[rows] + self.rates_bps.array[rows] * (in_round_s - self.times_s.array[rows])

    @cached_property
    def _bits_before_row(self) -> _Floats:
        return np.append(0.0, np.cumsum(self.rates_bps.array[:-1] * np.diff(self.times_s.array)))

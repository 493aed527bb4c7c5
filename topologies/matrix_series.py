"""A series of traffic matrices, held as one array. It is the `[matrices]` table, which importing a series writes."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from netloop.topologies import limits
from netloop.topologies.errors import InputError
from netloop.topologies.network import Ends
from netloop.topologies.packed_numbers import Packed, PackedNumbers


@dataclass(frozen=True, kw_only=True)
class MatrixSeries:
    """The matrices that follow the first. The demands themselves hold the rates of time 0.

    Attributes:
        pairs: The ends of each demand that the series changes. Of several with the same ends, it is the last.
        times_s: When each matrix starts. The times rise.
        rates_bps: The matrices one after another, each with a rate for every pair.
    """

    pairs: tuple[Ends, ...]
    times_s: Packed
    rates_bps: Packed

    def __post_init__(self) -> None:
        check_size(len(self.times_s), len(self.pairs))
        if len(self.rates_bps) != len(self.times_s) * len(self.pairs) or (np.diff(self.times_s.array) <= 0).any():
            raise InputError("a series has rising times, and a rate for each time and pair. Import it again.")

    @property
    def table_bps(self) -> NDArray[np.float64]:
        """The rates, with a row for each time and a column for each pair."""
        return self.rates_bps.array.reshape(len(self.times_s), len(self.pairs))

    def with_rates(self, table_bps: NDArray[np.float64]) -> Self:
        """Returns the series with other rates, in a table of the same shape."""
        return replace(self, rates_bps=PackedNumbers.of(table_bps))


def check_size(matrix_count: int, pair_count: int, place: str = "") -> None:
    """Raises InputError at `place` if a series of this size is past the limits."""
    limits.MATRICES.check(matrix_count, place)
    limits.MATRIX_RATES.check(matrix_count * pair_count, place)

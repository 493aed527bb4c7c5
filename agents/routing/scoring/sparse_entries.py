"""A sparse matrix that needs SciPy only if it is large."""

from typing import Any

import numpy as np

from netloop.agents.scoring.path_matrix import Indices
from netloop.emulator.records import Floats

_MAX_ENTRIES_FOR_NUMPY = 100_000  # SciPy multiplies four times as fast, but importing it takes longer than a small run


class SparseEntries:
    """A matrix that is given by its entries, which are sorted by row. Both ways of multiplying add in that order."""

    def __init__(self, rows: Indices, columns: Indices, values: Floats, shape: tuple[int, int]) -> None:
        self._rows, self._columns, self._values, self._shape = rows, columns, values, shape
        self._array: Any = None
        if len(rows) > _MAX_ENTRIES_FOR_NUMPY:
            from scipy import sparse

            starts = np.searchsorted(rows, np.arange(shape[0] + 1))
            self._array = sparse.csr_array((values, columns.astype(np.int32), starts.astype(np.int32)), shape)

    def __len__(self) -> int:
        return len(self._rows)

    def times(self, by_column: Floats) -> Floats:
        """Returns the product of the matrix and a vector."""
        if self._array is not None:
            return np.asarray(self._array @ by_column)
        return np.bincount(self._rows, self._values * by_column[self._columns], self._shape[0]).astype(float)

    def transposed_times(self, by_row: Floats) -> Floats:
        """Returns the product of the matrix's transpose and a vector."""
        if self._array is not None:
            return np.asarray(by_row @ self._array)
        return np.bincount(self._columns, self._values * by_row[self._rows], self._shape[1]).astype(float)

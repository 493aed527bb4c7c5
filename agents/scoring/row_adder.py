"""Adds up the rows that several processes have recorded for one sample."""

from array import array
from collections.abc import Collection, Iterable, Mapping, Sequence

import numpy as np

from netloop.emulator.records import Floats

Row = tuple[str, tuple[str, ...], Sequence[float] | Floats]  # a metric, its subjects, and their values


class RowAdder:
    """Turns rows into an array for each metric, in the order of its subjects. Other metrics and subjects are ignored.

    A metric among `totals` gets a single value, which is the sum over all its subjects. All metrics share one array,
    because in a small network numpy's calls take longer than its work.
    """

    def __init__(self, subjects_of: Mapping[str, Sequence[str]], totals: Collection[str]) -> None:
        self._parts: dict[str, slice] = {}
        self._size = 0
        for metric in (*subjects_of, *totals):
            length = len(subjects_of[metric]) if metric in subjects_of else 1
            self._parts[metric] = slice(self._size, self._size + length)
            self._size += length
        self._position_of = {
            metric: {subject: position for position, subject in enumerate(subjects, self._parts[metric].start)}
            for metric, subjects in subjects_of.items()
        }
        self._positions: dict[tuple[str, tuple[str, ...]], array[int]] = {}

    def add_up(self, rows: Iterable[Row]) -> dict[str, Floats]:
        """Returns each metric's values. One that no row gives is 0."""
        positions, values = array("q"), array("d")
        for metric, subjects, row_values in rows:
            if metric in self._parts:
                positions += self._positions.get((metric, subjects)) or self._find_positions(metric, subjects)
                values.extend(row_values)
        sums = np.bincount(np.asarray(positions, np.intp), np.asarray(values), self._size).astype(float)
        return {metric: sums[part] for metric, part in self._parts.items()}

    def _find_positions(self, metric: str, subjects: tuple[str, ...]) -> "array[int]":
        """Returns and caches the place of each of a row's values. An unknown subject's is past the end."""
        if metric in self._position_of:
            known = self._position_of[metric]
            positions = array("q", [known.get(subject, self._size) for subject in subjects])
        else:
            positions = array("q", [self._parts[metric].start] * len(subjects))
        self._positions[metric, subjects] = positions
        return positions

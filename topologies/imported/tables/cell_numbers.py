"""Reads the numbers in a table's cells, telling its decimal marks from its separators of thousands."""

import re
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from netloop.topologies.errors import InputError, quoted
from netloop.topologies.imported.quantities import is_missing, number_and_unit
from netloop.topologies.notes import Notes

# Digits in groups of three, as in 1,500 or 1.000.000,5. The first group captures the mark between them.
_GROUPED_DIGITS = re.compile(r"[1-9]\d{0,2}(?:([,.'’\s])\d{3})(?:\1\d{3})*(?P<fraction>(?!\1)[.,]\d+)?(?![\d.,])")
# A number whose point or comma cannot separate thousands, as in 1.5, 0,125 or 1234.567.
_CLEAR_DECIMAL = re.compile(r"(?:\d+([.,])(?:\d{1,2}|\d{4,})|(?:0|\d{4,})([.,])\d+)(?:\s*[A-Za-zµ/%]+)?")
_PLAIN_NUMBER = r"[0-9]{1,30}+(?:\.[0-9]{1,30}+)?+(?:[eE][-+]?[0-9]{1,2}+)?+"
_THREE_DECIMALS = re.compile(r"^[1-9]\d{0,2}\.\d{3}(?!\d)", re.MULTILINE)


class CellNumbers:
    """The way in which a table writes numbers.

    `cells` are those that hold quantities, and no others: a node called "1.1" proves nothing about numbers. They are
    gone through only if one of them is unclear. `separator` is the character between cells, or "" in a workbook.
    """

    def __init__(self, cells: Iterable[str], separator: str, notes: Notes) -> None:
        self._cells = cells
        self._separator = separator
        self._notes = notes

    def plain(self, cell: str) -> str:
        """Returns the cell with any separators of thousands removed from its number.

        In 1,500 and 1.500 the mark could also be a decimal one. The other cells decide. If they give no hint, a point
        is decimal, except between semicolons or in a workbook's text. Raises InputError if the meaning is still open.
        """
        match = _GROUPED_DIGITS.match(cell)
        if not match:
            return cell
        digits, mark = match[0], match[1]
        rest = cell[match.end() :]
        could_be_decimal = mark in ".," and digits.count(mark) == 1 and not match["fraction"]
        if could_be_decimal:
            if self._decimal_marks == {mark}:
                return digits.replace(",", ".") + rest
            if mark == "." and not self._decimal_marks and self._separator not in (";", ""):
                if self._separator != ",":
                    self._notes.assume("a decimal point, and no separator of thousands, in numbers such as 1.500")
                return cell
            other_mark = "," if mark == "." else "."
            if self._decimal_marks != {other_mark}:
                meanings = f"{digits.replace(mark, '')} or {float(digits.replace(',', '.')):g}"
                raise InputError(f"{quoted(cell)} could mean {meanings}. Write one of those.")
        return digits.replace(mark, "").replace(",", ".") + rest

    def column(
        self, cells: Sequence[str], what: str, place_of: Callable[[int], str]
    ) -> tuple[NDArray[np.float64], list[str]]:
        """Returns each cell's number, and each one's unit, which may be empty.

        Raises InputError at the place of the first cell that has no number. `what` names the quantity there.
        """
        if uniform := self._uniform_column(cells):
            return uniform
        numbers, units = [], []
        for index, cell in enumerate(cells):
            try:
                if is_missing(cell):
                    raise InputError(f"the {what} is missing. Add it.")
                number, unit = number_and_unit(self.plain(cell))
            except InputError as error:
                raise InputError(error.problem, place_of(index)) from None
            numbers.append(float(number))
            units.append(unit)
        return np.array(numbers), units

    def _uniform_column(self, cells: Sequence[str]) -> tuple[NDArray[np.float64], list[str]] | None:
        """Reads a column of plain numbers with one unit in a tenth of the time. Returns None for any other column."""
        first = re.fullmatch(rf"{_PLAIN_NUMBER}( ?[A-Za-z/]{{0,20}})", cells[0]) if cells else None
        if first is None:
            return None
        text = "\n".join(cells) + "\n"
        if not re.fullmatch(rf"(?:{_PLAIN_NUMBER}{first[1]}\n){{{len(cells)}}}+", text):
            return None
        if unclear := _THREE_DECIMALS.search(text):
            try:
                if self.plain(unclear[0]) != unclear[0]:
                    return None
            except InputError:
                return None
        return np.array(text.split(f"{first[1]}\n")[:-1], dtype=np.float64), [first[1].strip()] * len(cells)

    @cached_property
    def _decimal_marks(self) -> set[str]:
        """Which of the point and the comma some cell clearly uses as a decimal mark."""
        return {match[1] or match[2] for match in map(_CLEAR_DECIMAL.fullmatch, self._cells) if match}

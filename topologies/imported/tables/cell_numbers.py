"""Tells a table's decimal marks from its separators of thousands."""

import re
from collections.abc import Iterable
from functools import cached_property

from netloop.topologies.errors import InputError, quoted
from netloop.topologies.notes import Notes

# Digits in groups of three, as in 1,500 or 1.000.000,5. The first group captures the mark between them.
_GROUPED_DIGITS = re.compile(r"[1-9]\d{0,2}(?:([,.'’\s])\d{3})(?:\1\d{3})*(?P<fraction>(?!\1)[.,]\d+)?(?![\d.,])")
# A number whose point or comma cannot separate thousands, as in 1.5, 0,125 or 1234.567.
_CLEAR_DECIMAL = re.compile(r"(?:\d+([.,])(?:\d{1,2}|\d{4,})|(?:0|\d{4,})([.,])\d+)(?:\s*[A-Za-zµ/%]+)?")


class CellNumbers:
    """The way in which a table writes numbers.

    `cells` are those that hold quantities, and no others: a node called "1.1" proves nothing about numbers. They are
    gone through only if one of them is unclear. `separator` is the character between cells.
    """

    def __init__(self, cells: Iterable[str], separator: str, notes: Notes) -> None:
        self._cells = cells
        self._separator = separator
        self._notes = notes

    def plain(self, cell: str) -> str:
        """Returns the cell with any separators of thousands removed from its number.

        In 1,500 and 1.500 the mark could also be a decimal one. The other cells decide. If they give no hint, a point
        is decimal unless semicolons separate the cells. Raises InputError if the meaning is still open.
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
            if mark == "." and not self._decimal_marks and self._separator != ";":
                if self._separator != ",":
                    self._notes.assume("a decimal point, and no separator of thousands, in numbers such as 1.500")
                return cell
            other_mark = "," if mark == "." else "."
            if self._decimal_marks != {other_mark}:
                meanings = f"{digits.replace(mark, '')} or {float(digits.replace(',', '.')):g}"
                raise InputError(f"{quoted(cell)} could mean {meanings}. Write one of those.")
        return digits.replace(mark, "").replace(",", ".") + rest

    @cached_property
    def _decimal_marks(self) -> set[str]:
        """Which of the point and the comma some cell clearly uses as a decimal mark."""
        return {match[1] or match[2] for match in map(_CLEAR_DECIMAL.fullmatch, self._cells) if match}

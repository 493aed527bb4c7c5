"""Finds the table in a CSV file as people and spreadsheets save it, and reads its quantities and times.

The file may have any usual separator, a title above the header, empty rows, decimal commas, separators of thousands,
and units in the header or in the cells. `csv_files` gives the columns their meaning.
"""

import csv
import io
import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import cached_property
from itertools import islice, pairwise
from typing import NamedTuple, Self

from netloop.topologies.errors import InputError, quoted
from netloop.topologies.units import Time, Unit

_SEPARATORS = ",;\t| "  # in the order in which they are tried
_HEADER_SEARCH_ROWS = 50
_LARGE_FILE_CHARACTERS = 1_000_000
_MIN_UNIX_TIME_S = 1e8  # in 1973
_HALF_DAY_S = 43_200
_EMPTY_CELLS = ("", "-", "–", "n/a", "na", "null", "none", "nan")

_UNITS = r"[kmgt]?(?:bps|bits?(?:/s)?|b/s|pps|byte/s)|[nuµμm]?s|sec|seconds|min|minutes|h|hours|km|packets"
# A name, and perhaps a unit: anything in brackets, as in "rate (Mbps)", or a known unit at the end, as in "delay_ms".
_HEADING = re.compile(
    rf"(.*?)(?:[ _]*[(\[]\s*(?:in )?([^)\]]*?)\s*[)\]]|(?:[ _/,]+(?:in )?)({_UNITS}))?", re.IGNORECASE | re.DOTALL
)
# Digits in groups of three, as in 1,500 or 1.000.000,5. The first group captures the mark between them.
_GROUPED_DIGITS = re.compile(r"\d{1,3}(?:([,.' ’])\d{3})(?:\1\d{3})*(?P<fraction>(?!\1)[.,]\d+)?(?![\d.,])")
# A number whose point or comma cannot separate thousands, as in 1.5, 0,125 or 1234.567.
_CLEAR_DECIMAL = re.compile(r"(?:\d+([.,])(?:\d{1,2}|\d{4,})|(?:0|\d{4,})([.,])\d+)(?:\s*[A-Za-zµ/]+)?")

ColumnAliases = Mapping[str, Sequence[str]]
"""The headings that a file may give each column, by the column's own name. They are spelt as in `Heading.name`."""

LimitCheck = Callable[[list[str], Iterator[list[str]]], None]
"""Takes the header and the cells of each row, and raises InputError as soon as they are past a limit."""


class Row(NamedTuple):
    """The cells of one row, and the number of the file's line on which it ends."""

    line: int
    cells: list[str]


class Heading(NamedTuple):
    """A cell of the header, as a name in lower case with only letters and digits, and a unit that may be empty."""

    name: str
    unit: str


def parse_heading(cell: str) -> Heading:
    """Splits a cell such as "Link capacity (Mbit/s)", "delay_ms" or "rateMbps" into its name and its unit."""
    cell = unicodedata.normalize("NFKC", cell[:200])
    cell = re.sub(r"(?<=[a-z]{3})(?=[A-Z])", " ", cell)  # separates the words of camelCase
    match = _HEADING.fullmatch(cell)
    assert match
    unit = match[2] or match[3] or ""
    if unit.isupper() and not unit.endswith("B/S"):  # in a header that is all capitals, MBPS means Mbps
        unit = unit.lower()
    return Heading(re.sub(r"[\W_]", "", match[1]).lower(), unit)


def matching_columns(header: Sequence[str], aliases: ColumnAliases) -> dict[str, list[int]]:
    """Returns the indices of the header's cells that could be each column. A column with no match is left out.

    A heading may have "link" or "edge" before it, as in "Link capacity".
    """
    headings = [re.sub(r"^(link|edge)(?=.{3})", "", parse_heading(cell).name) for cell in header]
    matches = {
        name: [index for index, heading in enumerate(headings) if heading in accepted]
        for name, accepted in aliases.items()
    }
    return {name: indices for name, indices in matches.items() if indices}


@dataclass(frozen=True)
class CsvTable:
    """A table in a CSV file.

    Attributes:
        titles: The cells above the header that are not empty.
        header: The cells of the header.
        rows: The rows below it, each padded to the header's length. Empty rows, comments and repeats of the header
            are left out.
        separator: The character between cells.
    """

    titles: list[str]
    header: list[str]
    rows: list[Row]
    separator: str

    @classmethod
    def find(
        cls, text: str, is_header: Callable[[list[str]], bool], check_limit: LimitCheck | None = None
    ) -> Self | None:
        """Returns the table under the first row that `is_header` accepts, or None if no row near the top is one.

        A large file first goes through `check_limit`, before its rows are kept in memory. Raises InputError if the
        text is not valid CSV, or if a row is longer than the header.
        """
        found = _find_header(text, is_header)
        if found is None:
            return None
        separator, top_rows = found
        *title_rows, (_, header) = top_rows

        def body() -> Iterator[Row]:
            return (row for row in islice(_rows(text, separator), len(top_rows), None) if row.cells != header)

        if check_limit and len(text) > _LARGE_FILE_CHARACTERS:
            check_limit(header, (row.cells for row in body()))
        rows = list(body())
        for line, cells in rows:
            if any(cells[len(header) :]):
                fix = "Put quotes around a cell with a decimal comma." if separator == "," else "Name each column."
                raise InputError(f"this row has more cells than the header's {len(header)}. {fix}", f"line {line}")
            cells.extend([""] * (len(header) - len(cells)))
        titles = [cell for row in title_rows for cell in row.cells if cell]
        return cls(titles, header, rows, separator)

    def columns(self, aliases: ColumnAliases) -> dict[str, int]:
        """Returns the index of each of these columns that the table has. Raises InputError if two cells match one."""
        matches = matching_columns(self.header, aliases)
        for name, indices in matches.items():
            if len(indices) > 1:
                both = " and ".join(quoted(self.header[index]) for index in indices[:2])
                raise InputError(f"{both} could both be the column for {name}. Rename or remove one.", "the header")
        return {name: indices[0] for name, indices in matches.items()}

    def unused_headings(self, columns: Mapping[str, int]) -> list[str]:
        """Returns the header's cells that are not empty and are none of `columns`."""
        return [cell for index, cell in enumerate(self.header) if cell and index not in columns.values()]

    def with_date_and_time_joined(self) -> Self:
        """If there is a date column and a time column, returns a table whose time column has both.

        The two tables share their rows, which are changed in place.
        """
        matches = matching_columns(self.header, {"date": ["date"], "time": ["time"]})
        if len(matches) < 2:
            return self
        date, time = matches["date"][0], matches["time"][0]
        for _, cells in self.rows:
            cells[time] = f"{cells[date]} {cells[time].zfill(5)}"  # ISO 8601 needs 00:30 for 0:30
        return replace(self, header=["" if index == date else cell for index, cell in enumerate(self.header)])

    def place(self, row: Row, column: int) -> str:
        """Returns a cell's place for an error message: its line and its column's heading."""
        return f"line {row.line}, column {quoted(self.header[column])}"

    def quantity(
        self, row: Row, column: int | None, unit: Unit, packet_bits: float, bare_unit: str | None = None
    ) -> float | None:
        """Returns a cell's value in the base unit of `unit`, or None if the cell is empty or `column` is None.

        A bare number has the unit `bare_unit`, or else the one in its heading. Raises InputError at the cell's place.
        """
        if column is None:
            return None
        cell = " ".join(row.cells[column].split())
        if cell.lower() in _EMPTY_CELLS:
            return None
        if bare_unit is None:
            bare_unit = parse_heading(self.header[column]).unit
        try:
            cell = self._without_digit_grouping(cell)
            is_bare = cell[-1].isdecimal() or cell[-1] == "."
            return unit.read(cell + bare_unit if is_bare else cell, packet_bits)
        except InputError as error:
            fix = " Or name the unit in the header, as in rate (Mbps)." if "has no unit" in error.problem else ""
            raise InputError(error.problem + fix, self.place(row, column)) from None

    def times_s(self, column: int) -> list[float]:
        """Returns each row's time in seconds since the start. Raises InputError if one is missing or unclear.

        Quantities such as "90s" are taken as they are. Times of day, ISO dates and Unix times count from the earliest.
        """
        cells = (row.cells[column] for row in self.rows)
        if any(":" in cell or re.match(r"\d{4}-\d\d-", cell) for cell in cells):
            times_s = self._clock_times_s(column)
        else:
            times_s = self._numeric_times_s(column)
            if min(times_s, default=0) < _MIN_UNIX_TIME_S:
                return times_s
        first_s = min(times_s)
        return [time_s - first_s for time_s in times_s]

    def _numeric_times_s(self, column: int) -> list[float]:
        name, unit = parse_heading(self.header[column])
        if not unit and name in ("hour", "minute"):
            unit = name
        times_s = [self.quantity(row, column, Time(), 1.0, unit) for row in self.rows]
        if None in times_s:
            raise InputError("the time is missing. Add it.", self.place(self.rows[times_s.index(None)], column))
        return [time_s for time_s in times_s if time_s is not None]

    def _clock_times_s(self, column: int) -> list[float]:
        times_s = [_parse_clock_time_s(row.cells[column], self.place(row, column)) for row in self.rows]
        for previous_s, time_s in pairwise(dict.fromkeys(times_s)):
            # A time of day that is over 12 hours before the previous one may mean that midnight has passed.
            if 0 <= time_s < previous_s - _HALF_DAY_S < _HALF_DAY_S:
                place = self.place(self.rows[times_s.index(time_s)], column)
                raise InputError("this could be the same day or the next. Add dates, or sort the rows.", place)
        return times_s

    @cached_property
    def _decimal_marks(self) -> set[str]:
        """Which of the point and the comma some cell clearly uses as a decimal mark."""
        matches = (_CLEAR_DECIMAL.fullmatch(cell) for row in self.rows for cell in row.cells)
        return {match[1] or match[2] for match in matches if match}

    def _without_digit_grouping(self, cell: str) -> str:
        """Returns the cell with any separators of thousands removed from its number.

        In 1,500 and 1.500 the mark could also be a decimal one. The table's other cells decide. If they give no hint,
        a point is decimal unless semicolons separate the cells. Raises InputError if the meaning is still open.
        """
        match = _GROUPED_DIGITS.match(cell)
        if not match or cell[0] == "0":
            return cell
        digits, mark = match[0], match[1]
        rest = cell[match.end() :]
        could_be_decimal = mark in ".," and digits.count(mark) == 1 and not match["fraction"]
        if could_be_decimal:
            point_by_default = mark == "." and not self._decimal_marks and self.separator != ";"
            if self._decimal_marks == {mark} or point_by_default:
                return digits.replace(",", ".") + rest
            other_mark = "," if mark == "." else "."
            if self._decimal_marks != {other_mark}:
                meanings = f"{digits.replace(mark, '')} or {float(digits.replace(',', '.')):g}"
                raise InputError(f"{quoted(cell)} could mean {meanings}. Write one of those.")
        return digits.replace(mark, "").replace(",", ".") + rest


def _find_header(text: str, is_header: Callable[[list[str]], bool]) -> tuple[str, list[Row]] | None:
    """Returns the first separator that gives a header, and the rows down to and including that header."""
    for separator in _SEPARATORS:
        try:
            top_rows = list(islice(_rows(text[:_LARGE_FILE_CHARACTERS], separator), _HEADER_SEARCH_ROWS))
        except InputError:  # the text is not CSV with this separator
            continue
        for index, row in enumerate(top_rows):
            if is_header(row.cells):
                return separator, top_rows[: index + 1]
    return None


def _rows(text: str, separator: str) -> Iterator[Row]:
    """Yields the rows with their cells stripped. It skips empty rows, and comments that fill only the first cell."""
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        for cells in reader:
            # An apostrophe before =, +, @ or - only keeps a spreadsheet from taking the cell for a formula.
            cells = [
                re.sub(r"^'(?=[=+@-])", "", unicodedata.normalize("NFC", cell).strip("\ufeff\u200b").strip())
                for cell in cells
            ]
            if not any(cells):
                continue
            is_comment = cells[0].startswith("#") and len(cells[0]) > 1 and not any(cells[1:])
            if not is_comment:
                yield Row(reader.line_num, cells)
    except csv.Error as error:
        raise InputError(f"this is not CSV ({error}). Check its quotes.", f"line {reader.line_num}") from None


def _parse_clock_time_s(cell: str, place: str) -> float:
    """Returns the seconds since midnight for a time of day, and since 2000 for an ISO date and time."""
    if match := re.fullmatch(r"(\d{1,4}):(\d\d)(?::(\d\d(?:\.\d+)?))?", cell):
        hours, minutes, seconds = match.groups()
        return 3600 * int(hours) + 60 * int(minutes) + float(seconds or 0)
    try:
        moment = datetime.fromisoformat(cell)
    except ValueError:
        raise InputError(f"{quoted(cell)} is no clear time. Write 90s, 14:05 or 2004-03-01 14:05.", place) from None
    local_s = (moment.replace(tzinfo=None) - datetime(2000, 1, 1)).total_seconds()
    return local_s - (moment.utcoffset() or timedelta()).total_seconds()

"""CSV as people save it: any separator, a title above the header, empty rows, and units in the header or the cell."""

import csv
import io
import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import cached_property
from itertools import islice, pairwise

from netloop.topologies.errors import InputError, quoted
from netloop.topologies.units import Time, Unit

_TITLE_ROWS = 50
_LONG = 1_000_000  # characters
_UNIX_TIMES_S, _HALF_A_DAY_S = 1e8, 43_200
_EMPTY = ("", "-", "–", "n/a", "na", "null", "none", "nan")
_UNITS = r"[kmgt]?(?:bps|bits?(?:/s)?|b/s|pps|byte/s)|[nuµμm]?s|sec|seconds|min|minutes|h|hours|km|packets"
_HEADING = re.compile(
    rf"(.*?)(?:[ _]*[(\[]\s*(?:in )?([^)\]]*?)\s*[)\]]|(?:[ _/,]+(?:in )?)({_UNITS}))?", re.IGNORECASE | re.DOTALL
)
_GROUPED = re.compile(r"\d{1,3}(?:([,.' ’])\d{3})(?:\1\d{3})*(?P<fraction>(?!\1)[.,]\d+)?(?![\d.,])")

Row = tuple[int, list[str]]  # its line, and its cells
Count = Callable[[list[str], Iterator[list[str]]], None]  # of the header and the rows; it raises past a limit


def heading(cell: str) -> tuple[str, str]:
    """The name, in small letters with no spaces, and the unit as typed."""
    match = _HEADING.fullmatch(re.sub(r"(?<=[a-z]{3})(?=[A-Z])", " ", unicodedata.normalize("NFKC", cell[:200])))
    assert match
    unit = match[2] or match[3] or ""
    shouted = unit.isupper() and not unit.endswith("B/S")
    return re.sub(r"[\W_]", "", match[1]).lower(), unit.lower() if shouted else unit


def _rows(text: str, separator: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        for cells in reader:
            cells = [
                re.sub(r"^'(?=[=+@-])", "", unicodedata.normalize("NFC", cell).strip("\ufeff\u200b").strip())
                for cell in cells
            ]
            if any(cells) and not (cells[0].startswith("#") and not any(cells[1:]) and len(cells[0]) > 1):
                yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"this is not CSV ({error}). Check its quotes.", f"line {reader.line_num}") from None


@dataclass(frozen=True)
class Sheet:
    titles: list[str]  # the cells above the header
    header: list[str]
    rows: list[Row]
    separator: str

    @classmethod
    def find(cls, text: str, is_header: Callable[[list[str]], bool], count: Count | None = None) -> "Sheet | None":
        """With the first separator for which one of the first rows is a header. `count` sees a long one first."""
        for separator in ",;\t| ":
            with suppress(InputError):
                top = list(islice(_rows(text[:_LONG], separator), _TITLE_ROWS))
                if (place := next((n for n, (_, cells) in enumerate(top) if is_header(cells)), None)) is None:
                    continue
                break
        else:
            return None
        header = top[place][1]
        if count and len(text) > _LONG:
            count(header, (cells for _, cells in islice(_rows(text, separator), place + 1, None) if cells != header))
        rows = [row for row in islice(_rows(text, separator), place + 1, None) if row[1] != header]
        for line, cells in rows:
            if any(cells[len(header) :]):
                mend = "Put quotes around a cell with a decimal comma." if separator == "," else "Name each column."
                raise InputError(f"this row has more cells than the header's {len(header)}. {mend}", f"line {line}")
            cells += [""] * (len(header) - len(cells))
        return cls([cell for _, cells in top[:place] for cell in cells if cell], header, rows, separator)

    def columns(self, names: Mapping[str, Sequence[str]]) -> dict[str, int]:
        found = matching_columns(self.header, names)
        for name, places in found.items():
            if len(places) > 1:
                both = " and ".join(quoted(self.header[place]) for place in places[:2])
                raise InputError(f"{both} could both be the column for {name}. Rename or remove one.", "the header")
        return {name: places[0] for name, places in found.items()}

    def with_date_and_time_joined(self) -> "Sheet":
        if len(found := matching_columns(self.header, {"date": ["date"], "time": ["time"]})) < 2:
            return self
        date, time = found["date"][0], found["time"][0]
        for _, cells in self.rows:
            cells[time] = f"{cells[date]} {cells[time].zfill(5)}"
        return replace(self, header=["" if n == date else cell for n, cell in enumerate(self.header)])

    def place(self, row: Row, column: int) -> str:
        return f"line {row[0]}, column {quoted(self.header[column])}"

    def quantity(
        self, row: Row, column: int | None, unit: Unit, packet_bits: float, usual_unit: str | None = None
    ) -> float | None:
        """None for an empty cell. A bare number has its header's unit, unless `usual_unit` is given."""
        if column is None or (cell := " ".join(row[1][column].split())).lower() in _EMPTY:
            return None
        named = heading(self.header[column])[1] if usual_unit is None else usual_unit
        try:
            cell = self._plain_digits(cell)
            return unit.read(cell + named if cell[-1].isdecimal() or cell[-1] == "." else cell, packet_bits)
        except InputError as error:
            mend = " Or name the unit in the header, as in rate (Mbps)." if "has no unit" in error.problem else ""
            raise InputError(error.problem + mend, self.place(row, column)) from None

    def times_s(self, column: int) -> list[float]:
        """Quantities; or times of day, ISO dates or Unix times, which count from the earliest."""
        cells = [cells[column] for _, cells in self.rows]
        if not any(":" in cell or re.match(r"\d{4}-\d\d-", cell) for cell in cells):
            name, unit = heading(self.header[column])
            found = [
                self.quantity(row, column, Time(), 1.0, unit or name * (name in ("hour", "minute")))
                for row in self.rows
            ]
            if None in found:
                raise InputError("the time is missing. Add it.", self.place(self.rows[found.index(None)], column))
            times_s = [time_s or 0.0 for time_s in found]
            if min(times_s, default=0) < _UNIX_TIMES_S:
                return times_s
        else:
            times_s = [_clock_s(cell, self.place(row, column)) for cell, row in zip(cells, self.rows, strict=True)]
            for before_s, time_s in pairwise(dict.fromkeys(times_s)):
                if 0 <= time_s < before_s - _HALF_A_DAY_S < _HALF_A_DAY_S:
                    place = self.place(self.rows[times_s.index(time_s)], column)
                    raise InputError("this could be the same day or the next. Add dates, or sort the rows.", place)
        first_s = min(times_s)
        return [time_s - first_s for time_s in times_s]

    @cached_property
    def _decimal_marks(self) -> set[str]:
        """Those that some cell shows beyond doubt."""
        sure = re.compile(r"(?:\d+([.,])(?:\d{1,2}|\d{4,})|(?:0|\d{4,})([.,])\d+)(?:\s*[A-Za-zµ/]+)?")
        return {match[1] or match[2] for _, cells in self.rows for cell in cells if (match := sure.fullmatch(cell))}

    def _plain_digits(self, cell: str) -> str:
        if cell[0] == "0" or not (match := _GROUPED.match(cell)):
            return cell
        mark, digits, rest = match[1], match[0], cell[match.end() :]
        if mark in ".," and digits.count(mark) == 1 and not match["fraction"]:  # 1,500 or 1.500
            if self._decimal_marks == {mark} or (mark == "." and not self._decimal_marks and self.separator != ";"):
                return digits.replace(",", ".") + rest
            if self._decimal_marks != {".", ","} - {mark}:
                meanings = f"{digits.replace(mark, '')} or {float(digits.replace(',', '.')):g}"
                raise InputError(f"{quoted(cell)} could mean {meanings}. Write one of those.")
        return digits.replace(mark, "").replace(",", ".") + rest


def matching_columns(header: Sequence[str], names: Mapping[str, Sequence[str]]) -> dict[str, list[int]]:
    headings = [heading(cell)[0] for cell in header]
    found = {
        name: [n for n, text in enumerate(headings) if re.sub(r"^(link|edge)(?=.{3})", "", text) in aliases]
        for name, aliases in names.items()
    }
    return {name: places for name, places in found.items() if places}


def _clock_s(cell: str, place: str) -> float:
    if match := re.fullmatch(r"(\d{1,4}):(\d\d)(?::(\d\d(?:\.\d+)?))?", cell):
        return 3600 * int(match[1]) + 60 * int(match[2]) + float(match[3] or 0)
    try:
        moment = datetime.fromisoformat(cell)
        return (moment.replace(tzinfo=None) - datetime(2000, 1, 1)).total_seconds() - (
            moment.utcoffset() or timedelta()
        ).total_seconds()
    except ValueError:
        raise InputError(f"{quoted(cell)} is no clear time. Write 90s, 14:05 or 2004-03-01 14:05.", place) from None

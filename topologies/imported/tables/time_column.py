"""Reads a table's times, in each usual form, as seconds since the start. pandas parses the dates.

Amounts such as "90s" are taken as they are. Times of day, dates and Unix times count from the earliest.
"""

import re
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from netloop.topologies.errors import InputError, quoted
from netloop.topologies.imported.headings import Heading, parse_heading
from netloop.topologies.imported.quantities import TIME, is_missing
from netloop.topologies.imported.tables.cell_numbers import CellNumbers
from netloop.topologies.imported.tables.table import Table, matching_columns
from netloop.topologies.notes import Notes

_USUAL_HEADINGS = ("time", "at", "t", "timestamp", "datetime", "date", "hour", "minute", "second")
_OTHER_HEADINGS = ("ts", "epoch", "unixtime", "elapsed", "seconds", "minutes", "hours")
TIME_COLUMN = {"time": _USUAL_HEADINGS + _OTHER_HEADINGS}

_DAY_S = 86_400
_MIN_UNIX_TIME_S = 10**8  # in 1973
_UNIX_UNITS = (("ns", 10**17), ("us", 10**14), ("ms", 10**11), ("s", _MIN_UNIX_TIME_S))  # each with its least number
_SERIAL_DATES = (25_569, 73_051)  # the days by which a spreadsheet counts 1970 and 2100
_MAX_SERIAL_SPAN = 1000

_CLOCK = re.compile(r"(\d{1,4}):(\d\d)(?::(\d\d))?(?:[.,](\d{1,9}))? ?(?:([ap])\.?m\.?)?", re.IGNORECASE)
# A date from the year down with few or no marks, as in 200403012355, 20040301-2355 or 2004-03-01-23-55.
_COMPACT_DATE = re.compile(
    r"(19[7-9]\d|20\d\d)[-_]?(0[1-9]|1[0-2])[-_]?(0[1-9]|[12]\d|3[01])"
    r"(?:[-_T ]?([01]\d|2[0-3])(?:[-_]?([0-5]\d)(?:[-_]?([0-5]\d))?)?)?"
)
# A date whose fields could be in several orders, as in 01/02/2024.
_SHORT_DATE = re.compile(r"(\d{1,2})([./-])(\d{1,2})\2(\d{4}|\d\d)(?![\d:]),?")
_DATE_MARKS = re.compile(r"\d[:/]\d|\d-\d{1,2}-\d|\.\d{1,2}\.|jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec", re.I)
_ORDER_NAMES = {"dmy": "dd/mm/yyyy", "mdy": "mm/dd/yyyy", "ymd": "yy/mm/dd"}


def time_columns(table: Table) -> list[int]:
    """Returns the column of the time, or those of the date and the time of day. The list is empty if there is none."""
    apart = matching_columns(table.header, {"date": ["date"], "time": ["time"]})
    if len(apart) == 2:
        return [apart["date"][0], apart["time"][0]]
    columns = table.columns({"time": _USUAL_HEADINGS}) or table.columns({"time": _OTHER_HEADINGS})
    return list(columns.values())


def read_times_s(table: Table, columns: Sequence[int], numbers: CellNumbers, notes: Notes) -> list[float]:
    """Returns each row's time, from its `time_columns`. Raises InputError if one is missing or unclear."""
    if len(columns) == 2:
        cells = [f"{row.cells[columns[0]]} {row.cells[columns[1]]}".strip() for row in table.rows]
    else:
        cells = [row.cells[columns[0]] for row in table.rows]
    if not cells:
        return []

    def place_of(cell: str) -> str:
        return table.place(table.rows[cells.index(cell)], columns[-1])

    distinct = list(dict.fromkeys(cells))
    times_s = _TimeColumn(distinct, parse_heading(table.header[columns[0]]), place_of, numbers, notes).read_s()
    if len(distinct) == len(cells):
        return times_s
    return list(map(dict(zip(distinct, times_s, strict=True)).__getitem__, cells))


@dataclass(frozen=True)
class _TimeColumn:
    """The distinct cells of a time column. The first one shows which form they all have."""

    cells: list[str]
    heading: Heading
    place_of: Callable[[str], str]
    numbers: CellNumbers
    notes: Notes

    def read_s(self) -> list[float]:
        if _CLOCK.fullmatch(self.cells[0]):
            return _from_earliest(self._clock_times_s())
        if not TIME.knows(self.heading.unit) and all(map(_COMPACT_DATE.fullmatch, self.cells)):
            if self.cells[0].isdecimal():
                self.notes.assume(f"that times such as {self.cells[0]} are dates, from the year down")
            return self._dates_s([_spelt_out(cell) for cell in self.cells])
        if _SHORT_DATE.match(self.cells[0]):
            return self._short_dates_s()
        if _DATE_MARKS.search(self.cells[0]):
            return self._dates_s(self.cells)
        return self._amounts_s()

    def _unclear(self, cell: str) -> InputError:
        if is_missing(cell):
            return InputError("the time is missing. Add it.", self.place_of(cell))
        fix = "Write all times in one form, such as 90s, 14:05 or 2004-03-01 14:05."
        return InputError(f"{quoted(cell)} is no clear time. {fix}", self.place_of(cell))

    def _clock_times_s(self) -> list[float]:
        stated_form = self.heading.unit.lower()
        in_minutes = bool(re.match(r"m+(in\w*)?(:|$)|s(ec\w*)?$", stated_form))
        times_s = []
        assumed_hours = False
        for cell in self.cells:
            match = _CLOCK.fullmatch(cell)
            if not match or int(match[2]) > 59:
                raise self._unclear(cell)
            first, second, third, fraction, half_of_day = match.groups()
            if third is None and (in_minutes or fraction):
                hours, minutes, seconds = 0, int(first), int(second)
            else:
                hours, minutes, seconds = int(first), int(second), int(third or 0)
                assumed_hours |= third is None and not half_of_day and not stated_form.startswith("h")
            if half_of_day:
                hours = hours % 12 + (12 if half_of_day.lower() == "p" else 0)
            times_s.append(3600 * hours + 60 * minutes + seconds + float(f"0.{fraction or 0}"))
        if assumed_hours:
            self.notes.assume(
                f"hours and minutes for times such as {self.cells[-1]}. Otherwise, head them time (mm:ss)"
            )
        # A time that is over half a round of the clock before the previous one may belong to the next round.
        round_name, round_s = ("hour", 3600) if in_minutes else ("day", _DAY_S)
        for cell, (previous_s, time_s) in zip(self.cells[1:], pairwise(times_s), strict=True):
            if time_s < previous_s - round_s / 2 < round_s / 2:
                problem = f"this could be the same {round_name} or the next. Add dates, or sort the rows."
                raise InputError(problem, self.place_of(cell))
        return times_s

    def _short_dates_s(self) -> list[float]:
        """Tries each order of day, month and year that the dates could have. Those that fit have to agree."""
        readings: dict[str, list[float]] = {}
        errors = []
        for order in self._possible_orders():
            try:
                readings[order] = self._dates_s([self._year_first(cell, order) for cell in self.cells])
            except InputError as error:
                errors.append(error)
        if not readings:
            raise errors[0]
        times_s, *others = readings.values()
        if any(other != times_s for other in others):
            names = [_ORDER_NAMES[order] for order in readings]
            raise InputError(
                f"dates such as {quoted(self.cells[0])} could be {' or '.join(names)}. "
                f"Say which in the header, as in {self.heading.name} ({names[0]}).",
                self.place_of(self.cells[0]),
            )
        return times_s

    def _possible_orders(self) -> list[str]:
        stated_order = "".join(dict.fromkeys(re.findall("[dmy]", self.heading.unit.lower())))
        if stated_order in _ORDER_NAMES:
            return [stated_order]
        first = _SHORT_DATE.match(self.cells[0])
        assert first
        if first[2] == ".":  # only the day comes first where points are used
            return ["dmy"]
        return ["dmy", "mdy", "ymd"] if len(first[1]) == len(first[3]) == len(first[4]) == 2 else ["dmy", "mdy"]

    def _year_first(self, cell: str, order: str) -> str:
        match = _SHORT_DATE.match(cell)
        if not match:
            raise self._unclear(cell)
        fields = dict(zip(order, map(int, match.group(1, 3, 4)), strict=True))
        if fields["m"] > 12:  # pandas would take the month for the day
            raise self._unclear(cell)
        year = fields["y"]
        if year < 100:
            year += 1900 if year >= 69 else 2000  # as POSIX has it
        return f"{year:04}-{fields['m']:02}-{fields['d']:02}{cell[match.end() :]}"

    def _dates_s(self, dates: list[str]) -> list[float]:
        """Returns the seconds since the earliest of `dates`, which stand for the cells. A date with no zone is UTC."""
        import pandas as pd  # only here, because it is slow to load
        from pandas.tseries.api import guess_datetime_format

        def parsed(texts: list[str], form: str) -> "pd.DatetimeIndex":
            return pd.to_datetime(pd.Index(texts), format=form, utc=True, errors="coerce")

        for cell, date in zip(self.cells, dates, strict=True):
            if not _is_date(date):
                raise self._unclear(cell)
        with warnings.catch_warnings(action="ignore"):
            # "mixed" reads the most forms, but takes a hundred times as long as one fixed form.
            for form in ("ISO8601", guess_datetime_format(dates[0]) or "ISO8601", "mixed"):
                moments = parsed(dates, form)
                if not moments.hasnans:
                    times_s: list[float] = (moments - moments.min()).total_seconds().tolist()
                    return times_s
        raise self._unclear(self.cells[int(moments.isna().argmax())])

    def _amounts_s(self) -> list[float]:
        numbers, units = self.numbers.column(self.cells, "time", lambda index: self.place_of(self.cells[index]))
        bare_unit = self._unit_of_bare(numbers[np.array([not unit for unit in units])])
        sizes_s = {}
        for unit in dict.fromkeys(units):
            try:
                sizes_s[unit] = float(TIME.size_of(unit or bare_unit, 1.0))
            except InputError as error:
                raise InputError(error.problem, self.place_of(self.cells[units.index(unit)])) from None
        times_s = np.minimum(numbers, 1e30) * np.array([sizes_s[unit] for unit in units])
        decimals = 9  # further digits come only from binary fractions, or from a spreadsheet's
        if times_s.min() >= _MIN_UNIX_TIME_S:
            times_s -= times_s.min()
            decimals = 2 if bare_unit == "d" else 6
        if times_s.max() > 30 * 365 * _DAY_S:
            latest = self.cells[int(times_s.argmax())]
            raise InputError(f"{quoted(latest)} is over 30 years after the start. Correct it.", self.place_of(latest))
        rounded_s: list[float] = times_s.round(decimals).tolist()
        return rounded_s

    def _unit_of_bare(self, numbers: NDArray[np.float64]) -> str:
        """Returns the unit of the numbers that have none: the one in the heading, or else what their size shows."""
        name, unit = self.heading
        unit = re.sub(r"(?i)\b(unix|epoch|posix|utc|gmt|time|since|start)\b|,", "", unit).strip()
        if unit or not len(numbers):
            return unit
        if name.removesuffix("s") in ("hour", "minute", "second"):
            return name
        least, most = numbers.min(), numbers.max()
        for unix_unit, least_number in _UNIX_UNITS:
            if least >= least_number:
                self.notes.assume(f"Unix time in {unix_unit} for times such as {self.cells[0]}")
                return unix_unit
        if _SERIAL_DATES[0] <= least <= most <= _SERIAL_DATES[1] and 0 < most - least <= _MAX_SERIAL_SPAN:
            return self._seconds_or_serial_dates(numbers)
        self.notes.assume("seconds for the times that have no unit")
        return "s"

    def _seconds_or_serial_dates(self, numbers: NDArray[np.float64]) -> str:
        """Returns "d" for a spreadsheet's dates, whose long fractions come to whole seconds, and "s" for seconds."""
        has_long_fraction = (abs(numbers - numbers.round(6)) > 1e-9).any()
        on_whole_seconds = (abs(numbers * _DAY_S - (numbers * _DAY_S).round()) < 0.01).all()
        if self.heading.name.startswith("date") or (has_long_fraction and on_whole_seconds):
            self.notes.assume(f"that times such as {self.cells[0]} are a spreadsheet's dates, in days")
            return "d"
        if (numbers == numbers.round()).all() and np.ptp(numbers) >= 10 * len(numbers):
            self.notes.assume("seconds for the times that have no unit")
            return "s"
        raise InputError(
            f"times such as {self.cells[0]} could be seconds, or a spreadsheet's dates. "
            "Head the column time (s) for seconds, or time (d) for dates.",
            self.place_of(self.cells[0]),
        )


def _is_date(text: str) -> bool:
    """Returns False for what pandas would wrongly take: "now", a lone time of day, or a date in an unclear order."""
    if len(text) > 60:
        return False
    if text[4:5] == "-":
        return True
    has_year_or_month = re.search(r"\d{4}|[a-z]{3}", text, re.IGNORECASE)
    return bool(
        has_year_or_month and _DATE_MARKS.search(text) and not _CLOCK.match(text) and not _SHORT_DATE.match(text)
    )


def _spelt_out(compact_date: str) -> str:
    match = _COMPACT_DATE.fullmatch(compact_date)
    assert match
    return "{}-{}-{} {}:{}:{}".format(*match.groups("00"))


def _from_earliest(times_s: list[float]) -> list[float]:
    start_s = min(times_s)
    return [round(time_s - start_s, 9) for time_s in times_s]

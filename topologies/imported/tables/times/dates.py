"""Reads dates, with or without a time of day and a zone. pandas parses them, once their order is clear."""

import re
import warnings
from decimal import Decimal

from netloop.topologies.errors import InputError, quoted
from netloop.topologies.imported.tables.times.cells import TimeCells
from netloop.topologies.imported.tables.times.clock import CLOCK

# A date from the year down with few or no marks, as in 200403012355, 20040301-2355 or 2004-03-01-23-55.
COMPACT_DATE = re.compile(
    r"(19[7-9]\d|20\d\d)[-_]?(0[1-9]|1[0-2])[-_]?(0[1-9]|[12]\d|3[01])"
    r"(?:[-_T ]?([01]\d|2[0-3])(?:[-_]?([0-5]\d)(?:[-_]?([0-5]\d)(\d{3})?)?)?)?Z?"
)
# A date whose fields could be in several orders, as in 01/02/2024.
SHORT_DATE = re.compile(r"(\d{1,2})([./-])(\d{1,2})\2(\d{4}|\d\d)(?![\d:]),?")
DATE_MARKS = re.compile(
    r"^\d{4}-\d\d$|\d[:/]\d|\d-\d{1,2}-\d|\.\d{1,2}\.|jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec", re.I
)
_WITH_EXPONENT = re.compile(r"\d[.,]\d{7,16}[eE]\+?\d\d?")
_IN_THOUSANDS = re.compile(r"\d{1,3}([,.'\s])\d{3}(?:\1\d{3})+")
_NAMED_OFFSET = re.compile(r"(?:GMT|UTC) ?([-+])(\d{1,2}):?(\d\d)?")
_ORDER_NAMES = {"dmy": "dd/mm/yyyy", "mdy": "mm/dd/yyyy", "ymd": "yy/mm/dd"}


def dates_s(column: TimeCells, dates: list[str]) -> list[float]:
    """Returns the seconds since the earliest of `dates`, which stand for the cells. A date with no zone is UTC."""
    import pandas as pd  # only here, because it is slow to load
    from pandas.tseries.api import guess_datetime_format

    def parsed(texts: list[str], form: str) -> "pd.DatetimeIndex":
        return pd.to_datetime(pd.Index(texts), format=form, utc=True, errors="coerce")

    for cell, date in zip(column.cells, dates, strict=True):
        if not _is_date(date):
            raise column.unclear(cell)
    if re.search("(GMT|UTC) ?[-+]", dates[0]):  # pandas would invert the sign, as POSIX does
        dates = [
            _NAMED_OFFSET.sub(lambda zone: f"{zone[1]}{int(zone[2]):02}:{zone[3] or '00'}", date) for date in dates
        ]
    with warnings.catch_warnings(action="ignore"):
        # "mixed" reads the most forms, but takes a hundred times as long as one fixed form.
        for form in ("ISO8601", guess_datetime_format(dates[0]) or "ISO8601", "mixed"):
            moments = parsed(dates, form)
            if not moments.hasnans:
                times_s: list[float] = (moments - moments.min()).total_seconds().tolist()
                return times_s
    raise column.unclear(column.cells[int(moments.isna().argmax())])


def compact_dates(column: TimeCells) -> list[str]:
    """Returns each cell as a compact date, such as 200403012355. If any cell is not one, the list is empty."""
    dates = []
    for cell in column.cells:
        date = cell if COMPACT_DATE.fullmatch(cell) else _digits_of_number(cell)
        if not COMPACT_DATE.fullmatch(date):
            return []
        dates.append(date)
    return dates


def _digits_of_number(cell: str) -> str:
    """Returns the digits of a date that was saved as a number, such as 20040301.0, 20,040,301 or 2.0040301E+7."""
    if _WITH_EXPONENT.fullmatch(cell):
        cell = f"{Decimal(cell.replace(',', '.')):f}"
    if _IN_THOUSANDS.fullmatch(cell):
        return re.sub(r"\D", "", cell)
    return re.sub(r"[.,]0{1,2}$", "", cell)


def compact_dates_s(column: TimeCells, dates: list[str]) -> list[float]:
    """Returns the seconds since the earliest of the column's `compact_dates`."""
    if dates[0].isdecimal():
        column.notes.assume(f"that times such as {column.cells[0]} are dates, from the year down")
    return dates_s(column, [_spelt_out(date) for date in dates])


def short_dates_s(column: TimeCells) -> list[float]:
    """Tries each order of day, month and year that the dates could have. Those that fit have to agree."""
    readings: dict[str, list[float]] = {}
    errors = []
    for order in _possible_orders(column):
        try:
            readings[order] = dates_s(column, [_year_first(column, cell, order) for cell in column.cells])
        except InputError as error:
            errors.append(error)
    if not readings:
        raise errors[0]
    times_s, *others = readings.values()
    if any(other != times_s for other in others):
        names = [_ORDER_NAMES[order] for order in readings]
        raise InputError(
            f"dates such as {quoted(column.cells[0])} could be {' or '.join(names)}. "
            f"Say which in the header, as in {column.heading.name} ({names[0]}).",
            column.place_of(column.cells[0]),
        )
    return times_s


def _possible_orders(column: TimeCells) -> list[str]:
    stated_order = "".join(dict.fromkeys(re.findall("[dmy]", column.heading.unit.lower())))
    if stated_order in _ORDER_NAMES:
        return [stated_order]
    first = SHORT_DATE.match(column.cells[0])
    assert first
    orders = ["dmy"] if first[2] == "." else ["dmy", "mdy"]  # where points are used, no month comes first
    if len(first[1]) == len(first[3]) == len(first[4]) == 2:
        orders.append("ymd")
    return orders


def _year_first(column: TimeCells, cell: str, order: str) -> str:
    match = SHORT_DATE.match(cell)
    if not match:
        raise column.unclear(cell)
    fields = dict(zip(order, map(int, match.group(1, 3, 4)), strict=True))
    if fields["m"] > 12:  # pandas would take the month for the day
        raise column.unclear(cell)
    year = fields["y"]
    if year < 100:
        year += 1900 if year >= 69 else 2000  # as POSIX has it
    return f"{year:04}-{fields['m']:02}-{fields['d']:02}{cell[match.end() :]}"


def _is_date(text: str) -> bool:
    """Returns False for what pandas would wrongly take: "now", a lone time of day, or a date in an unclear order."""
    if len(text) > 60:
        return False
    if text[4:5] == "-":
        return True
    has_year_or_month = re.search(r"\d{4}|[a-z]{3}", text, re.IGNORECASE)
    return bool(has_year_or_month and DATE_MARKS.search(text) and not CLOCK.match(text) and not SHORT_DATE.match(text))


def _spelt_out(compact_date: str) -> str:
    match = COMPACT_DATE.fullmatch(compact_date)
    assert match
    return "{}-{}-{} {}:{}:{}.{}".format(*match.groups("00"))

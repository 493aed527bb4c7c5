"""Reads times that are numbers: amounts such as 90s, Unix times, and a spreadsheet's serial dates."""

import re

import numpy as np
from numpy.typing import NDArray

from netloop.topologies.errors import InputError, quoted
from netloop.topologies.imported.quantities import TIME
from netloop.topologies.imported.tables.times.cells import DAY_S, TimeCells

_MIN_UNIX_TIME_S = 10**8  # in 1973
_UNIX_UNITS = (("ns", 10**17), ("us", 10**14), ("ms", 10**11), ("s", _MIN_UNIX_TIME_S))  # each with its least number
_LIKELY_UNIX_TIMES_S = (7.9e8, 2.2e9)
_SERIAL_DATES = (25_569, 73_051)  # the days by which a spreadsheet counts 1970 and 2100
_MAX_SERIAL_SPAN = 1000
_DIGITS_OF_CLOCK = re.compile(r"([01]\d|2[0-3])([0-5]\d)([0-5]\d)?")


def amounts_s(column: TimeCells) -> list[float]:
    """Returns the times in seconds. Amounts are taken as they are, and the others count from the earliest."""
    numbers, units = column.numbers.column(column.cells, "time", lambda index: column.place_of(column.cells[index]))
    bare_unit = _unit_of_bare(column, numbers[np.array([not unit for unit in units])])
    sizes_s = {}
    for unit in dict.fromkeys(units):
        try:
            sizes_s[unit] = float(TIME.size_of(unit or bare_unit, 1.0))
        except InputError as error:
            raise InputError(error.problem, column.place_of(column.cells[units.index(unit)])) from None
    times_s = np.minimum(numbers, 1e30) * np.array([sizes_s[unit] for unit in units])
    decimals = 9  # further digits come only from binary fractions, or from a spreadsheet's
    if times_s.min() >= _MIN_UNIX_TIME_S:
        times_s -= times_s.min()
        decimals = 2 if bare_unit == "d" else 6
    if times_s.max() > 30 * 365 * DAY_S:
        latest = column.cells[int(times_s.argmax())]
        raise InputError(f"{quoted(latest)} is over 30 years after the start. Correct it.", column.place_of(latest))
    rounded_s: list[float] = times_s.round(decimals).tolist()
    return rounded_s


def _unit_of_bare(column: TimeCells, numbers: NDArray[np.float64]) -> str:
    """Returns the unit of the numbers that have none: the one in the heading, or else what their size shows."""
    name, unit = column.heading
    unit = re.sub(r"(?i)\b(unix|epoch|posix|utc|gmt|time|since|start)\b|,", "", unit).strip()
    if unit or not len(numbers):
        return unit
    if name.removesuffix("s") in ("hour", "minute", "second"):
        return name
    least, most = numbers.min(), numbers.max()
    for unix_unit, least_number in _UNIX_UNITS:
        if least >= least_number:
            column.notes.assume(f"Unix time in {unix_unit} for times such as {column.cells[0]}")
            if not _LIKELY_UNIX_TIMES_S[0] < least * float(TIME.size_of(unix_unit, 1.0)) < _LIKELY_UNIX_TIMES_S[1]:
                _warn_of_unit(column, "Unix time, which puts them before 1995 or after 2038")
            return unix_unit
    if _SERIAL_DATES[0] <= least <= most <= _SERIAL_DATES[1] and 0 < most - least <= _MAX_SERIAL_SPAN:
        return _seconds_or_serial_dates(column, numbers)
    column.notes.assume("seconds for the times that have no unit")
    if column.cells[0].startswith("0") and all(map(_DIGITS_OF_CLOCK.fullmatch, column.cells)):
        _warn_of_unit(column, "seconds. For times of day, head the column time (hhmm)")
    return "s"


def _seconds_or_serial_dates(column: TimeCells, numbers: NDArray[np.float64]) -> str:
    """Returns "d" for a spreadsheet's dates, whose long fractions come to whole seconds, and "s" for seconds."""
    has_long_fraction = (abs(numbers - numbers.round(6)) > 1e-9).any()
    on_whole_seconds = (abs(numbers * DAY_S - (numbers * DAY_S).round()) < 0.01).all()
    if column.heading.name.startswith("date") or (has_long_fraction and on_whole_seconds):
        column.notes.assume(f"that times such as {column.cells[0]} are a spreadsheet's dates, in days")
        return "d"
    if (numbers == numbers.round()).all() and np.ptp(numbers) >= 10 * len(numbers):
        _warn_of_unit(column, "seconds. For a spreadsheet's dates, head the column time (d)")
        return "s"
    raise InputError(
        f"times such as {column.cells[0]} could be seconds, or a spreadsheet's dates. "
        "Head the column time (s) for seconds, or time (d) for dates.",
        column.place_of(column.cells[0]),
    )


def _warn_of_unit(column: TimeCells, reading: str) -> None:
    column.notes.warn(f"times such as {column.cells[-1]} were read as {reading}. For seconds, head it time (s)")

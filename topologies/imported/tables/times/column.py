"""Finds a table's column of times, and reads it as seconds since the start."""

import re
from collections.abc import Sequence

import numpy as np

from netloop.topologies.errors import InputError, quoted
from netloop.topologies.imported.headings import parse_heading
from netloop.topologies.imported.quantities import TIME
from netloop.topologies.imported.tables.cell_numbers import CellNumbers
from netloop.topologies.imported.tables.table import Table, matching_columns
from netloop.topologies.imported.tables.times.amounts import amounts_s
from netloop.topologies.imported.tables.times.cells import TimeCells
from netloop.topologies.imported.tables.times.clock import CLOCK, clock_times_s
from netloop.topologies.imported.tables.times.dates import (
    COMPACT_DATE,
    DATE_MARKS,
    SHORT_DATE,
    compact_dates,
    compact_dates_s,
    dates_s,
    short_dates_s,
)
from netloop.topologies.notes import Notes

_USUAL_HEADINGS = ("time", "at", "t", "timestamp", "datetime", "date", "hour", "minute", "second")
_OTHER_HEADINGS = ("ts", "epoch", "unixtime", "elapsed", "seconds", "minutes", "hours")
TIME_COLUMN = {"time": _USUAL_HEADINGS + _OTHER_HEADINGS}
_UNIT_COLUMN = {"unit": ("timeunit", "timeunits")}
_LARGER_PARTS = {"part": ("day", "weekday", "month", "year", "ampm")}


def time_columns(table: Table) -> list[int]:
    """Returns the column of the time, or those of the date and the time of day. The list is empty if there is none."""
    apart = matching_columns(table.header, {"date": ["date"], "time": ["time"]})
    if len(apart) == 2:
        return [apart["date"][0], apart["time"][0]]
    columns = table.columns({"time": _USUAL_HEADINGS}) or table.columns({"time": _OTHER_HEADINGS})
    return list(columns.values())


def looks_like_time(cell: str) -> bool:
    """Returns whether a cell has the form of a date or of a time of day."""
    has_date_marks = any(map(str.isdecimal, cell)) and DATE_MARKS.search(cell)
    return bool(has_date_marks or COMPACT_DATE.fullmatch(cell))


def read_times_s(table: Table, columns: Sequence[int], numbers: CellNumbers, notes: Notes) -> list[float]:
    """Returns each row's time, from its `time_columns`. Raises InputError if one is missing or unclear."""
    cells = _cells(table, columns)
    if not cells:
        return []

    def place_of(cell: str) -> str:
        return table.place(table.rows[cells.index(cell)], columns[-1])

    column = TimeCells(list(dict.fromkeys(cells)), parse_heading(table.header[columns[0]]), place_of, numbers, notes)
    times_s = _read_by_form(column)
    _note_order(table, column, times_s)
    if len(column.cells) == len(cells):
        return times_s
    return list(map(dict(zip(column.cells, times_s, strict=True)).__getitem__, cells))


def _cells(table: Table, columns: Sequence[int]) -> list[str]:
    """Returns each row's time as one text, with its date or its unit if those have columns of their own."""
    cells = [row.cells[columns[-1]] for row in table.rows]
    stated_form = parse_heading(table.header[columns[-1]]).unit.lower()
    if stated_form in ("hhmm", "hhmmss"):
        cells = [":".join(re.findall("..?", cell.zfill(len(stated_form)))) for cell in cells]
    if len(columns) == 2:
        for row, cell in zip(table.rows, cells, strict=True):
            if ":" not in cell:
                problem = f"{quoted(cell)} is no time of day. Write it as 14:05, or remove the column of dates."
                raise InputError(problem, table.place(row, columns[1]))
        cells = [f"{row.cells[columns[0]]} {cell}" for row, cell in zip(table.rows, cells, strict=True)]
    elif unit_columns := table.columns(_UNIT_COLUMN):
        units = (row.cells[unit_columns["unit"]] for row in table.rows)
        cells = [cell + unit if cell[-1:].isdecimal() else cell for cell, unit in zip(cells, units, strict=True)]
    return cells


def _read_by_form(column: TimeCells) -> list[float]:
    first = column.cells[0]
    if CLOCK.fullmatch(first):
        return clock_times_s(column)
    if not TIME.knows(column.heading.unit) and (dates := compact_dates(column)):
        return compact_dates_s(column, dates)
    if SHORT_DATE.match(first):
        return short_dates_s(column)
    if DATE_MARKS.search(first):
        return dates_s(column, column.cells)
    return amounts_s(column)


def _note_order(table: Table, column: TimeCells, times_s: list[float]) -> None:
    """Notes times that go back. It warns if they are of a form that comes round again, as times of day do."""
    first = column.cells[0]
    lacks_year = bool(DATE_MARKS.search(first)) and not re.search(r"\d{4}|\d[./-]\d\d?[./-]\d", first)
    comes_round = lacks_year or column.heading.name.removesuffix("s") in ("hour", "minute", "second")
    went_back = np.flatnonzero(np.diff(times_s) < 0)
    if not comes_round:
        if len(went_back):
            column.notes.assume_minor("that the rows are to be sorted by time")
        return
    if len(went_back):
        before, after = map(quoted, column.cells[went_back[0] : went_back[0] + 2])
        column.notes.warn(
            f"the time goes back from {before} to {after}, so the rows were sorted. If it runs on, write full dates"
        )
    for index in matching_columns(table.header, _LARGER_PARTS).get("part", []):
        if len({row.cells[index] for row in table.rows}) > 1:
            heading = quoted(table.header[index])
            column.notes.warn(f"the column {heading} was not read as part of the times. If it is, write full dates")

"""Reads a table of times and rates."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from netloop.topologies.errors import InputError, counted, quoted
from netloop.topologies.imported.context import ImportContext
from netloop.topologies.imported.rate_trace import RateTrace
from netloop.topologies.imported.tables.rate_cells import RATE_HEADINGS, RateColumn
from netloop.topologies.imported.tables.rows import RowSource
from netloop.topologies.imported.tables.table import Table, find_table, has_columns
from netloop.topologies.imported.tables.times.column import TIME_COLUMN, looks_like_time, read_times_s, time_columns
from netloop.topologies.notes import Notes

_OTHER_RATE_HEADINGS = ("capacity", "speed", "throughput", "bitrate", "datarate")


def read_trace(sources: Sequence[RowSource], notes: Notes) -> RateTrace:
    """Returns the trace in a table with the columns time and rate, or raises InputError."""
    has_time = has_columns(TIME_COLUMN)
    has_rate = has_columns({"rate": RATE_HEADINGS + _OTHER_RATE_HEADINGS})
    # pandas leaves the heading of its index empty.
    table = find_table(sources, lambda cells: has_rate(cells) and (has_time(cells) or not cells[0]), notes)
    if table is None:
        raise InputError("its format is unknown. A trace needs a header such as time (s),rate (Mbps).")
    if not table.rows:
        raise InputError("there are no rows below its header. Check that it was saved whole.")
    rate_column = (table.columns({"rate": RATE_HEADINGS}) or table.columns({"rate": _OTHER_RATE_HEADINGS}))["rate"]
    if gaps := {row.line for row in RateColumn(table, rate_column).rows_without_rate()}:
        notes.assume(f"that the rate before holds on, for {counted(len(gaps), 'row')} with no rate")
        table = replace(table, rows=[row for row in table.rows if row.line not in gaps])
    when = time_columns(table)
    if not when:
        _check_index_is_time(table, rate_column, notes)
        when = [0]
    numbers = table.numbers([rate_column, *when], notes)
    column = RateColumn(table, rate_column)
    if unused := table.unused_headings([*column.columns, *when]):
        notes.assume_minor(f"no use for the columns {quoted(unused)}")

    times_s = np.array(read_times_s(table, when, numbers, notes))
    # With packets of one bit, a rate in packets a second keeps its number. Only such a rate changes with their size.
    rates = column.read_bps(numbers, ImportContext(notes, packet_bits=1.0))
    in_packets = np.zeros(len(rates), dtype=bool)
    if column.may_count_packets():
        in_packets = column.read_bps(numbers, ImportContext(notes, packet_bits=0.5)) != rates
    order = np.argsort(times_s, kind="stable")
    repeats = order[1:][np.diff(times_s[order]) == 0]
    if len(repeats):
        raise InputError(
            "a trace needs one rate for each time. Correct this row.", f"line {table.rows[repeats[0]].line}"
        )
    return RateTrace(times_s[order], rates[order], in_packets[order])


def _check_index_is_time(table: Table, rate_column: int, notes: Notes) -> None:
    """Checks that a first column with no heading holds the times, and not the row numbers that pandas writes.

    Raises InputError if it holds whole numbers while another column holds times. Warns if it starts with 0, 1, 2.
    """
    index = [row.cells[0] for row in table.rows]
    if not all(map(str.isdecimal, index)):
        return
    for column, cell in enumerate(table.rows[0].cells):
        if column not in (0, rate_column) and looks_like_time(cell):
            problem = f"the times could be in the first column, or in {quoted(table.header[column])}."
            raise InputError(f'{problem} Name the right column "time".', "the header")
    if all(cell == str(number) for number, cell in enumerate(index[:3])):
        notes.warn(
            "a trace's first column has no heading and may only number the rows, but was read as seconds. "
            "Head the column of times, as in time (s)"
        )

"""Reads a table of times and rates."""

from collections.abc import Sequence

import numpy as np

from netloop.topologies.errors import InputError, quoted
from netloop.topologies.imported.context import ImportContext
from netloop.topologies.imported.quantities import RATE
from netloop.topologies.imported.rate_trace import RateTrace
from netloop.topologies.imported.tables.rate_cells import RATE_HEADINGS, RateColumn
from netloop.topologies.imported.tables.rows import RowSource
from netloop.topologies.imported.tables.table import find_table, has_columns
from netloop.topologies.imported.tables.time_column import TIME_COLUMN, read_times_s, time_columns
from netloop.topologies.notes import Notes

_OTHER_RATE_HEADINGS = ("capacity", "speed", "throughput", "bitrate", "datarate")


def read_trace(sources: Sequence[RowSource], notes: Notes) -> RateTrace:
    """Returns the trace in a table with the columns time and rate, or raises InputError."""
    table = find_table(sources, has_columns(TIME_COLUMN | {"rate": RATE_HEADINGS + _OTHER_RATE_HEADINGS}), notes)
    if table is None:
        raise InputError("its format is unknown. A trace needs a header such as time (s),rate (Mbps).")
    if not table.rows:
        raise InputError("there are no rows below its header. Check that it was saved whole.")
    rate_column = (table.columns({"rate": RATE_HEADINGS}) or table.columns({"rate": _OTHER_RATE_HEADINGS}))["rate"]
    when = time_columns(table)
    numbers = table.numbers([rate_column, *when], notes)
    # With packets of one bit, a rate in packets a second keeps its number.
    column = RateColumn(table, rate_column, numbers, ImportContext(notes, packet_bits=1.0))
    if unused := table.unused_headings([*column.columns, *when]):
        notes.assume_minor(f"no use for the columns {quoted(unused)}")

    times_s = np.array(read_times_s(table, when, numbers, notes))
    rates, units = zip(*map(column.read, table.rows), strict=True)
    packet_units = {unit for unit in set(units) if RATE.size_of(unit, 1.0) != RATE.size_of(unit, 2.0)}
    in_packets = np.array([unit in packet_units for unit in units])
    order = np.argsort(times_s, kind="stable")
    repeats = order[1:][np.diff(times_s[order]) == 0]
    if len(repeats):
        raise InputError(
            "a trace needs one rate for each time. Correct this row.", f"line {table.rows[repeats[0]].line}"
        )
    return RateTrace(times_s[order], np.array(rates)[order], in_packets[order])

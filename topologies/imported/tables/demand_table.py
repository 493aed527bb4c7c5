"""Reads demands from a table with a header: a list with a row for each demand, or a matrix."""

import re
from collections.abc import Iterator, Sequence
from itertools import accumulate

from netloop.topologies import limits
from netloop.topologies.errors import InputError, quoted
from netloop.topologies.imported.context import TRAFFIC_UNIT, ImportContext
from netloop.topologies.imported.matrices import Matrices, matrices_by_time
from netloop.topologies.imported.node_names import NodeNames
from netloop.topologies.imported.quantities import RATE, is_missing
from netloop.topologies.imported.raw_network import RawDemand
from netloop.topologies.imported.tables.rate_cells import RATE_HEADINGS, RateColumn, rates_bps
from netloop.topologies.imported.tables.rows import RowSource
from netloop.topologies.imported.tables.table import (
    END_COLUMNS,
    Table,
    find_table,
    has_columns,
    matching_columns,
    unchecked_ends,
)
from netloop.topologies.imported.tables.time_column import read_times_s, time_columns
from netloop.topologies.network import Ends
from netloop.topologies.notes import Notes

_LIST_COLUMNS = END_COLUMNS | {"rate": RATE_HEADINGS}

# A unit of rate that follows no number. In a title such as "the 10 Gbps backbone", the unit is not the matrix's.
_LONE_RATE_UNIT = re.compile(r"(?<![\d\w])(?<!\d )[kmgt]?(?:bps|bits?/s|bytes?/s|b/s|pps)\b", re.IGNORECASE)


def find_demand_list(sources: Sequence[RowSource], notes: Notes) -> Table | None:
    """Returns the table whose header has the columns from, to and rate, or None."""
    return find_table(sources, has_columns(_LIST_COLUMNS), notes, _check_list_limit)


def read_demand_list(table: Table, names: NodeNames, context: ImportContext) -> Matrices:
    """Returns the demands in a table with the columns from, to and rate, and perhaps time."""
    columns = table.columns(_LIST_COLUMNS)
    when = time_columns(table)
    numbers = table.numbers([columns["rate"], *when], context.notes)
    rates = RateColumn(table, columns["rate"])
    times_s = read_times_s(table, when, numbers, context.notes) if when else [0.0] * len(table.rows)
    nodes_by_cells: dict[Ends, Ends] = {}  # a series names each pair many times
    demands = []
    for row, rate_bps, at_s in zip(table.rows, rates.read_bps(numbers, context).tolist(), times_s, strict=True):
        cells = row.cells[columns["from"]], row.cells[columns["to"]]
        if cells not in nodes_by_cells:
            source, target = (names.by_name(end, f"line {row.line}") for end in table.ends(row, columns))
            nodes_by_cells[cells] = source, target
        demands.append(RawDemand(*nodes_by_cells[cells], rate_bps, at_s))
    if unused := table.unused_headings([*columns.values(), *rates.columns, *when]):
        if len({(demand.source, demand.target, demand.at_s) for demand in demands}) < len(demands):
            fix = 'If it is the time, name it "time". If the rows are to be summed, remove it.'
            problem = f"pairs repeat, and the column {quoted(unused[0])} may tell them apart. {fix}"
            raise InputError(problem, "the header")
        context.notes.assume_minor(f"no use for the columns {quoted(unused)}")
    return matrices_by_time(demands, context.notes)


def find_matrix(sources: Sequence[RowSource], names: NodeNames, notes: Notes) -> Table | None:
    """Returns the table in whose header most cells after the first are nodes, or None."""

    def is_header(cells: list[str]) -> bool:
        filled = [cell for cell in cells[1:] if cell]
        return 2 * len({cell for cell in filled if names.find(cell)}) > len(filled)

    return find_table(sources, is_header, notes, _check_matrix_limit)


def has_row_names(table: Table) -> bool:
    """Returns whether the table has rows that each start with another cell, as those of a labelled matrix do."""
    return len({row.cells[0] for row in table.rows}) == len(table.rows) > 1


def read_matrix(table: Table, names: NodeNames, context: ImportContext) -> Matrices:
    """Returns the demands in a table with a row for each source and a column for each target."""
    first_target_column = next(column for column, cell in enumerate(table.header) if column > 0 and cell)
    source_column = first_target_column - 1
    target_columns = [column for column, cell in enumerate(table.header) if column > source_column and cell]
    unit = _matrix_unit(table.header[source_column], table.titles, context)
    numbers = table.numbers(target_columns, context.notes)
    sources = {row.line: names.by_name(row.cells[source_column], f"line {row.line}") for row in table.rows}
    filled = [(row, column) for row in table.rows for column in target_columns if not _is_empty(row.cells[column])]
    cells = [row.cells[column] for row, column in filled]
    rates = rates_bps(cells, unit, numbers, context, lambda index: table.place(*filled[index]))
    demands = [
        RawDemand(sources[row.line], names.by_name(table.header[column], "the header"), rate_bps)
        for (row, column), rate_bps in zip(filled, rates.tolist(), strict=True)
        if rate_bps
    ]
    return matrices_by_time(demands, context.notes)


def _is_empty(cell: str) -> bool:
    return cell in ("0", "0.0") or is_missing(cell)


def _matrix_unit(corner_cell: str, titles: list[str], context: ImportContext) -> str:
    """Returns the unit that the corner cell and `traffic.unit` give, or "". Without `traffic.unit`, titles count too.

    Raises InputError if they name different units.
    """
    units: list[str] = _LONE_RATE_UNIT.findall(corner_cell)
    if stated_unit := context.unit(TRAFFIC_UNIT):
        units.append(stated_unit)
    else:
        units += _LONE_RATE_UNIT.findall("; ".join(titles))
    if len({RATE.size_of(unit, context.packet_bits) for unit in units}) > 1:
        raise InputError(f"the unit could be any of {quoted(units)}. Keep one, or set traffic.unit.", "the header")
    return units[0] if units else ""


def _check_list_limit(header: list[str], rows: Iterator[list[str]]) -> None:
    rate_column = matching_columns(header, _LIST_COLUMNS)["rate"][0]
    rows_with_traffic = (cells for cells in rows if _count_nonzero(cells[rate_column : rate_column + 1]))
    limits.DEMANDS.check_distinct(unchecked_ends(header, rows_with_traffic))


def _check_matrix_limit(header: list[str], rows: Iterator[list[str]]) -> None:
    # The first two cells are skipped, because either may hold the source's name, which may be a number.
    for count in accumulate(_count_nonzero(cells[2:]) for cells in rows):
        limits.DEMANDS.check(count)


def _count_nonzero(cells: list[str]) -> int:
    """Returns how many of the cells start with a number other than zero."""
    return sum(bool(re.match(r"[0.,]*[1-9]", cell)) for cell in cells)

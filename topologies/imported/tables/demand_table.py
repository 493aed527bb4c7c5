"""Reads demands from a table with a header: a list with a row for each demand, or a matrix."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import accumulate

from netloop.topologies import limits
from netloop.topologies.errors import InputError, quoted
from netloop.topologies.imported.context import TRAFFIC_UNIT, ImportContext
from netloop.topologies.imported.matrices import Matrices, matrices_by_time
from netloop.topologies.imported.node_names import NodeNames
from netloop.topologies.imported.quantities import RATE, is_missing
from netloop.topologies.imported.raw_network import RawDemand
from netloop.topologies.imported.tables.rate_cells import RATE_HEADINGS, RateColumn, rates_bps
from netloop.topologies.imported.tables.rows import Row, RowSource
from netloop.topologies.imported.tables.table import (
    END_COLUMNS,
    Table,
    find_table,
    has_columns,
    matching_columns,
    unchecked_ends,
)
from netloop.topologies.imported.tables.times.column import read_times_s, time_columns
from netloop.topologies.network import Ends
from netloop.topologies.notes import Notes

_LIST_COLUMNS = END_COLUMNS | {"rate": RATE_HEADINGS}

# A unit of rate that follows no number. In a title such as "the 10 Gbps backbone", the unit is not the matrix's.
_LONE_RATE_UNIT = re.compile(r"(?<![^\W_])(?<!\d )[kmgt]?(?:bps|(?:bits?|bytes?|b)/s(?:ec)?|pps)\b", re.IGNORECASE)
_TARGETS_FIRST = re.compile(r"(to|dest\w*|dst|target) ?[\\/] ?(from|source|src|origin)", re.IGNORECASE)


def find_demand_list(sources: Sequence[RowSource], notes: Notes) -> Table | None:
    """Returns the table whose header has the columns from, to and rate, or None."""
    return find_table(sources, has_columns(_LIST_COLUMNS), notes, _check_list_limit)


def read_demand_list(table: Table, names: NodeNames, context: ImportContext) -> Matrices:
    """Returns the demands in a table with the columns from, to and rate, and perhaps time."""
    columns = table.columns(_LIST_COLUMNS)
    when = time_columns(table)
    numbers = table.numbers([columns["rate"], *when], context.notes)
    rates = RateColumn(table, columns["rate"])
    for row in rates.rows_without_rate():
        context.notes.assume("no traffic where a rate is missing")
        row.cells[columns["rate"]] = "0"
    times_s = read_times_s(table, when, numbers, context.notes) if when else [0.0] * len(table.rows)
    ends_by_cells: dict[Ends, Ends] = {}  # a series names each pair many times
    places: dict[str, str] = {}
    row_ends = []
    for row in table.rows:
        cells = row.cells[columns["from"]], row.cells[columns["to"]]
        if cells not in ends_by_cells:
            ends_by_cells[cells] = table.ends(row, columns)
            for end in ends_by_cells[cells]:
                places.setdefault(end, f"line {row.line}")
        row_ends.append(ends_by_cells[cells])
    nodes = names.resolve(places)
    demands = [
        RawDemand(nodes[source], nodes[target], rate_bps, at_s)
        for (source, target), rate_bps, at_s in zip(
            row_ends, rates.read_bps(numbers, context).tolist(), times_s, strict=True
        )
    ]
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
        return 2 * len({cell for cell in filled if names.may_be_node(cell)}) > len(filled)

    return find_table(sources, is_header, notes, _check_matrix_limit)


def has_row_names(table: Table) -> bool:
    """Returns whether the table has rows that each start with another cell, as those of a labelled matrix do."""
    return len({row.cells[0] for row in table.rows}) == len(table.rows) > 1


def read_matrix(table: Table, names: NodeNames, context: ImportContext) -> Matrices:
    """Returns the demands in a table with a row for each source and a column for each target."""
    if _lacks_row_names(table, names):
        context.notes.assume("rows in the order of the header, as they have no names")
        rows = [Row(row.line, [name, *row.cells]) for name, row in zip(table.header, table.rows, strict=True)]
        table = replace(table, header=["", *table.header], rows=rows)
    first_target_column = next(column for column, cell in enumerate(table.header) if column > 0 and cell)
    source_column = first_target_column - 1
    target_columns = [column for column, cell in enumerate(table.header) if column > source_column and cell]
    unit = _matrix_unit(table.header[source_column], table.titles, context)
    numbers = table.numbers(target_columns, context.notes)
    filled = [(row, column) for row in table.rows for column in target_columns if not _is_empty(row.cells[column])]
    cells = [row.cells[column] for row, column in filled]
    rates = rates_bps(cells, unit, numbers, context, lambda index: table.place(*filled[index]))
    places = {row.cells[source_column]: f"line {row.line}" for row in table.rows}
    nodes = names.resolve(places | {table.header[column]: "the header" for _, column in filled})
    demands = [
        RawDemand(nodes[row.cells[source_column]], nodes[table.header[column]], rate_bps)
        for (row, column), rate_bps in zip(filled, rates.tolist(), strict=True)
        if rate_bps
    ]
    if _TARGETS_FIRST.match(table.header[source_column]):
        context.notes.assume(f"a row for each target, as the corner says {quoted(table.header[source_column])}")
        demands = [RawDemand(demand.target, demand.source, demand.rate_bps) for demand in demands]
    return matrices_by_time(demands, context.notes)


def _lacks_row_names(table: Table, names: NodeNames) -> bool:
    """Returns whether the table is a square of numbers under the nodes' names, as pandas writes it with no index."""
    if len(table.rows) != len(table.header) or not names.may_be_node(table.header[0]):
        return False
    return not all(names.may_be_node(row.cells[0]) for row in table.rows) or not has_row_names(table)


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

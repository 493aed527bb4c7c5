"""Reads links, demands and traces from CSV. `csv_table` deals with separators, titles, units and number formats."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import replace
from itertools import accumulate
from typing import Any

import numpy as np

from netloop.topologies import limits, schema
from netloop.topologies.errors import InputError, quoted, suggestion
from netloop.topologies.events import Buffer
from netloop.topologies.imported.csv_table import ColumnAliases, CsvTable, Row, matching_columns, parse_heading
from netloop.topologies.imported.rate_trace import RateTrace
from netloop.topologies.imported.raw_network import RawDemand, RawEdge, RawNetwork, RawNode
from netloop.topologies.network import Ends
from netloop.topologies.units import Rate, Ratio, Time

# The headings that each column may have.
_END_COLUMNS = {
    "from": ("from", "source", "src", "origin", "nodea", "node1", "fromnode", "sourcenode"),
    "to": ("to", "target", "dst", "dest", "destination", "nodeb", "node2", "tonode", "targetnode"),
}
_RATE_COLUMN = {"rate": ("rate", "demand", "traffic", "volume", "bandwidth", "bw", "value", "load")}
_TIME_COLUMN = {"time": ("time", "at", "t", "timestamp", "datetime", "date", "hour", "minute", "second")}
_LINK_COLUMNS = {
    "capacity": ("capacity", "bandwidth", "bw", "speed", "rate", "cap"),
    "delay": ("delay", "latency"),
    "buffer": ("buffer", "queue"),
    "km": ("km", "distance", "length", "dist"),
    "oneway": ("oneway", "directed"),
}

# A unit of rate that follows no number. In a title such as "the 10 Gbps backbone", the unit is not the matrix's.
_LONE_RATE_UNIT = re.compile(r"(?<![\d\w])(?<!\d )[kmgt]?(?:bps|bits?/s|b/s|pps)\b", re.IGNORECASE)


def read_links(text: str, packet_bits: float) -> RawNetwork:
    """Returns the network in a table with one link a row, or raises InputError.

    The table has the columns from and to, and any of capacity, delay, buffer, km and oneway.
    """
    table = CsvTable.find(text, _has_columns(_END_COLUMNS), _check_node_limit)
    if table is None:
        raise InputError(
            "this is in no format that netloop reads. A list of links needs a header such as from,to,capacity,delay."
        )
    columns = table.columns(_END_COLUMNS | _LINK_COLUMNS)
    if "km" in columns:
        unit = parse_heading(table.header[columns["km"]]).unit
        if unit.lower() not in ("", "km"):
            raise InputError(f"distances are in km, not {quoted(unit)}. Convert them.", "the header")

    assumed: list[str] = []
    edges = _without_commented_out([_read_edge(table, row, columns, packet_bits) for row in table.rows], assumed)
    pairs = {(edge.source, edge.target) for edge in edges}
    if "oneway" not in columns and pairs and all((target, source) in pairs for source, target in pairs):
        edges = [replace(edge, oneway=True) for edge in edges]
        assumed.append("a row for each direction, as every link is listed both ways")
    if unused := table.unused_headings(columns):
        assumed.append(f"no use for the columns {quoted(unused)}")
    names = dict.fromkeys(name for edge in edges for name in (edge.source, edge.target))
    return RawNetwork([RawNode(name) for name in names], edges, assumed=assumed)


def _read_edge(table: CsvTable, row: Row, columns: Mapping[str, int], packet_bits: float) -> RawEdge:
    buffer = _read_optional(table, row, columns.get("buffer"), Buffer)
    oneway = _read_optional(table, row, columns.get("oneway"), bool)
    capacity_bps = table.quantity(row, columns.get("capacity"), Rate(positive=True), packet_bits)
    delay_s = table.quantity(row, columns.get("delay"), Time(needs_unit=True), 1.0)
    km = table.quantity(row, columns.get("km"), Ratio(), 1.0, bare_unit="")
    source, target = _read_ends(table, row, columns)
    return RawEdge(source, target, capacity_bps, delay_s, km, buffer, oneway=bool(oneway))


def _read_optional(table: CsvTable, row: Row, column: int | None, annotation: object) -> Any:
    """Reads a cell as the schema reads a field with this annotation. Returns None if it is empty or absent."""
    if column is None or not row.cells[column]:
        return None
    return schema.read(annotation, row.cells[column], table.place(row, column))


def _read_ends(table: CsvTable, row: Row, columns: Mapping[str, int]) -> Ends:
    end_columns = columns["from"], columns["to"]
    if not all(row.cells[column] for column in end_columns):
        raise InputError("this row lacks one of its two nodes. Fill it in, or remove the row.", f"line {row.line}")
    source, target = (schema.read(str, row.cells[column], table.place(row, column)) for column in end_columns)
    return source, target


def _without_commented_out(edges: list[RawEdge], assumed: list[str]) -> list[RawEdge]:
    """Drops the rows whose source starts with "#". If that name is also some link's target, it is a real node."""
    marked = {edge.source for edge in edges if edge.source[0] == "#" and len(edge.source) > 1}
    commented_out = marked - {edge.target for edge in edges}
    if commented_out:
        assumed.append(f"that the rows of {quoted(sorted(commented_out))} are commented out")
    return [edge for edge in edges if edge.source not in commented_out]


class _NodeNames:
    """Matches the names in a file to the network's nodes. Case is ignored wherever that leaves only one match."""

    def __init__(self, nodes: Collection[str]) -> None:
        self._nodes = nodes
        self._counts = Counter(node.casefold() for node in nodes)
        self._by_folded_case = {node.casefold(): node for node in nodes if self._counts[node.casefold()] == 1}

    def resolve(self, name: str, place: str) -> str:
        """Returns the node that a name stands for, or raises InputError at `place`."""
        if name in self._nodes:
            return name
        if name.casefold() in self._by_folded_case:
            return self._by_folded_case[name.casefold()]
        raise InputError(f"there is no node {quoted(name)}. {suggestion(name, self._nodes)}", place)

    def is_matrix_header(self, cells: list[str]) -> bool:
        """Returns whether more than half of the filled cells after the first are names of nodes."""
        filled = [cell for cell in cells[1:] if cell]
        return 2 * sum(cell.casefold() in self._counts for cell in filled) > len(filled)


def read_demands(text: str, nodes: Collection[str], packet_bits: float, unit: str | None) -> list[RawDemand]:
    """Returns the demands between `nodes` in a list or a matrix, or raises InputError.

    A list has the columns from, to and rate, and perhaps time. A matrix has a row for each source and a column for
    each target. `unit` is the unit of bare numbers, if the header names none.
    """
    names = _NodeNames(nodes)
    if table := CsvTable.find(text, _has_columns(_END_COLUMNS | _RATE_COLUMN), _check_demand_list_limit):
        return _read_demand_list(table.with_date_and_time_joined(), names, packet_bits, unit)
    if table := CsvTable.find(text, names.is_matrix_header, _check_demand_matrix_limit):
        return _read_demand_matrix(table, names, packet_bits, unit)
    raise InputError("there is no header. A list needs from,to,rate, and a matrix the nodes' names in its top row.")


def _read_demand_list(table: CsvTable, names: _NodeNames, packet_bits: float, unit: str | None) -> list[RawDemand]:
    columns = table.columns(_END_COLUMNS | _RATE_COLUMN | _TIME_COLUMN)
    times_s = table.times_s(columns["time"]) if "time" in columns else [0.0] * len(table.rows)
    unit = parse_heading(table.header[columns["rate"]]).unit or unit
    demands = []
    for row, at_s in zip(table.rows, times_s, strict=True):
        source, target = (names.resolve(end, f"line {row.line}") for end in _read_ends(table, row, columns))
        rate_bps = table.quantity(row, columns["rate"], Rate(), packet_bits, unit)
        if rate_bps is None:
            raise InputError("the rate is missing. Add it, or write 0.", table.place(row, columns["rate"]))
        demands.append(RawDemand(source, target, rate_bps, at_s))
    unused = table.unused_headings(columns)
    if unused and len({(demand.source, demand.target, demand.at_s) for demand in demands}) < len(demands):
        fix = 'If it is the time, name it "time". If the rows are to be summed, remove it.'
        raise InputError(f"pairs repeat, and the column {quoted(unused[0])} may tell them apart. {fix}", "the header")
    return demands


def _read_demand_matrix(table: CsvTable, names: _NodeNames, packet_bits: float, unit: str | None) -> list[RawDemand]:
    first_target_column = next(column for column, cell in enumerate(table.header) if column > 0 and cell)
    source_column = first_target_column - 1
    unit = _matrix_unit(table.header[source_column], table.titles, unit)
    demands = []
    for row in table.rows:
        source = names.resolve(row.cells[source_column], f"line {row.line}")
        for column, target in enumerate(table.header):
            if column > source_column and target:
                rate_bps = table.quantity(row, column, Rate(), packet_bits, unit)
                if rate_bps:
                    demands.append(RawDemand(source, names.resolve(target, "the header"), rate_bps))
    return demands


def _matrix_unit(corner_cell: str, titles: list[str], stated_unit: str | None) -> str:
    """Returns the unit that the corner cell and `traffic.unit` give, or "". Without `traffic.unit`, titles count too.

    Raises InputError if they name different units.
    """
    units: list[str] = _LONE_RATE_UNIT.findall(corner_cell)
    if stated_unit:
        units.append(stated_unit)
    else:
        units += _LONE_RATE_UNIT.findall("; ".join(titles))
    if len({unit.lower().replace("it/s", "ps") for unit in units}) > 1:  # Mbit/s and Mbps are the same
        raise InputError(f"the unit could be any of {quoted(units)}. Keep one, or set traffic.unit.", "the header")
    return units[0] if units else ""


def read_trace(text: str) -> RateTrace:
    """Returns a table of times and rates as a trace, or raises InputError."""
    table = CsvTable.find(text, _has_columns(_TIME_COLUMN | _RATE_COLUMN))
    if table is None:
        raise InputError("there is no header. A trace needs the columns time and rate.")
    table = table.with_date_and_time_joined()
    columns = table.columns(_TIME_COLUMN | _RATE_COLUMN)
    rates_by_time: dict[float, tuple[float, bool]] = {}
    for row, time_s in zip(table.rows, table.times_s(columns["time"]), strict=True):
        rate = table.quantity(row, columns["rate"], Rate(), packet_bits=1.0)
        if rate is None or time_s in rates_by_time:
            raise InputError("a trace needs one rate for each time. Correct this row.", f"line {row.line}")
        # The cell is in packets a second if its value depends on the size of a packet.
        in_packets = rate != table.quantity(row, columns["rate"], Rate(), packet_bits=2.0)
        rates_by_time[time_s] = rate, in_packets
    steps = np.array([(time_s, *rate) for time_s, rate in sorted(rates_by_time.items())]).reshape(-1, 3)
    return RateTrace(steps[:, 0], steps[:, 1], steps[:, 2] > 0)


def _has_columns(aliases: ColumnAliases) -> Callable[[list[str]], bool]:
    """Returns a test for a header that has all of these columns."""
    return lambda cells: len(matching_columns(cells, aliases)) == len(aliases)


def _check_node_limit(header: list[str], rows: Iterator[list[str]]) -> None:
    pairs = (ends for ends in _unchecked_ends(header, rows) if not ends[0].startswith("#"))
    limits.NODES.check_distinct(node for ends in pairs for node in ends)


def _check_demand_list_limit(header: list[str], rows: Iterator[list[str]]) -> None:
    rate_column = matching_columns(header, _RATE_COLUMN)["rate"][0]
    rows_with_traffic = (cells for cells in rows if _count_nonzero(cells[rate_column : rate_column + 1]))
    limits.DEMANDS.check_distinct(_unchecked_ends(header, rows_with_traffic))


def _check_demand_matrix_limit(header: list[str], rows: Iterator[list[str]]) -> None:
    # The first two cells are skipped, because either may hold the source's name, which may be a number.
    for count in accumulate(_count_nonzero(cells[2:]) for cells in rows):
        limits.DEMANDS.check(count)


def _unchecked_ends(header: list[str], rows: Iterator[list[str]]) -> Iterator[Ends]:
    """Yields the from and to cells of each row that is long enough to have them."""
    columns = matching_columns(header, _END_COLUMNS)
    source, target = columns["from"][0], columns["to"][0]
    return ((cells[source], cells[target]) for cells in rows if len(cells) > max(source, target))


def _count_nonzero(cells: list[str]) -> int:
    """Returns how many of the cells start with a number other than zero."""
    return sum(bool(re.match(r"[0.,]*[1-9]", cell)) for cell in cells)

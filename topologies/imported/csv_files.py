"""Links, demands and traces from CSV."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import accumulate

from netloop.topologies import limits, schema
from netloop.topologies.errors import InputError, quoted, suggestion
from netloop.topologies.events import Buffer
from netloop.topologies.imported.csv_table import Row, Sheet, heading, matching_columns
from netloop.topologies.imported.raw_network import RawDemand, RawEdge, RawNetwork, RawNode
from netloop.topologies.units import Rate, Ratio, Time

_ENDS = {
    "from": ("from", "source", "src", "origin", "nodea", "node1", "fromnode", "sourcenode"),
    "to": ("to", "target", "dst", "dest", "destination", "nodeb", "node2", "tonode", "targetnode"),
}
_RATE = {"rate": ("rate", "demand", "traffic", "volume", "bandwidth", "bw", "value", "load")}
_TIME = {"time": ("time", "at", "t", "timestamp", "datetime", "date", "hour", "minute", "second")}
_LINK = {
    "capacity": ("capacity", "bandwidth", "bw", "speed", "rate", "cap"),
    "delay": ("delay", "latency"),
    "buffer": ("buffer", "queue"),
    "km": ("km", "distance", "length", "dist"),
    "oneway": ("oneway", "directed"),
}


def _has(names: Mapping[str, Sequence[str]]) -> Callable[[list[str]], bool]:
    return lambda cells: len(matching_columns(cells, names)) == len(names)


def _ends(sheet: Sheet, row: Row, columns: Mapping[str, int]) -> tuple[str, str]:
    if not all(row[1][columns[end]] for end in _ENDS):
        raise InputError("this row lacks one of its two nodes. Fill it in, or remove the row.", f"line {row[0]}")
    source, target = (schema.read(str, row[1][columns[end]], sheet.place(row, columns[end])) for end in _ENDS)
    return source, target


def _pairs(header: list[str], rows: Iterator[list[str]]) -> Iterator[tuple[str, str]]:
    (source, *_), (target, *_) = matching_columns(header, _ENDS).values()
    return ((cells[source], cells[target]) for cells in rows if len(cells) > max(source, target))


def _count_nodes(header: list[str], rows: Iterator[list[str]]) -> None:
    limits.NODES.check_distinct(node for pair in _pairs(header, rows) if pair[0][:1] != "#" for node in pair)


def _count_pairs(header: list[str], rows: Iterator[list[str]]) -> None:
    rate = matching_columns(header, _RATE)["rate"][0]
    limits.DEMANDS.check_distinct(_pairs(header, (cells for cells in rows if _nonzero(cells[rate : rate + 1]))))


def _count_cells(header: list[str], rows: Iterator[list[str]]) -> None:
    for count in accumulate(_nonzero(cells[2:]) for cells in rows):  # a row's name is in one of its first two
        limits.DEMANDS.check(count)


def _nonzero(cells: list[str]) -> int:
    return sum(bool(re.match(r"[0.,]*[1-9]", cell)) for cell in cells)


def read_links(text: str, packet_bits: float) -> RawNetwork:
    if not (sheet := Sheet.find(text, _has(_ENDS), _count_nodes)):
        raise InputError(
            "this is in no format that netloop reads. A list of links needs a header such as from,to,capacity,delay."
        )
    columns, network = sheet.columns(_ENDS | _LINK), RawNetwork()
    if "km" in columns and (unit := heading(sheet.header[columns["km"]])[1]).lower() not in ("", "km"):
        raise InputError(f"distances are in km, not {quoted(unit)}. Convert them.", "the header")
    for row in sheet.rows:
        buffer, oneway = (
            schema.read(kind, row[1][columns[name]], sheet.place(row, columns[name]))
            if name in columns and row[1][columns[name]]
            else None
            for name, kind in (("buffer", Buffer), ("oneway", bool))
        )
        capacity_bps = sheet.quantity(row, columns.get("capacity"), Rate(positive=True), packet_bits)
        delay_s = sheet.quantity(row, columns.get("delay"), Time(needs_unit=True), 1.0)
        km = sheet.quantity(row, columns.get("km"), Ratio(), 1.0, usual_unit="")
        network.edges.append(
            RawEdge(*_ends(sheet, row, columns), capacity_bps, delay_s, km, buffer, oneway=bool(oneway))
        )
    targets = {edge.target for edge in network.edges}
    if remarks := {e.source for e in network.edges if e.source[0] == "#" and len(e.source) > 1} - targets:
        network.edges = [edge for edge in network.edges if edge.source not in remarks]
        network.assumed.append(f"that the rows of {quoted(sorted(remarks))} are commented out")
    pairs = {(edge.source, edge.target) for edge in network.edges}
    if "oneway" not in columns and pairs and all(pair[::-1] in pairs for pair in pairs):
        network.edges = [replace(edge, oneway=True) for edge in network.edges]
        network.assumed.append("a row for each direction, as every link is listed both ways")
    network.nodes = [RawNode(node) for node in dict.fromkeys(n for e in network.edges for n in (e.source, e.target))]
    if unused := [cell for n, cell in enumerate(sheet.header) if cell and n not in columns.values()]:
        network.assumed.append(f"no use for the columns {quoted(unused)}")
    return network


def read_demands(text: str, nodes: Collection[str], packet_bits: float, unit: str | None) -> list[RawDemand]:
    """A list with from, to, rate and perhaps time; or a matrix, with a row for each source."""

    counts = Counter(node.casefold() for node in nodes)
    folded = {node.casefold(): node for node in nodes if counts[node.casefold()] == 1}

    def known(name: str, place: str) -> str:
        if (name := name if name in nodes else folded.get(name.casefold(), name)) not in nodes:
            raise InputError(f"there is no node {quoted(name)}. {suggestion(name, nodes)}", place)
        return name

    demands = []
    if sheet := Sheet.find(text, _has(_ENDS | _RATE), _count_pairs):
        columns = (sheet := sheet.with_date_and_time_joined()).columns(_ENDS | _RATE | _TIME)
        times_s = sheet.times_s(columns["time"]) if "time" in columns else [0.0] * len(sheet.rows)
        unit = heading(sheet.header[columns["rate"]])[1] or unit
        for row, at_s in zip(sheet.rows, times_s, strict=True):
            source, target = (known(end, f"line {row[0]}") for end in _ends(sheet, row, columns))
            if (rate_bps := sheet.quantity(row, columns["rate"], Rate(), packet_bits, unit)) is None:
                raise InputError("the rate is missing. Add it, or write 0.", sheet.place(row, columns["rate"]))
            demands.append(RawDemand(source, target, rate_bps, at_s))
        unused = [cell for n, cell in enumerate(sheet.header) if cell and n not in columns.values()]
        if unused and len({(d.source, d.target, d.at_s) for d in demands}) < len(demands):
            mend = 'If it is the time, name it "time". If the rows are to be summed, remove it.'
            raise InputError(
                f"pairs repeat, and the column {quoted(unused[0])} may tell them apart. {mend}", "the header"
            )
        return demands

    def names_nodes(cells: list[str]) -> bool:
        return len(cells) > 1 and 2 * sum(cell.casefold() in counts for cell in cells[1:]) > sum(map(bool, cells[1:]))

    if not (sheet := Sheet.find(text, names_nodes, _count_cells)):
        raise InputError("there is no header. A list needs from,to,rate, and a matrix the nodes' names in its top row.")
    first = max(next(n for n, cell in enumerate(sheet.header) if n and cell) - 1, 0)
    # In a title, a unit after a number is that number's own, as in "the 10 Gbps backbone".
    pattern = re.compile(r"(?<![\d\w])(?<!\d )[kmgt]?(?:bps|bits?/s|b/s|pps)\b", re.IGNORECASE)
    units = [*pattern.findall(sheet.header[first]), *([unit] if unit else pattern.findall("; ".join(sheet.titles)))]
    if len({found.lower().replace("it/s", "ps") for found in units}) > 1:
        raise InputError(f"the unit could be any of {quoted(units)}. Keep one, or set traffic.unit.", "the header")
    unit = units[0] if units else ""
    for row in sheet.rows:
        source = known(row[1][first], f"line {row[0]}")
        for column, target in enumerate(sheet.header):
            if column > first and target and (rate_bps := sheet.quantity(row, column, Rate(), packet_bits, unit)):
                demands.append(RawDemand(source, known(target, "the header"), rate_bps))
    return demands


def read_trace(text: str) -> list[list[object]]:
    """As the `trace` of a cross event. Rates keep their units, as only the scenario knows the size of a packet."""
    if not (sheet := Sheet.find(text, _has(_TIME | _RATE))):
        raise InputError("there is no header. A trace needs the columns time and rate.")
    columns, steps = (sheet := sheet.with_date_and_time_joined()).columns(_TIME | _RATE), {}
    for row, time_s in zip(sheet.rows, sheet.times_s(columns["time"]), strict=True):
        rate, doubled = (sheet.quantity(row, columns["rate"], Rate(), bits) for bits in (1.0, 2.0))
        if rate is None or time_s in steps:
            raise InputError("a trace needs one rate for each time. Correct this row.", f"line {row[0]}")
        steps[time_s] = f"{rate!r}{'bps' if rate == doubled else 'pps'}"
    return [list(step) for step in sorted(steps.items())]

"""Recognises a list with no header, in which each row has two nodes and then only numbers, and gives it a header."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from pathlib import Path

from netloop.topologies import limits
from netloop.topologies.errors import InputError, counted, quoted
from netloop.topologies.imported.context import CAPACITY_UNIT, DELAY_UNIT, ImportContext
from netloop.topologies.imported.headings import parse_heading
from netloop.topologies.imported.quantities import RATE, TIME, is_missing
from netloop.topologies.imported.tables.rows import Row, RowSource
from netloop.topologies.imported.tables.table import Table

_SAMPLE_ROWS = 50
_MAX_COLUMNS = 12
_QUANTITY = re.compile(r"[-+]?\.?\d[\d.,]*(?:[eE][-+]?\d+)? ?([^\W\d][\w/]*|%|)")
_NO_NAME = re.compile(r"[=<>{}\[\]]|[:;]$|^\*|^\W+$")  # these are marks of another format

# Many texts have two words a line, so a list with no numbers also needs one of these suffixes.
_LIST_SUFFIXES = ("", ".txt", ".csv", ".tsv", ".xlsx", ".edges", ".edgelist", ".el", ".links", ".list", ".dat", ".ncol")


def find_headerless(sources: Sequence[RowSource]) -> Table | None:
    """Returns the list as a table with the columns from, to, "column 3" and so on, or None if the file is no list."""
    samples = {source: sample for source in sources if (sample := _sample(source))}
    if any(source.separator == "," for source in samples):  # then a name such as "1,Site" was split in the wrong place
        samples = {
            source: sample
            for source, sample in samples.items()
            if source.separator != " " or not any("," in name for row in sample for name in row.cells[:2])
        }
    if not samples:
        return None
    source = max(samples, key=lambda source: len(samples[source][0].cells))
    width = len(samples[source][0].cells)
    if source.is_large:
        limits.NODES.check_distinct(name for row in _rows(source) for name in row.cells[:2])
    rows = list(_rows(source))
    for row in rows:
        if len(row.cells) != width:
            problem = f"this row has {counted(len(row.cells), 'cell')}, and the first has {width}. Correct it."
            raise InputError(problem, f"line {row.line}")
    header = ["from", "to", *(f"column {number}" for number in range(3, width + 1))]
    return Table([], header, rows, source.separator)


def _rows(source: RowSource) -> Iterator[Row]:
    """Yields the rows that are no comments, without the empty cells at their ends."""
    for line, cells in source.rows():
        filled = [index for index, cell in enumerate(cells) if cell]
        cells = cells[filled[0] : filled[-1] + 1]
        if not cells[0].startswith(("#", "%", "//", "sep=")):
            yield Row(line, cells)


def _sample(source: RowSource) -> list[Row]:
    """Returns the first rows if they all fit a list, and else nothing."""
    with suppress(InputError):  # the text is not CSV with this separator
        rows = list(islice(_rows(source), _SAMPLE_ROWS))
        widths = {len(row.cells) for row in rows}
        if len(widths) == 1 and 2 <= min(widths) <= _MAX_COLUMNS and all(map(_fits, rows)):
            return rows
    return []


def _fits(row: Row) -> bool:
    if any(not name or _NO_NAME.search(name) for name in row.cells[:2]):
        return False
    if any((match := _QUANTITY.fullmatch(name)) and match[1].endswith(("bps", "/s", "ms")) for name in row.cells[:2]):
        return False
    return all(is_missing(cell) or _QUANTITY.fullmatch(cell) for cell in row.cells[2:])


def as_link_list(table: Table, file: Path, suffix: str, context: ImportContext) -> Table | None:
    """Returns the table with its columns named as links' attributes, or None if it does not look like a network.

    A column's own units show what it is. Bare numbers are named by the scenario's units or by the file's name.
    """
    names = [name for row in table.rows for name in row.cells[:2]]
    if len(table.header) == 2 and (suffix not in _LIST_SUFFIXES or len(set(names)) == len(names)):
        return None
    if all(re.fullmatch(r"\d+\.\d+(e[-+]?\d+)?", name) for name in names) and len(set(names)) > len(table.rows) + 1:
        return None  # these are measurements
    if is_square_matrix(table):
        raise InputError("this looks like a matrix. Give a list with a row for each link, under the header from,to.")
    first_ends = names[:2]
    could_be_counts = first_ends == [str(len(set(names[2:]))), str(len(table.rows) - 1)]
    could_be_names = not set(first_ends) & set(names[2:]) and not "".join(first_ends).isdecimal()
    if len(table.header) == 2 and (could_be_counts or could_be_names):
        problem = f"{quoted(first_ends)} could be a header or a link. Put the header from,to above the links."
        raise InputError(problem, f"line {table.rows[0].line}")

    header = ["from", "to", *(_heading_by_unit(table, column) for column in range(2, len(table.header)))]
    bare_columns = [column for column, heading in enumerate(header) if heading == table.header[column] and column > 1]
    for column, heading in zip(bare_columns, _bare_headings(len(bare_columns), header, file, context), strict=False):
        header[column] = heading
    context.notes.assume(f"the columns {', '.join(header)}, as there is no header")
    return replace(table, header=header)


def is_square_matrix(table: Table) -> bool:
    """Returns whether the rows are a square of numbers with zeros on its diagonal."""
    if len(table.rows) != len(table.header):
        return False
    if not all(_QUANTITY.fullmatch(cell) for row in table.rows for cell in row.cells):
        return False
    return all(re.fullmatch(r"0([.,]0*)?(e.00?)?", row.cells[index]) for index, row in enumerate(table.rows))


def _heading_by_unit(table: Table, column: int) -> str:
    matches = (_QUANTITY.fullmatch(row.cells[column]) for row in table.rows[:_SAMPLE_ROWS])
    unit = next((match[1] for match in matches if match and match[1]), "")
    if RATE.knows(unit):
        return "capacity"
    if TIME.knows(unit):
        return "delay"
    return {"km": "distance", "%": "loss"}.get(unit, table.header[column])


def _bare_headings(count: int, header: list[str], file: Path, context: ImportContext) -> list[str]:
    """Returns a heading for each of `count` columns of bare numbers. If nothing shows what they are, it warns."""
    if not count:
        return []
    keys = {"capacity": CAPACITY_UNIT, "delay": DELAY_UNIT}
    headings = [heading for heading, key in keys.items() if context.units.get(key) and heading not in header]
    if len(headings) == count:
        return headings
    if headings:
        problem = f"it has {counted(count, 'column')} of bare numbers for {' and '.join(headings)}."
        raise InputError(f"{problem} Add a header, such as from to capacity delay weight.")
    if count == 1 and re.search("latenc|delay", file.name, re.IGNORECASE) and "delay" not in header:
        unit = parse_heading(file.name.partition(".")[0]).unit
        return [f"delay ({unit if TIME.knows(unit) else 'ms'})"]  # Rocketfuel's latencies.intra is in milliseconds
    if count == 1 and "weight" in file.name.lower():
        return ["weight"]
    context.notes.warn(
        f"{file.name} has no header, so its bare numbers are not used. For capacities, set {CAPACITY_UNIT}, and for "
        f'delays {DELAY_UNIT}, as in "Mbps" and "ms". Or add a header'
    )
    return []

"""Finds the table among a file's rows, below any title, and finds its columns by their headings."""

import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice

from netloop.topologies import schema
from netloop.topologies.errors import InputError, quoted
from netloop.topologies.imported.headings import parse_heading
from netloop.topologies.imported.tables.cell_numbers import CellNumbers
from netloop.topologies.imported.tables.rows import Row, RowSource
from netloop.topologies.network import Ends
from netloop.topologies.notes import Notes

_HEADER_SEARCH_ROWS = 50
_SPLIT_THOUSANDS = re.compile(r"[1-9]\d{0,2},000(?!\d)")

ColumnAliases = Mapping[str, Sequence[str]]
"""The headings that a file may give each column, by the column's own name. They are spelt as in `Heading.name`."""

LimitCheck = Callable[[list[str], Iterator[list[str]]], None]
"""Takes the header and the cells of each row, and raises InputError as soon as they are past a limit."""

END_COLUMNS = {
    "from": ("from", "source", "src", "origin", "nodea", "node1", "fromnode", "sourcenode"),
    "to": ("to", "target", "dst", "dest", "destination", "nodeb", "node2", "tonode", "targetnode"),
}


@dataclass(frozen=True)
class Table:
    """A table with a header.

    Attributes:
        titles: The cells above the header that are not empty.
        header: The cells of the header.
        rows: The rows below it, each padded to the header's length. Repeats of the header are left out.
        separator: The character between cells, or "" in a workbook.
    """

    titles: list[str]
    header: list[str]
    rows: list[Row]
    separator: str

    def columns(self, aliases: ColumnAliases) -> dict[str, int]:
        """Returns the index of each of these columns that the table has. Raises InputError if two cells match one."""
        matches = matching_columns(self.header, aliases)
        for name, indices in matches.items():
            if len(indices) > 1:
                both = " and ".join(quoted(self.header[index]) for index in indices[:2])
                raise InputError(f"{both} could both be the column for {name}. Rename or remove one.", "the header")
        return {name: indices[0] for name, indices in matches.items()}

    def unused_headings(self, used_columns: Collection[int]) -> list[str]:
        """Returns the header's cells that are not empty and are none of `used_columns`."""
        return [cell for index, cell in enumerate(self.header) if cell and index not in used_columns]

    def numbers(self, columns: Sequence[int], notes: Notes) -> CellNumbers:
        """Returns the way in which numbers are written in these columns.

        Raises InputError if a number such as 1,000 was split into two cells at its comma.
        """
        if self.separator == ",":
            self._check_no_split_thousands(columns)
        return CellNumbers((row.cells[column] for row in self.rows for column in columns), self.separator, notes)

    def _check_no_split_thousands(self, columns: Sequence[int]) -> None:
        """Refuses a number such as 1,000 with no quotes, which has put its 000 into the next column."""
        end_columns = [index for indices in matching_columns(self.header, END_COLUMNS).values() for index in indices]
        for column in columns:
            following = column + 1
            if following >= len(self.header) or following in end_columns:
                continue
            padded = [row for row in self.rows if row.cells[following].startswith("00")]
            if any(row.cells[following] == "001" for row in padded):  # that column counts with leading zeros
                continue
            for row in padded:
                joined = ",".join(row.cells[column : following + 1])
                if _SPLIT_THOUSANDS.match(joined):
                    problem = f"{quoted(joined)} could be one number or two cells."
                    raise InputError(f"{problem} Write it with no comma, or write 000 as 0.", self.place(row, column))

    def ends(self, row: Row, columns: Mapping[str, int]) -> Ends:
        """Returns the names in the row's columns "from" and "to". Raises InputError if one is missing."""
        end_columns = columns["from"], columns["to"]
        if not all(row.cells[column] for column in end_columns):
            raise InputError("this row lacks one of its two nodes. Fill it in, or remove the row.", f"line {row.line}")
        source, target = (schema.read(str, row.cells[column], f"line {row.line}") for column in end_columns)
        return source, target

    def place(self, row: Row, column: int) -> str:
        """Returns a cell's place for an error message: its line and its column's heading."""
        return f"line {row.line}, column {quoted(self.header[column])}"


def matching_columns(header: Sequence[str], aliases: ColumnAliases) -> dict[str, list[int]]:
    """Returns the indices of the header's cells that could be each column. A column with no match is left out."""
    subjects = [parse_heading(cell).subject for cell in header]
    matches = {
        name: [index for index, subject in enumerate(subjects) if subject in accepted]
        for name, accepted in aliases.items()
    }
    return {name: indices for name, indices in matches.items() if indices}


def has_columns(aliases: ColumnAliases) -> Callable[[list[str]], bool]:
    """Returns a test for a header that has all of these columns."""
    return lambda cells: len(matching_columns(cells, aliases)) == len(aliases)


def unchecked_ends(header: list[str], rows: Iterator[list[str]]) -> Iterator[Ends]:
    """Yields the from and to cells of each row that is long enough to have them, for a `LimitCheck`."""
    columns = matching_columns(header, END_COLUMNS)
    source, target = columns["from"][0], columns["to"][0]
    return ((cells[source], cells[target]) for cells in rows if len(cells) > max(source, target))


def find_table(
    sources: Sequence[RowSource],
    is_header: Callable[[list[str]], bool],
    notes: Notes,
    check_limit: LimitCheck | None = None,
) -> Table | None:
    """Returns the table under the first row that `is_header` accepts, or None if no row near the top is one.

    A large file first goes through `check_limit`, before its rows are kept in memory. Raises InputError if the rows
    below the header cannot be read, or if one is longer than the header.
    """
    for source in sources:
        if top_rows := _rows_down_to_header(source, is_header):
            if source.sheet:
                notes.assume(f"the sheet {quoted(source.sheet)}")
            return _read_table(source, top_rows, check_limit)
    return None


def _rows_down_to_header(source: RowSource, is_header: Callable[[list[str]], bool]) -> list[Row]:
    top_rows = []
    with suppress(InputError):  # the text is not CSV with this separator
        for row in islice(source.rows(), _HEADER_SEARCH_ROWS):
            top_rows.append(row)
            if is_header(row.cells):
                return top_rows
    return []


def _read_table(source: RowSource, top_rows: list[Row], check_limit: LimitCheck | None) -> Table:
    *title_rows, (_, written_header) = top_rows

    def body() -> Iterator[Row]:
        rows = (row for row in islice(source.rows(), len(top_rows), None) if row.cells != written_header)
        if source.separator == " ":  # here a comment is split into words, and so fills several cells
            return (row for row in rows if row.cells[0] != "#")
        return rows

    header = written_header
    first_row = next(body(), None)
    # A mark at the start either makes the header a comment, or heads a column of row numbers.
    is_marked = source.separator == " " and header[0] in ("#", "%")
    if is_marked and first_row and sum(map(bool, first_row.cells)) < sum(map(bool, header)):
        header = header[1:]
    if check_limit and source.is_large:
        check_limit(header, (row.cells for row in body()))
    rows = list(body())
    for line, cells in rows:
        if len(cells) != len(header):
            if any(cells[len(header) :]):
                has_commas = source.separator == ","
                fix = "Put quotes around a cell with a decimal comma." if has_commas else "Name each column."
                raise InputError(f"this row has more cells than the header's {len(header)}. {fix}", f"line {line}")
            cells.extend([""] * (len(header) - len(cells)))
    titles = [cell for row in title_rows for cell in row.cells if cell]
    return Table(titles, header, rows, source.separator)

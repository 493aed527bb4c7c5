"""Splits a text into rows and cells, at each of the usual separators."""

import csv
from collections.abc import Callable, Iterator
from functools import partial

from netloop.topologies.errors import InputError
from netloop.topologies.imported.tables.rows import Row, RowSource, has_content, tidy_cell

_SEPARATORS = ",;\t| "  # in the order in which they are tried
_LARGE_FILE_CHARACTERS = 1_000_000
_OPEN_QUOTE = "a quote opens here, and takes in the rows below it. Close it, or remove it."


def csv_sources(text: str) -> list[RowSource]:
    """Returns a source of rows for each separator."""
    lines = text.split("\n")
    # Plain text needs only its spaces stripped, which halves the time that a long trace takes.
    tidy = str.strip if text.isascii() and "'" not in text else tidy_cell
    is_large = len(text) > _LARGE_FILE_CHARACTERS
    return [RowSource(partial(_rows, lines, mark, tidy), mark, is_large=is_large) for mark in _SEPARATORS]


def _rows(lines: list[str], separator: str, tidy: Callable[[str], str]) -> Iterator[Row]:
    reader = csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=True)
    first_line = 1
    try:
        for cells in reader:
            if reader.line_num > first_line:
                _refuse_open_quote(lines[first_line - 1 : reader.line_num], cells, separator)
            cells = list(map(tidy, cells))
            if has_content(cells):
                yield Row(first_line, cells)
            first_line = reader.line_num + 1
    except csv.Error:
        is_open = reader.line_num > first_line
        raise InputError(_OPEN_QUOTE if is_open else "a cell is too long for CSV.", f"line {first_line}") from None


def _refuse_open_quote(lines: list[str], cells: list[str], separator: str) -> None:
    """Raises csv.Error unless a row of several lines is one with a properly quoted cell that holds no other rows."""
    if not any(line.strip() for line in lines[1:]):
        return
    list(csv.reader((line.rstrip() + "\n" for line in lines), delimiter=separator, skipinitialspace=True, strict=True))
    inner_lines = (line for cell in cells for line in cell.split("\n")[1:])
    if any(line.count(separator) >= max(len(cells) - 1, 1) for line in inner_lines):
        raise csv.Error

"""The rows of a file that holds a table, before a header is found among them."""

import re
import unicodedata
from collections.abc import Callable, Iterator
from typing import NamedTuple

_FORMULA_GUARD = re.compile(r"^'(?=[=+@-])")


class Row(NamedTuple):
    """The cells of one row, and the number of the line on which it starts."""

    line: int
    cells: list[str]


class RowSource(NamedTuple):
    """One way to get rows from a file: a text split at one separator, or one sheet of a workbook.

    Attributes:
        rows: Yields the rows from the start, each time that it is called. It skips empty rows and comments.
        separator: The character between cells, or "" for a sheet.
        sheet: The sheet's name, if the workbook has several.
        is_large: Whether the rows should be counted before they are kept in memory.
    """

    rows: Callable[[], Iterator[Row]]
    separator: str = ""
    sheet: str = ""
    is_large: bool = False


def tidy_cell(cell: str) -> str:
    """Returns a cell without the spaces and invisible marks around it, and with its accents composed."""
    cell = unicodedata.normalize("NFC", cell).strip("\ufeff\u200b").strip()
    # An apostrophe before =, +, @ or - only keeps a spreadsheet from taking the cell for a formula.
    return _FORMULA_GUARD.sub("", cell)


def has_content(cells: list[str]) -> bool:
    """Returns whether a row is neither empty nor a comment that fills only its first cell."""
    if not any(cells):
        return False
    return not (cells[0].startswith("#") and len(cells[0]) > 1 and not any(cells[1:]))

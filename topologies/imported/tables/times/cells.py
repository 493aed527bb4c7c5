"""The cells of a time column, as the reader of each form takes them."""

from collections.abc import Callable
from dataclasses import dataclass

from netloop.topologies.errors import InputError, quoted
from netloop.topologies.imported.headings import Heading
from netloop.topologies.imported.quantities import is_missing
from netloop.topologies.imported.tables.cell_numbers import CellNumbers
from netloop.topologies.notes import Notes

DAY_S = 86_400


@dataclass(frozen=True)
class TimeCells:
    """The distinct cells of a time column, in the file's order. `place_of` returns a cell's place for an error."""

    cells: list[str]
    heading: Heading
    place_of: Callable[[str], str]
    numbers: CellNumbers
    notes: Notes

    def unclear(self, cell: str) -> InputError:
        """Returns the error for a cell that is not in the column's form."""
        if is_missing(cell):
            return InputError("the time is missing. Add it.", self.place_of(cell))
        fix = "Write all times in one form, such as 90s, 14:05 or 2004-03-01 14:05."
        return InputError(f"{quoted(cell)} is no clear time. {fix}", self.place_of(cell))

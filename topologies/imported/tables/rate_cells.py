"""Reads the rates in a table of demands, or in a trace."""

from decimal import Decimal

from netloop.topologies.errors import InputError
from netloop.topologies.imported.context import TRAFFIC_UNIT, ImportContext
from netloop.topologies.imported.headings import parse_heading
from netloop.topologies.imported.quantities import RATE, is_missing, number_and_unit
from netloop.topologies.imported.tables.cell_numbers import CellNumbers
from netloop.topologies.imported.tables.rows import Row
from netloop.topologies.imported.tables.table import Table

RATE_HEADINGS = ("rate", "demand", "traffic", "volume", "bandwidth", "bw", "value", "load")
UNIT_COLUMN = {"unit": ("unit", "units", *(f"{name}{end}" for name in RATE_HEADINGS for end in ("unit", "units")))}


def read_rate(cell: str, unit: str, numbers: CellNumbers, context: ImportContext) -> tuple[Decimal, str]:
    """Returns a cell's number and its unit: its own, or else `unit`, or else `traffic.unit`. Zero needs none."""
    number, own_unit = number_and_unit(numbers.plain(cell))
    unit = own_unit or unit or context.unit(TRAFFIC_UNIT)
    if not unit and number:
        key = f", or set {TRAFFIC_UNIT}" if TRAFFIC_UNIT in context.units else ""
        fix = f'Write "{number}Mbps", or name the unit in the header, as in rate (Mbps){key}.'
        raise InputError(f'"{number}" has no unit. {fix}')
    return number, unit or "bps"


class RateColumn:
    """A table's column of rates. Their unit may be in the cells, in the heading, or in a column of its own."""

    def __init__(self, table: Table, column: int, numbers: CellNumbers, context: ImportContext) -> None:
        self._table = table
        self._column = column
        self._numbers = numbers
        self._context = context
        self._heading_unit = parse_heading(table.header[column]).unit
        self._unit_column = table.columns(UNIT_COLUMN).get("unit")

    @property
    def columns(self) -> list[int]:
        """The columns that are read."""
        return [self._column] if self._unit_column is None else [self._column, self._unit_column]

    def read(self, row: Row) -> tuple[float, str]:
        """Returns the row's rate in bit/s, and the unit that it was given in. Raises InputError at its cell."""
        cell = row.cells[self._column]
        try:
            if is_missing(cell):
                raise InputError("the rate is missing. Add it, or write 0.")
            unit = self._heading_unit
            if self._unit_column is not None:
                unit = RATE.agreed_unit(unit, row.cells[self._unit_column])
            number, unit = read_rate(cell, unit, self._numbers, self._context)
            return RATE.convert(number, unit, self._context.packet_bits), unit
        except InputError as error:
            raise InputError(error.problem, self._table.place(row, self._column)) from None

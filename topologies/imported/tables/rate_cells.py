"""Reads the rates in a table of demands, or in a trace."""

import re
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from netloop.topologies.errors import InputError, quoted
from netloop.topologies.imported.context import TRAFFIC_UNIT, ImportContext
from netloop.topologies.imported.headings import parse_heading
from netloop.topologies.imported.quantities import RATE, is_missing
from netloop.topologies.imported.tables.cell_numbers import CellNumbers
from netloop.topologies.imported.tables.rows import Row
from netloop.topologies.imported.tables.table import Table
from netloop.topologies.units import MAX_QUANTITY

RATE_HEADINGS = ("rate", "demand", "traffic", "volume", "bandwidth", "bw", "value", "load")
_UNIT_COLUMN = {"unit": ("unit", "units", *(f"{name}{end}" for name in RATE_HEADINGS for end in ("unit", "units")))}

PlaceOf = Callable[[int], str]
"""Returns the place of the cell with a given index."""


def rates_bps(
    cells: Sequence[str], unit: str | Sequence[str], numbers: CellNumbers, context: ImportContext, place_of: PlaceOf
) -> NDArray[np.float64]:
    """Returns the rates in cells. Raises InputError at the place of the first that is wrong.

    A bare number has `unit`, of which there may be one for each cell, or else `traffic.unit`. Zero needs none.
    """
    values, units = numbers.column(cells, "rate", place_of)
    if isinstance(unit, str):
        units = [own_unit or unit for own_unit in units]
    else:
        units = [own_unit or other_unit for own_unit, other_unit in zip(units, unit, strict=True)]
    sizes = {}
    for name in dict.fromkeys(units):
        full_name = name or context.unit(TRAFFIC_UNIT)
        try:
            sizes[name] = float(RATE.size_of(full_name, context.packet_bits)) if full_name else np.nan
        except InputError as error:
            raise InputError(error.problem, place_of(units.index(name))) from None
    with np.errstate(over="ignore"):
        rates = np.where(values == 0, 0.0, values * np.array([sizes[name] for name in units]))
    if np.isnan(rates).any():
        index = int(np.isnan(rates).argmax())
        key = f", or set {TRAFFIC_UNIT}" if TRAFFIC_UNIT in context.units else ""
        fix = f'Write "{cells[index]}Mbps", or name the unit in the header, as in rate (Mbps){key}.'
        raise InputError(f"{quoted(cells[index])} has no unit. {fix}", place_of(index))
    if (rates > MAX_QUANTITY).any():
        index = int(rates.argmax())
        raise InputError(f"{quoted(cells[index])} is too large. The limit is {MAX_QUANTITY:g} bit/s.", place_of(index))
    return np.where(rates < 1e6, rates.round(9), rates.round(3))  # in binary, 1.1 × 10⁶ is not quite 1,100,000


class RateColumn:
    """A table's column of rates. Their unit may be in the cells, in the heading, or in a column of its own."""

    def __init__(self, table: Table, column: int) -> None:
        self._table = table
        self._column = column
        self._unit_column = table.columns(_UNIT_COLUMN).get("unit")

    @property
    def columns(self) -> list[int]:
        """The columns that are read."""
        return [self._column] if self._unit_column is None else [self._column, self._unit_column]

    def read_bps(self, numbers: CellNumbers, context: ImportContext) -> NDArray[np.float64]:
        """Returns each row's rate. Raises InputError at the first cell that is wrong."""
        cells = [row.cells[self._column] for row in self._table.rows]
        return rates_bps(cells, self._units(), numbers, context, self._place_of)

    def rows_without_rate(self) -> list[Row]:
        """Returns the rows whose rate is empty or NaN. Raises InputError if that is every row."""
        cells = {row.cells[self._column] for row in self._table.rows}
        missing = {cell for cell in cells if not cell[:1].isdecimal() and is_missing(cell)}
        if missing and missing == cells:
            raise InputError("the rate is missing, here and in every other row. Add it.", self._place_of(0))
        return [row for row in self._table.rows if row.cells[self._column] in missing] if missing else []

    def may_count_packets(self) -> bool:
        """Returns whether any of the text that is read mentions packets."""
        rows = (self._table.header, *(row.cells for row in self._table.rows))
        return bool(re.search("pps|packet|pkt", " ".join(cells[n] for n in self.columns for cells in rows).lower()))

    def _units(self) -> str | list[str]:
        heading_unit = parse_heading(self._table.header[self._column]).unit
        if self._unit_column is None:
            return heading_unit
        units = [row.cells[self._unit_column] for row in self._table.rows]
        for unit in dict.fromkeys(units):
            try:
                RATE.agreed_unit(heading_unit, unit)
            except InputError as error:
                raise InputError(error.problem, self._place_of(units.index(unit))) from None
        return [unit or heading_unit for unit in units]

    def _place_of(self, index: int) -> str:
        return self._table.place(self._table.rows[index], self._column)

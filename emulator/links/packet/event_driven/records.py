"""Records, in which the kernel keeps all of its state.

A record's layout is written as a class with annotated fields, which is never instantiated. Its values live in a
*table*, which is a numpy array with a row for each. A new record is all zeros. Compiled code and Python both read a
field as an attribute. That takes Python microseconds, so where it matters, it reads the field's column instead.
"""

from functools import cache
from typing import Annotated, Any, Protocol, TypeVar, cast, get_type_hints, overload

import numpy as np
from numpy.typing import NDArray

Layout = TypeVar("Layout")
Layout_co = TypeVar("Layout_co", covariant=True)

# numba checks the sign of every signed index, to support negative ones. An unsigned index is spared the check.
Row = Annotated[int, np.uint32]
Int32 = Annotated[int, np.int32]
Int8 = Annotated[int, np.int8]
Float32 = Annotated[float, np.float32]
Seed = np.uint64

NONE = 0
"""Stands for no row, in the tables whose rows refer to each other. Those leave row 0 unused."""

_NUMPY_TYPES = {float: np.float64, int: np.int64, bool: np.bool, np.uint64: np.uint64}


class Table(Protocol[Layout_co]):
    """An array of records. A number gives one record, and a field's name gives that field of all of them."""

    @overload
    def __getitem__(self, row: int | np.uint64, /) -> Layout_co: ...
    @overload
    def __getitem__(self, field: str, /) -> NDArray[Any]: ...

    def __len__(self) -> int: ...


@cache
def dtype_of(layout: type) -> np.dtype[np.void]:
    """Returns the numpy type of a record. A field may be a record itself."""
    fields: dict[str, Any] = {}
    for name, hint in get_type_hints(layout, include_extras=True).items():
        if hasattr(hint, "__metadata__"):
            (fields[name],) = hint.__metadata__
        else:
            fields[name] = _NUMPY_TYPES.get(hint) or dtype_of(hint)
    return np.dtype(list(fields.items()), align=True)


@cache
def _row_dtype(layout: type) -> np.dtype[np.void]:
    """Returns the same object for all tables of a layout. Otherwise numba compares them field by field at each call."""
    return np.dtype((np.record, dtype_of(layout)))


def new_table(layout: type[Layout], rows: int) -> Table[Layout]:
    """Returns a table of new records."""
    return cast(Table[Layout], np.zeros(rows, _row_dtype(cast(type, layout))))


def as_array(table: Table[Any]) -> NDArray[Any]:
    """Returns the same table as the array that it is, for work on many rows at once."""
    return cast(NDArray[Any], table)


def extended(table: Table[Layout], rows: int) -> Table[Layout]:
    """Returns a copy of a table with new records at its end, up to this many in all."""
    array = np.zeros(rows, as_array(table).dtype)
    array[: len(table)].view(np.uint8)[:] = as_array(table).view(np.uint8)  # numpy copies bytes faster than records
    return cast(Table[Layout], array)

"""A long array of numbers in a scenario. Its file holds it as one string, which is far quicker to read than a list."""

import base64
import hashlib
from dataclasses import dataclass
from typing import Annotated, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from netloop.topologies import schema
from netloop.topologies.errors import InputError
from netloop.topologies.units import MAX_QUANTITY, MIN_QUANTITY

_DOUBLE = np.dtype("<f8")


@dataclass(frozen=True, repr=False)
class PackedNumbers:
    """Quantities in their base unit, as little-endian doubles. Unlike an array, this can be compared and hashed."""

    data: bytes

    @classmethod
    def of(cls, values: ArrayLike) -> Self:
        """Packs the values, row after row. One that is too small for a scenario file becomes 0.

        Raises InputError if one is negative, not finite, or too large for a scenario file.
        """
        array = np.asarray(values, _DOUBLE)
        wrong = array[~((array >= 0) & (array <= MAX_QUANTITY))]
        if len(wrong):
            raise InputError(f"{wrong[0]:g} is not from 0 to {MAX_QUANTITY:g} of the base unit. Check the unit.")
        return cls(np.where(array < MIN_QUANTITY, 0, array).astype(_DOUBLE).tobytes())

    @property
    def array(self) -> NDArray[np.float64]:
        """The numbers, as a read-only view."""
        return np.frombuffer(self.data, _DOUBLE)

    def __len__(self) -> int:
        return len(self.data) // _DOUBLE.itemsize

    def __repr__(self) -> str:
        return f"{len(self):,} numbers with the hash {hashlib.sha256(self.data).hexdigest()[:8]}"


@dataclass(frozen=True)
class _Base64(schema.Notation):
    """Writes the numbers' bytes in Base64. They are not compressed, so that every host writes the same text."""

    def read(self, value: object, place: str, packet_bits: float) -> PackedNumbers:
        try:
            numbers = np.frombuffer(base64.b64decode(str(value), validate=True), _DOUBLE)
        except ValueError:
            raise InputError("these packed numbers are damaged. Read them from their original file again.") from None
        return PackedNumbers.of(numbers)

    def write(self, value: PackedNumbers) -> str:
        return base64.b64encode(value.data).decode()

    def describe(self, value: PackedNumbers) -> str:
        return repr(value)


Packed = Annotated[PackedNumbers, _Base64()]
"""A field that holds packed numbers."""

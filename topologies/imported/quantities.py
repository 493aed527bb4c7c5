"""Reads a number and its unit as other programs' files spell them, which is more loosely than a scenario does."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from functools import lru_cache

from netloop.topologies.errors import InputError, quoted
from netloop.topologies.units import MAX_QUANTITY, MIN_QUANTITY, Rate, Time, split_quantity

_MISSING = frozenset(("", "-", "–", "n/a", "#n/a", "na", "null", "none", "nan", "-nan", "+nan"))

_PREFIX_LETTERS = {"kilo": "k", "mega": "M", "giga": "G", "tera": "T", "milli": "m", "micro": "u", "nano": "n"}
_KILOMETRES = {
    name: Decimal(km)
    for km, names in {
        "1": "km kms kmeter kmeters kmetre kmetres",
        "0.001": "m meter meters metre metres",
        "1.609344": "mi mile miles",
    }.items()
    for name in names.split()
}


def is_missing(value: object) -> bool:
    """Returns whether a value only says that there is none, as NaN, "n/a" and an empty cell do."""
    return value is None or (isinstance(value, str | float) and str(value).strip().lower() in _MISSING)


def number_and_unit(value: object) -> tuple[Decimal, str]:
    """Returns a value's number, and its unit, which may be empty. Raises InputError if it has no number from 0."""
    return split_quantity(value, "2.5")


@dataclass(frozen=True)
class Dimension:
    """A kind of quantity, such as a rate.

    Attributes:
        size_of: Takes a unit and the bits in a packet, and returns the unit's size in the base unit.
        example: A unit for error messages.
    """

    size_of: Callable[[str, float], Decimal]
    example: str

    def convert(self, number: Decimal, unit: str, packet_bits: float = 1.0) -> float:
        """Returns a number of `unit` in the base unit. Raises InputError for an unknown unit, or a huge result."""
        result = float(number * self.size_of(unit, packet_bits))
        if result > MAX_QUANTITY:
            raise InputError(f"{number:.6g} {unit} is too large. The limit is {MAX_QUANTITY:g} of the base unit.")
        if result < MIN_QUANTITY:  # such a remainder of rounding could not be written to a run's folder
            return 0.0
        return result

    def knows(self, unit: str) -> bool:
        """Returns whether this is a unit of the dimension."""
        try:
            self.size_of(unit, 1.0)
        except InputError:
            return False
        return True

    def agreed_unit(self, unit: str, other_unit: str) -> str:
        """Returns whichever of two units is not empty. Raises InputError if both are given, and they differ."""
        if unit and other_unit and self.size_of(unit, 2.0) != self.size_of(other_unit, 2.0):
            raise InputError(f"the unit is given as {quoted(unit)}, and also as {quoted(other_unit)}. Keep one.")
        return unit or other_unit


def _scale_and_unit(unit: str) -> tuple[Decimal, str]:
    """Splits a unit such as "2.6667bps". A prefix that is spelt out, as in "milliseconds", becomes its letter."""
    scale = Decimal(1)
    if re.match(r"\s*\.?\d", unit):
        scale, unit = split_quantity(unit, '"8bps"')
    if not scale:
        raise InputError("a unit cannot have a scale of zero. Correct it.")
    return scale, re.sub("|".join(_PREFIX_LETTERS), lambda word: _PREFIX_LETTERS[word[0].lower()], unit, flags=re.I)


@lru_cache(maxsize=256)
def _rate_size(typed: str, packet_bits: float) -> Decimal:
    scale, unit = _scale_and_unit(typed)
    unit = re.sub(r"(?i)\s*(?:/|per)\s*s(?:ec|econd)?$", "/s", unit).replace(" ", "")
    if unit.endswith("PS") and unit.isupper():  # where all is in capitals, MBPS means Mbps
        unit = unit.lower()
    if re.fullmatch(r"[kKMGT](?:b|bits)?", unit):  # as on maps, and in ns-2
        unit = f"{unit[0]}bps"
    if re.fullmatch(r"[a-zA-Z]?Bps", unit):
        raise InputError(f'{quoted(typed)} could mean bits or bytes. Write "{unit[:-3]}bps" or "{unit[:-3]}B/s".')
    try:
        return scale * Decimal(repr(Rate().read(f"1 {unit}", packet_bits)))
    except InputError:
        raise InputError(f"{quoted(typed)} is no unit of rate. Use one such as Mbps, MB/s or pps.") from None


@lru_cache(maxsize=256)
def _time_size(typed: str, packet_bits: float) -> Decimal:
    scale, unit = _scale_and_unit(typed)
    unit = re.sub(r"(?i)^([mun])sec(?:ond)?s?$", r"\1s", unit.strip())
    try:
        return scale * Decimal(repr(Time(needs_unit=True).read(f"1 {unit}", packet_bits)))
    except InputError:
        raise InputError(f"{quoted(typed)} is no unit of time. Use us, ms, s, min, h or d.") from None


def _distance_size(typed: str, packet_bits: float) -> Decimal:
    scale, unit = _scale_and_unit(typed)
    if unit.strip().lower() not in _KILOMETRES:
        raise InputError(f"{quoted(typed)} is no unit of distance. Use km, m or miles.")
    return scale * _KILOMETRES[unit.strip().lower()]


def _share_size(typed: str, packet_bits: float) -> Decimal:
    if typed.lower() in ("%", "percent", "pct"):
        return Decimal("0.01")
    if typed.lower() in ("fraction", "ratio"):
        return Decimal(1)
    raise InputError(f"{quoted(typed)} is no unit of loss. Use % or fraction.")


RATE = Dimension(_rate_size, "Mbps")
"""Rates, in bit/s."""
TIME = Dimension(_time_size, "ms")
"""Times, in seconds."""
DISTANCE = Dimension(_distance_size, "km")
"""Distances, in kilometres."""
SHARE = Dimension(_share_size, "%")
"""Shares, as fractions of 1."""

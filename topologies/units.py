"""Reads and writes quantities with units, such as "45Mbps" and "5ms".

The arithmetic is decimal, so a quantity is read exactly, and what is written reads back as the same float. The aliases
at the end of the file give a field of a scenario, or an option of a protocol, its kind of unit.
"""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal
from typing import Annotated

from netloop.topologies.errors import InputError, quoted

# The range of any quantity other than zero, in its base unit.
MAX_QUANTITY = 1e15
MIN_QUANTITY = 1e-12

_NUMBER_AND_UNIT = re.compile(
    r"([-+−]?(?:\d[\d_]*(?:[.,]\d*)?|\.\d+)(?:[eE][-+]?\d{1,4})?)\s*(.*)", re.ASCII | re.DOTALL
)
_PREFIXES = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9, "t": 10**12}


def _with_prefixes(*names: str, factor: int = 1) -> dict[str, int]:
    """Returns the size in base units of each name with each SI prefix. All are in lower case, so "m" is mega."""
    return {prefix + name: size * factor for prefix, size in _PREFIXES.items() for name in names}


_BIT_RATES = _with_prefixes("bps", "b/s", "bit/s", "bits/s", "bit/sec", "bit") | _with_prefixes(
    "byte/s", "bytes/s", factor=8
)
_PACKET_RATES = _with_prefixes("pps", "packet/s", "packets/s", "pkt/s")
_SIZES = _with_prefixes("b", "byte", "bytes") | {"kib": 2**10, "mib": 2**20}
_TIMES = {
    name: Decimal(seconds)
    for seconds, names in {
        "1e-9": "ns",
        "1e-6": "us µs μs usec",
        "1e-3": "ms msec",
        "1": "s sec secs second seconds",
        "60": "min mins minute minutes",
        "3600": "h hr hour hours",
        "86400": "d day days",
    }.items()
    for name in names.split()
}


def split_quantity(value: object, example: str) -> tuple[Decimal, str]:
    """Returns the number, which is finite and not negative, and the unit as typed. Errors show `example`."""
    typed = " ".join(str(value)[:200].split()) if isinstance(value, str | int | float) else ""
    if typed.lower().lstrip("+-").startswith(("inf", "nan")):
        raise InputError(f"{quoted(typed)} is not finite. Write a value such as {example}.")
    match = _NUMBER_AND_UNIT.fullmatch(typed)
    if not match:
        raise InputError(f"{quoted(value)} is not a number. Write a value such as {example}.")
    digits, unit = match.groups()
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", digits):  # a decimal comma, or a separator of thousands
        whole, fraction = digits.replace(",", ""), digits.replace(",", ".")
        raise InputError(f"{quoted(value)} could mean {whole} or {fraction}. Write one of those.")
    number = Decimal(digits.replace(",", ".").replace("_", "").replace("−", "-"))
    if number < 0:
        raise InputError(f"{quoted(value)} is negative. Write a value such as {example}.")
    return abs(number), unit  # so that "-0" is 0


def is_time_unit(unit: str) -> bool:
    """Returns whether `Time` knows the unit."""
    return unit.lower() in _TIMES


def is_size_unit(unit: str) -> bool:
    """Returns whether `Size` knows the unit."""
    return unit.lower() in (*_SIZES, "bit", "bits")


def _in_range(size: Decimal, value: object, *, positive: bool) -> float:
    """Returns `size` as a float. If it is out of range, raises InputError about the `value` that was typed."""
    if size > MAX_QUANTITY:
        raise InputError(f"{quoted(value)} is too large. The limit is {MAX_QUANTITY:g} of the base unit.")
    if size == 0 and positive:
        raise InputError(f"{quoted(value)} is zero. Give a value above zero.")
    if 0 < size < MIN_QUANTITY:
        raise InputError(f"{quoted(value)} is too small. The limit is {MIN_QUANTITY:g} of the base unit.")
    return float(size)


def _format(value: float, units: Mapping[str, Decimal | int]) -> str:
    """Returns the value as text, in the largest of `units` that keeps it at 1 or above. `units` are in rising order."""
    exact = Decimal(repr(value))
    fitting = [name for name, size in units.items() if exact >= size]
    unit = fitting[-1] if fitting else next(iter(units))
    return f"{(exact / units[unit]).normalize():f}{unit}"


@dataclass(frozen=True)
class Unit:
    """Reads and writes one kind of quantity. If `positive` is set, it refuses zero."""

    positive: bool = False

    @property
    def base_unit(self) -> str:
        """The unit in which a value is held, as a file spells it. A ratio has none."""
        return ""

    def read(self, value: object, packet_bits: float) -> float:
        """Returns a number or a text as a float in the base unit, or raises InputError.

        `packet_bits` is the size of a packet, which converts between bit rates and packet rates.
        """
        raise NotImplementedError

    def write(self, value: float) -> object:
        """Returns the value as a scenario file spells it."""
        return value


@dataclass(frozen=True)
class Rate(Unit):
    """A rate, typed in bits, bytes or packets a second. It is held in bit/s, or in packets a second if `in_packets`."""

    in_packets: bool = False

    @property
    def base_unit(self) -> str:
        """Packets or bits a second."""
        return "pps" if self.in_packets else "bps"

    def read(self, value: object, packet_bits: float) -> float:
        """Returns the rate. Only zero may come without a unit, and "MBps" is refused as ambiguous."""
        number, typed = split_quantity(value, '"45Mbps"')
        unit = typed.replace("B/s", "byte/s").lower()
        if re.fullmatch(r"[a-zA-Z]?B(ps|PS)", typed):
            prefix = typed[:-3]
            raise InputError(f'{quoted(value)} could mean bits or bytes. Write "{prefix}bps" or "{prefix}B/s".')
        if unit in _BIT_RATES:
            rate = number * _BIT_RATES[unit] / (Decimal(packet_bits) if self.in_packets else 1)
        elif unit in _PACKET_RATES:
            rate = number * _PACKET_RATES[unit] * (1 if self.in_packets else Decimal(packet_bits))
        elif unit or number:
            problem = f"has an unknown unit, {quoted(typed)}" if unit else "has no unit"
            prefix = typed if unit in ("k", "g", "t") else "M"
            raise InputError(
                f'{quoted(value)} {problem}. Write "{number}{prefix}bps", or "{number}pps" for packets a second.'
            )
        else:  # a bare zero
            rate = number
        return _in_range(rate, value, positive=self.positive)

    def write(self, value: float) -> str:
        """Returns text such as "45Mbps" or "0.9pps"."""
        if self.in_packets:
            return _format(value, {"pps": 1})
        return _format(value, {"bps": 1, "kbps": 10**3, "Mbps": 10**6, "Gbps": 10**9})


@dataclass(frozen=True)
class Time(Unit):
    """A time, held in seconds. A bare number is seconds, but if `needs_unit` is set, only zero may be bare."""

    needs_unit: bool = False

    @property
    def base_unit(self) -> str:
        """Seconds."""
        return "s"

    def read(self, value: object, packet_bits: float) -> float:
        """Returns the time in seconds. Its unit may be anything from nanoseconds to days."""
        number, unit = split_quantity(value, '"5ms"' if self.needs_unit else '"60s"')
        if not unit and number and self.needs_unit:
            raise InputError(f'{quoted(value)} has no unit. Write "{number}ms", or "{number}s" for seconds.')
        if unit and unit.lower() not in _TIMES:
            raise InputError(f"{quoted(value)} has an unknown unit, {quoted(unit)}. Use us, ms, s, min, h or d.")
        return _in_range(number * _TIMES[unit.lower() or "s"], value, positive=self.positive)

    def write(self, value: float) -> str:
        """Returns text such as "5ms" or "600s"."""
        return _format(value, {"ms": _TIMES["ms"], "s": 1}) if value else "0s"


@dataclass(frozen=True)
class Size(Unit):
    """A size, held in bytes. A bare number is bytes."""

    @property
    def base_unit(self) -> str:
        """Bytes."""
        return "B"

    def read(self, value: object, packet_bits: float) -> float:
        """Returns the size in bytes. A unit that ends in a small "b" is refused, as it could mean bits or bytes."""
        number, unit = split_quantity(value, '"500B"')
        if unit.lower() in ("bit", "bits"):
            number, unit = number / 8, "B"
        elif unit.endswith("b"):
            raise InputError(f'{quoted(value)} could mean bits or bytes. Write "{number}{unit[:-1]}B" for bytes.')
        if unit and unit.lower() not in _SIZES:
            raise InputError(f"{quoted(value)} has an unknown unit, {quoted(unit)}. Use B, kB, KiB or bit.")
        return _in_range(number * _SIZES[unit.lower() or "b"], value, positive=self.positive)

    def write(self, value: float) -> str:
        """Returns text such as "500B"."""
        return _format(value, {"B": 1})


@dataclass(frozen=True)
class Ratio(Unit):
    """A quantity without a unit, typed as a plain number or a percentage. It may not be above `maximum`."""

    maximum: float = MAX_QUANTITY

    def read(self, value: object, packet_bits: float) -> float:
        """Returns the ratio: 0.2 for "20%", and 2 for "2x"."""
        number, unit = split_quantity(value, "0.2")
        if unit not in ("", "%", "x", "×"):
            raise InputError(f"{quoted(value)} takes no unit. Write {number}.")
        ratio = number / 100 if unit == "%" else number
        if float(ratio) > self.maximum:
            may_be_percentage = self.maximum <= 1 and not unit and number <= 100
            fix = f' For a percentage, write "{number}%".' if may_be_percentage else ""
            raise InputError(f"{quoted(value)} is above the limit of {self.maximum:g}.{fix}")
        return _in_range(ratio, value, positive=self.positive)


def unit_of(values: Sequence[object]) -> Unit | None:
    """Returns the first of ratio, time, rate and size that can read all the values, or None if none can."""
    for unit in (Ratio(), Time(), Rate(), Size()):
        with suppress(InputError):
            for value in values:
                unit.read(value, 1.0)
            return unit
    return None


Bps = Annotated[float, Rate()]
"""A rate, which the program gets as a float in bits a second. It may be zero.

A scenario gives it with a unit, as in "45Mbps", "5MB/s" or "100pps". Packets are converted by `traffic.packet_size`.
An option `limit_bps: Bps` has the key `limit`.
"""

Capacity = Annotated[float, Rate(positive=True)]
"""A link's speed in bits a second. It is written like `Bps`, and must be above zero."""

Pps = Annotated[float, Rate(in_packets=True)]
"""A rate, which the program gets as a float in packets a second. It may be zero.

A scenario gives it with a unit, as in "100pps" or "45Mbps". Bits are converted by `traffic.packet_size`.
An option `increase_pps: Pps` has the key `increase`.
"""

Seconds = Annotated[float, Time()]
"""A time in seconds. It is written like `Duration`, and may be zero."""

Duration = Annotated[float, Time(positive=True)]
"""A length of time above zero, which the program gets as a float in seconds.

A scenario gives it as in "200ms", "10min" or 60. A bare number is seconds.
An option `timeout_s: Duration` has the key `timeout`.
"""

Delay = Annotated[float, Time(needs_unit=True)]
"""A delay, which the program gets as a float in seconds. It may be zero.

A scenario gives it with a unit, as in "5ms" or "200us". A bare number other than 0 is refused, because it could mean
seconds or milliseconds. An option `hold_s: Delay` has the key `hold`.
"""

Timer = Annotated[float, Time(positive=True, needs_unit=True)]
"""A time above zero that people think of in milliseconds. Like `Delay`, it needs a unit."""

Bytes = Annotated[float, Size(positive=True)]
"""A size above zero, in bytes. A scenario gives it as in "257B", "1.5kB", "1KiB" or 500."""

Fraction = Annotated[float, Ratio(maximum=1)]
"""A float from 0 to 1, such as a share or a probability. A scenario gives it as in 0.2 or "20%"."""

PositiveFraction = Annotated[float, Ratio(positive=True, maximum=1)]
"""A `Fraction` above zero."""

Factor = Annotated[float, Ratio(positive=True)]
"""A float above zero with no unit, such as a gain. A scenario gives it as in 1.5, "1.5x" or "150%"."""

Gain = Annotated[float, Ratio()]
"""A number that is 0 or more."""

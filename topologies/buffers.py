"""A link's buffer as a scenario states it: in packets, as a time or as a size. A link holds it in packets."""

from dataclasses import dataclass
from typing import Annotated

from netloop.topologies import schema
from netloop.topologies.errors import InputError, quoted
from netloop.topologies.units import Size, Time, is_size_unit, is_time_unit, split_quantity

MAX_PACKETS = 10**9

PACKET_UNITS = ("", "p", "pkt", "pkts", "packet", "packets")


@dataclass(frozen=True)
class BufferTime:
    """A buffer that holds what its link sends in `time_s`."""

    time_s: float


@dataclass(frozen=True)
class BufferSize:
    """A buffer that holds `size_bytes`."""

    size_bytes: float


StatedBuffer = int | BufferTime | BufferSize
"""A number of packets, a time or a size."""


def buffer_packets(buffer: StatedBuffer, capacity_bps: float, packet_bits: float) -> int:
    """Returns the nearest whole number of packets, from 1 to `MAX_PACKETS`, on a link of this capacity."""
    if isinstance(buffer, int):
        return buffer
    bits = buffer.time_s * capacity_bps if isinstance(buffer, BufferTime) else 8 * buffer.size_bytes
    return min(max(round(bits / packet_bits), 1), MAX_PACKETS)


@dataclass(frozen=True)
class BufferNotation(schema.Notation):
    """Reads and writes a buffer, as in 100, "40ms" or "500kB"."""

    def read(self, value: object, place: str, packet_bits: float) -> StatedBuffer:
        """Returns the buffer in the form that its unit shows. A bare number is packets."""
        number, unit = split_quantity(value, '100, "40ms" or "500kB"')
        if unit.lower() in PACKET_UNITS:
            if number != int(number) or not 1 <= number <= MAX_PACKETS:
                raise InputError(
                    f"{quoted(value)} is out of range. Give a whole number from 1 to {MAX_PACKETS:,} of packets, "
                    'a time such as "40ms", or a size such as "500kB".'
                )
            return int(number)
        if is_time_unit(unit):
            return BufferTime(Time(positive=True).read(value, packet_bits))
        if is_size_unit(unit):
            return BufferSize(Size(positive=True).read(value, packet_bits))
        raise InputError(
            f"{quoted(value)} has an unknown unit, {quoted(unit)}. Give a number of packets, a time such as "
            '"40ms", or a size such as "500kB".'
        )

    def write(self, value: StatedBuffer) -> object:
        """Returns a number of packets, or text such as "40ms" or "500000B"."""
        if isinstance(value, BufferTime):
            return Time().write(value.time_s)
        if isinstance(value, BufferSize):
            return Size().write(value.size_bytes)
        return value


Buffer = Annotated[StatedBuffer, BufferNotation()]
"""What a link can hold, counting the packet in service: a number of packets, a time or a size."""

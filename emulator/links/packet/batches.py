"""The batches in which packets go from one process to another, and the shifting of those that come late.

A batch is stamped with its packets' arrival times, so it has the link's delay in which to get there. If it comes later
than that, the receiver shifts the link's packets to later times and keeps their spacing, and the shift counts as
lateness. Admitting them all at once would overflow buffers that would not have overflowed.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from netloop.emulator.bus.messages import DataMessage
from netloop.emulator.links.packet.hop_numbers import AddedPath, HopNumbers
from netloop.emulator.links.packet.interface import PacketArrays

_MAX_PACKETS = 10_000  # in one batch, which with their headers is under a message's limit
_SHIFT_RECOVERY = 0.01  # a shift shrinks by this share of the time that passes
_FAST_RECOVERY = 0.5  # and by this share while it is so long that it slows TCP


class Packets(DataMessage, frozen=True, omit_defaults=True):
    """A batch of packets that have left one link, for the process that holds its far end."""

    link: int  # the link that they left
    arrivals_s: bytes  # when each reaches the far end, as little-endian doubles
    hops: bytes  # the number of each one's next hop, as little-endian 32-bit integers
    stamps: bytes  # each one's delay and its wait in queues up to the far end, as little-endian 32-bit floats
    added: tuple[AddedPath, ...] = ()  # the added paths to which negative `hops` refer: see `hop_numbers.py`
    headers: bytes = b""  # from the event-driven kernel, each one's `Header`


def batches_of(link: int, packets: PacketArrays, hop_numbers: HopNumbers) -> Iterator[Packets]:
    """Yields the batches that carry these packets of a link."""
    for start in range(0, len(packets.hops), _MAX_PACKETS):
        part = packets.only(slice(start, start + _MAX_PACKETS))
        hops, added = hop_numbers.for_bus(part.hops)
        arrivals_s, stamps = part.arrivals_s.astype("<f8"), part.stamps.astype("<f4")
        headers = b"" if part.headers is None else part.headers.tobytes()
        yield Packets(link, arrivals_s.tobytes(), hops.astype("<i4").tobytes(), stamps.tobytes(), added, headers)


def packets_of(batch: Packets, hop_numbers: HopNumbers) -> PacketArrays:
    """Returns a batch's packets. Its added paths must be open. Raises LookupError if it is not valid."""
    try:
        arrivals_s = np.frombuffer(batch.arrivals_s, "<f8")
        hops = hop_numbers.from_bus(np.frombuffer(batch.hops, "<i4"), batch.added)
        stamps = np.frombuffer(batch.stamps, "<f4").reshape(len(hops), 2)
        if not 0 < len(hops) == len(arrivals_s):
            raise ValueError
        if not (np.isfinite(arrivals_s).all() and np.isfinite(stamps).all()):
            raise ValueError
        headers = np.frombuffer(batch.headers, np.uint8).reshape(len(hops), -1) if batch.headers else None
    except ValueError:
        raise LookupError("not packets for this process") from None
    return PacketArrays(arrivals_s, hops, stamps, headers)


class Shift(NamedTuple):
    """By how much the packets of one link from another process are delayed, and the last shifted time of arrival."""

    shift_s: float = 0.0
    last_s: float = 0.0

    def applied(self, packets: PacketArrays, at_s: float, tolerable_s: float) -> tuple[PacketArrays, "Shift"]:
        """Returns the link's next packets, shifted so that none arrives before `at_s`, and the shift after them.

        The host's lateness is no part of their stamps. A shift shrinks quickly until it is `tolerable_s`.
        """
        arrivals_s = packets.arrivals_s
        passed_s = arrivals_s[-1] + self.shift_s - self.last_s
        recovered_s = max(_SHIFT_RECOVERY * passed_s, min(_FAST_RECOVERY * passed_s, self.shift_s - tolerable_s))
        shift_s = float(max(self.shift_s - recovered_s, at_s - arrivals_s[0], 0.0))
        arrivals_s = np.maximum(arrivals_s + shift_s, max(self.last_s, at_s))
        return packets._replace(arrivals_s=arrivals_s), Shift(shift_s, arrivals_s[-1])

"""Writes a host's packets in the pcap format, as raw IP with time stamps in microseconds."""

import os
import struct

import numpy as np
from numpy.typing import NDArray

from netloop.emulator.links.packet.compiling import step
from netloop.emulator.links.packet.real import system_calls

RECORD_HEADER_BYTES = 16

_MAGIC = 0xA1B2C3D4
_VERSION = 2, 4
_SNAP_LENGTH = 65_535
_LINKTYPE_RAW = 101


def begin_file(descriptor: int) -> None:
    """Writes the file's header, unless the worker that this one replaces has."""
    if not os.fstat(descriptor).st_size:
        os.write(descriptor, struct.pack("<IHHiIII", _MAGIC, *_VERSION, 0, 0, _SNAP_LENGTH, _LINKTYPE_RAW))


@step
def append(descriptor: int, record: NDArray[np.uint8], unix_s: float) -> bool:
    """Appends a packet, and returns whether it could. `record` is the packet, with room for its header in front."""
    size_bytes = len(record) - RECORD_HEADER_BYTES
    seconds, microseconds = divmod(int(unix_s * 1e6), 1_000_000)
    for field, value in enumerate((seconds, microseconds, size_bytes, size_bytes)):
        for byte in range(4):
            record[4 * field + byte] = value >> 8 * byte & 0xFF
    return system_calls.write(descriptor, record)

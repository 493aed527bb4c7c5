"""The C library's `read` and `write` for compiled code, which then needs no GIL for a whole batch of packets."""

from typing import Any

import numpy as np
from numba.core import types
from numpy.typing import NDArray

from netloop.emulator.links.packet.compiling import step

_SIGNATURE = types.ssize_t(types.intc, types.uintp, types.size_t)
_read: Any = types.ExternalFunction("read", _SIGNATURE)
_write: Any = types.ExternalFunction("write", _SIGNATURE)


@step
def read(descriptor: int, buffer: NDArray[np.uint8]) -> int:
    """Reads into a buffer. Returns the number of bytes, or −1 if there are none now or on an error."""
    return int(_read(descriptor, buffer.ctypes.data, len(buffer)))


@step
def write(descriptor: int, data: NDArray[np.uint8]) -> bool:
    """Writes some bytes, and returns whether all were taken."""
    return bool(_write(descriptor, data.ctypes.data, len(data)) == len(data))

"""What a router reads and changes in an IPv4 packet (RFC 791, 1812 and 3168), and the ICMP errors that it sends."""

import numpy as np
from numpy.typing import NDArray

from netloop.emulator.links.packet.compiling import step
from netloop.emulator.links.packet.draws import uniform

Bytes = NDArray[np.uint8]

# The offsets of the header's fields.
_VERSION_AND_LENGTH = 0
_DSCP_AND_ECN = 1
_TOTAL_LENGTH = 2
_FLAGS_AND_OFFSET = 6
_TTL = 8
_PROTOCOL = 9
_CHECKSUM = 10
_SOURCE = 12
_DESTINATION = 16
_MIN_HEADER_BYTES = 20

_MORE_FRAGMENTS = 0x2000
_FRAGMENT_OFFSET = 0x1FFF
CONGESTION_EXPERIENCED = 0b11  # a value of the ECN field, and also its mask

_ICMP, _TCP, _UDP, _SCTP = 1, 6, 17, 132

# ICMP's type in the high byte, and its code in the low one (RFC 792).
HOST_UNREACHABLE = 0x0301
TIME_EXCEEDED = 0x0B00
_ERROR_TYPES = 3, 4, 5, 11, 12
_ICMP_HEADER_BYTES = 8
_QUOTED_DATA_BYTES = 8  # an error quotes the packet's header, and this much more
_ERROR_TTL = 255


@step
def valid_length(packet: Bytes) -> int:
    """Returns the length that a packet's header states, or 0 if the packet is not valid IPv4 (RFC 1812, 5.2.2)."""
    if len(packet) < _MIN_HEADER_BYTES or packet[_VERSION_AND_LENGTH] >> 4 != 4:
        return 0
    header_bytes, length = _header_bytes(packet), _get(packet, _TOTAL_LENGTH, 2)
    if not _MIN_HEADER_BYTES <= header_bytes <= length <= len(packet) or _checksum(packet[:header_bytes]) != 0:
        return 0
    return length


@step
def source(packet: Bytes) -> int:
    """Returns a valid packet's source address."""
    return _get(packet, _SOURCE, 4)


@step
def destination(packet: Bytes) -> int:
    """Returns its destination address."""
    return _get(packet, _DESTINATION, 4)


@step
def ttl(packet: Bytes) -> int:
    """Returns its time to live."""
    return _get(packet, _TTL, 1)


@step
def ecn(packet: Bytes) -> int:
    """Returns its ECN field, which is 0 if its sender cannot hear of marks."""
    return _get(packet, _DSCP_AND_ECN, 1) & CONGESTION_EXPERIENCED


@step
def connection_point(packet: Bytes, seed: np.uint64) -> float:
    """Returns a hash in (0, 1) of the packet's addresses, protocol and ports.

    Only a datagram's first fragment has the ports. So they count in no fragment, and all fragments take one path.
    """
    protocol, header_bytes = _get(packet, _PROTOCOL, 1), _header_bytes(packet)
    is_fragment = _get(packet, _FLAGS_AND_OFFSET, 2) & (_MORE_FRAGMENTS | _FRAGMENT_OFFSET) != 0
    ports = 0
    if protocol in (_TCP, _UDP, _SCTP) and not is_fragment and len(packet) >= header_bytes + 4:
        ports = _get(packet, header_bytes, 4)
    _, point = uniform(seed ^ np.uint64(source(packet)) << np.uint64(32) ^ np.uint64(destination(packet)))
    _, point = uniform(np.uint64(point * 2.0**53) ^ np.uint64(protocol << 32 | ports))
    return point


@step
def update(packet: Bytes, new_ttl: int, is_marked: bool) -> None:
    """Writes into a packet's header what the nodes on its path have changed."""
    packet[_TTL] = new_ttl
    if is_marked:
        packet[_DSCP_AND_ECN] |= CONGESTION_EXPERIENCED
    _set_checksum(packet[: _header_bytes(packet)], _CHECKSUM)


@step
def may_get_error(packet: Bytes) -> bool:
    """Returns whether a router may answer with an error. It may not for an error or a later fragment (RFC 1812)."""
    if _get(packet, _FLAGS_AND_OFFSET, 2) & _FRAGMENT_OFFSET != 0:
        return False
    header_bytes = _header_bytes(packet)
    if packet[_PROTOCOL] != _ICMP:
        return True
    return len(packet) > header_bytes and _get(packet, header_bytes, 1) not in _ERROR_TYPES


@step
def replace_by_error(buffer: Bytes, type_and_code: int, router: int) -> int:
    """Turns the packet at the start of a buffer into the error that a router sends back. Returns the new length."""
    sender = source(buffer)
    quoted_bytes = min(_header_bytes(buffer) + _QUOTED_DATA_BYTES, _get(buffer, _TOTAL_LENGTH, 2))
    quote_at = _MIN_HEADER_BYTES + _ICMP_HEADER_BYTES
    length = quote_at + quoted_bytes
    for offset in range(quoted_bytes - 1, -1, -1):
        buffer[quote_at + offset] = buffer[offset]
    for offset in range(quote_at):
        buffer[offset] = 0

    _put(buffer, _VERSION_AND_LENGTH, 1, 4 << 4 | _MIN_HEADER_BYTES // 4)
    _put(buffer, _TOTAL_LENGTH, 2, length)
    _put(buffer, _TTL, 1, _ERROR_TTL)
    _put(buffer, _PROTOCOL, 1, _ICMP)
    _put(buffer, _SOURCE, 4, router)
    _put(buffer, _DESTINATION, 4, sender)
    _set_checksum(buffer[:_MIN_HEADER_BYTES], _CHECKSUM)
    _put(buffer, _MIN_HEADER_BYTES, 2, type_and_code)
    _set_checksum(buffer[_MIN_HEADER_BYTES:length], 2)
    return length


@step
def _header_bytes(packet: Bytes) -> int:
    return 4 * (_get(packet, _VERSION_AND_LENGTH, 1) & 0x0F)


@step
def _get(data: Bytes, offset: int, size_bytes: int) -> int:
    """Returns a big-endian number."""
    value = np.int64(0)
    for index in range(offset, offset + size_bytes):
        value = value << 8 | np.int64(data[index])
    return int(value)


@step
def _put(data: Bytes, offset: int, size_bytes: int, value: int) -> None:
    for index in range(size_bytes):
        data[offset + index] = value >> 8 * (size_bytes - 1 - index) & 0xFF


@step
def _checksum(data: Bytes) -> int:
    """Returns the Internet checksum (RFC 1071). It is 0 for bytes that include their own."""
    total = 0
    for index in range(len(data)):
        total += _get(data, index, 1) << (0 if index % 2 else 8)
    while total > 0xFFFF:
        total = (total & 0xFFFF) + (total >> 16)
    return total ^ 0xFFFF


@step
def _set_checksum(data: Bytes, offset: int) -> None:
    _put(data, offset, 2, 0)
    _put(data, offset, 2, _checksum(data))

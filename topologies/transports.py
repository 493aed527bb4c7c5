"""The keys that make some traffic TCP. Demands and cross traffic share them."""

import re
from dataclasses import dataclass
from typing import Annotated

from netloop.topologies import limits, schema
from netloop.topologies.errors import InputError, quoted, suggestion

BUILT_IN_TRANSPORTS = ("reno", "cubic", "dctcp")
DEFAULT_TRANSPORT = "cubic"
NO_TRANSPORT = "none"  # keeps a demand open-loop, whatever `[traffic]` says
DEFAULT_MIN_RTO_S = 1.0  # RFC 6298

IN_MEMORY_PREFIX = "__main__:"  # begins the name of a user's class that no other process could load

_OWN_CLASS = 'Write it as a class (`netloop new NAME --kind tcp`), or choose "reno", "cubic" or "dctcp".'
_ADVICE_BY_NAME = {
    "tcp": 'names no congestion control. Choose "cubic", "reno" or "dctcp".',
    "udp": 'is no congestion control. For a demand that does not react, write "none" and give a rate.',
    NO_TRANSPORT: "is only for demands. For cross traffic that does not react, choose another pattern.",
    "vegas": 'is a protocol here. Remove this key, give a rate, and set protocol.name = "vegas".',
    **dict.fromkeys(("newreno", "sack"), 'is not built in. Write "reno", which is Reno with SACK recovery.'),
    **dict.fromkeys(("bbr", "bbr2", "bbrv2", "bbr3", "bbrv3", "bic", "tahoe"), f"is not built in. {_OWN_CLASS}"),
}


def file_and_class(name: str) -> tuple[str, str]:
    """Splits `file.py:Name` in two. The class is empty for `file.py` alone, and both are if the name has no file."""
    if name.endswith(".py"):
        return name, ""
    file, _, class_name = name.rpartition(":")
    return (file, class_name) if file.endswith(".py") else ("", "")


def is_no_transport(value: object) -> bool:
    """Returns whether a `transport`, as a table gives it, is "none"."""
    return isinstance(value, str) and value.strip().lower() == NO_TRANSPORT


@dataclass(frozen=True)
class _TransportNotation(schema.Notation):
    """Reads the name of a built-in congestion control in any case, or that of a user's class as it is."""

    allows_none: bool = False

    def read(self, value: object, place: str, packet_bits: float) -> str:
        if self.allows_none and is_no_transport(value):
            return NO_TRANSPORT
        name = schema.read(str, value, place)
        if name.startswith(IN_MEMORY_PREFIX) or any(file_and_class(name)):
            return name
        word = re.sub(r"^tcp(?=.)", "", schema.normalised_word(name))  # as in "TCP Reno"
        if word in BUILT_IN_TRANSPORTS:
            return word
        unknown = f'is not known. {suggestion(word, BUILT_IN_TRANSPORTS)} A class of your own is "file.py:Name".'
        raise InputError(f"{quoted(name)} {_ADVICE_BY_NAME.get(word, unknown)}")

    def write(self, value: str) -> str:
        return value


TransportOrNone = Annotated[str, _TransportNotation(allows_none=True)]
"""A field that holds the name of a congestion control, or "none"."""

Connections = Annotated[int, schema.Between(1, limits.CONNECTIONS.maximum)]
"""A field that holds a number of connections."""


@dataclass(frozen=True, kw_only=True)
class TransportKeys:
    """The keys of TCP traffic.

    Attributes:
        transport: The congestion control: "reno", "cubic", "dctcp", or a class in a file, as in `mine.py:Mine`.
            Once that is loaded, the name has the class and lacks the file's folder, so it is the same in every process.
        connections: How many connections there are. The default is 1.
    """

    transport: Annotated[str, _TransportNotation()] | None = None
    connections: Connections | None = None

    @property
    def transport_name(self) -> str:
        """The congestion control that TCP traffic with these keys runs."""
        return self.transport or DEFAULT_TRANSPORT

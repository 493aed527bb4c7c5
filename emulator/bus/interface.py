"""What a process needs of a bus. One that holds every node in virtual time needs none."""

from collections.abc import Collection, Sequence
from typing import NamedTuple, Protocol

import msgspec

from netloop.emulator.bus.messages import DataMessage, Message


class Envelope(msgspec.Struct, frozen=True):
    """A control message on its way. Agents are numbered, and each receiver has its own due time."""

    sender: int
    sent_s: float
    receivers: Sequence[int]
    due_s: Sequence[float]
    message: Message
    born_s: float  # when its information was fresh


class Received(NamedTuple):
    """The messages that one payload brought from the bus, by plane."""

    control: Sequence[Envelope] = ()
    data: Sequence[DataMessage] = ()


class Bus(Protocol):
    def send_envelope(self, envelope: Envelope, nodes: Collection[str]) -> None:
        """Carries a control message to the processes that hold these nodes, this one included."""

    def send_data(self, message: DataMessage, nodes: Collection[str]) -> None:
        """Carries a data-plane message to the other processes that hold these nodes."""

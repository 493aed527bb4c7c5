"""What the emulator needs of a bus. A run in virtual time holds every node in one process, and has no bus."""

from collections.abc import Collection, Sequence
from typing import NamedTuple, Protocol

import msgspec

from netloop.emulator.bus.messages import DataMessage, Message


class Envelope(msgspec.Struct, frozen=True):
    """A control message on its way. Agents are given by their numbers, and all times are true emulated times."""

    sender: int
    sent_s: float
    receivers: Sequence[int]
    due_s: Sequence[float]  # when it arrives at each of the receivers
    message: Message
    born_s: float  # when its information was fresh, which is before `sent_s` if the message was forwarded


class Received(NamedTuple):
    """The messages that one payload brought from the bus, by plane."""

    control: Sequence[Envelope] = ()
    data: Sequence[DataMessage] = ()


class Bus(Protocol):
    """Carries messages between the processes of a real-time run."""

    def send_envelope(self, envelope: Envelope, nodes: Collection[str]) -> None:
        """Carries a control message to the processes that hold these nodes, even if one of them is this process."""

    def send_data(self, message: DataMessage, nodes: Collection[str]) -> None:
        """Carries a data-plane message to the other processes that hold these nodes."""

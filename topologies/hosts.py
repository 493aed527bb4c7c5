"""The `[[hosts]]` tables: real hosts, whose programs' packets cross the emulated links."""

from dataclasses import dataclass
from typing import Annotated

from netloop.topologies import schema

DEFAULT_MTU_BYTES = 1500  # the packet size of a scenario that has hosts and states none


@dataclass(frozen=True)
class _CommandNotation(schema.Notation):
    """Reads a line for the shell, or a list of a program and its arguments."""

    def read(self, value: object, place: str, packet_bits: float) -> str | tuple[str, ...]:
        return tuple(map(str, value)) if isinstance(value, list | tuple) else str(value)

    def write(self, value: str | tuple[str, ...]) -> object:
        return value if isinstance(value, str) else list(value)


@dataclass(frozen=True, kw_only=True)
class Host:
    """One `[[hosts]]` table.

    Attributes:
        name: The name by which the other hosts resolve it.
        node: The node to which it is attached.
        command: What it runs from time 0: a line for the shell, or a program and its arguments.
        image: In the `docker` runtime, the image of its container.
        pcap: Whether the packets that it sends and receives are saved in the run folder.
    """

    name: str
    node: str
    command: Annotated[str | tuple[str, ...], _CommandNotation()] | None = None
    image: str | None = None
    pcap: bool = False

    @property
    def arguments(self) -> tuple[str, ...]:
        """The program that runs `command`, and its arguments. It is empty if there is no command."""
        if isinstance(self.command, str):
            return "sh", "-c", self.command
        return self.command or ()

"""What the launcher has of a real host that is up, whether that is a namespace or a container."""

from dataclasses import dataclass


@dataclass(frozen=True)
class StartedHost:
    """A host that is ready for packets and for programs.

    Attributes:
        name: Its name in the scenario.
        device: The launcher's descriptor of its TUN device, from which each read gives one IP packet.
        enter: The command that runs a program on it, once the program and its arguments are appended.
        enter_from_terminal: The same, for when the standard input and output are a terminal.
    """

    name: str
    device: int
    enter: tuple[str, ...]
    enter_from_terminal: tuple[str, ...]

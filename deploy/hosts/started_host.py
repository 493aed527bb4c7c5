"""What the launcher has of a real host that is up, whether that is a namespace or a container."""

import signal
from dataclasses import dataclass

KILL_PROGRAM = signal.SIGUSR1
"""The signal that has a process of `StartedHost.enter` kill its program's group. SIGKILL could leave that running."""


def shell_exit_code(code: int) -> int:
    """Returns an exit code as a shell gives it: 128 plus the number of a signal, where Python gives its negative."""
    return code if code >= 0 else 128 - code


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

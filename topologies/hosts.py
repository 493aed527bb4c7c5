"""The `[[hosts]]` tables: real hosts, whose programs' packets cross the emulated links."""

import json
import re
import shlex
from dataclasses import dataclass
from typing import Annotated

from netloop.topologies import schema
from netloop.topologies.errors import InputError, quoted
from netloop.topologies.host_names import fault_in_host_name, nearest_host_name

DEFAULT_MTU_BYTES = 1500  # the packet size of a scenario that has hosts and states none
MIN_MTU_BYTES = 256
MAX_MTU_BYTES = 9000

_MAX_COMMAND_BYTES = 100_000  # Linux takes no argument of 128 KiB or more
_CONTROL_OR_SURROGATE = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]")  # but for tab and line feed
_IMAGE = re.compile(r"[A-Za-z0-9][A-Za-z0-9_.:/@-]*")

Command = str | tuple[str, ...]
"""Text for the shell, or a program and its arguments."""


@dataclass(frozen=True)
class _NameNotation(schema.Notation):
    """Reads a name that programs can resolve. Such a name is also safe as that of a file."""

    def read(self, value: object, place: str, packet_bits: float) -> str:
        name = schema.read(str, value, place)
        if fault := fault_in_host_name(name):
            example = quoted(nearest_host_name(name, "host"))
            raise InputError(f"{quoted(name)} cannot be a host's name: {fault}. Write one such as {example}.")
        return name

    def write(self, value: str) -> str:
        return value


@dataclass(frozen=True)
class _CommandNotation(schema.Notation):
    """Reads a `Command` exactly as it is written."""

    def read(self, value: object, place: str, packet_bits: float) -> Command:
        if isinstance(value, str):
            parts = [value]
        elif isinstance(value, list | tuple):
            parts = [_argument(item, f"{place}[{number}]") for number, item in enumerate(value)]
        else:
            raise InputError(f'{quoted(value)} is not a command. Write one such as "iperf3 -s", or ["iperf3", "-s"].')
        if not parts or not parts[0].strip():
            raise InputError("this names no program. Give one, or leave this key out.")
        text = " ".join(parts)
        if control := _CONTROL_OR_SURROGATE.search(text):
            raise InputError(
                f"this holds the character U+{ord(control[0]):04X}, which cannot be shown. Remove it. To keep a "
                "backslash in TOML, put the command in single quotes."
            )
        if len(text.encode()) > _MAX_COMMAND_BYTES:
            raise InputError(f"this is longer than the limit of {_MAX_COMMAND_BYTES // 1000} kB. Put it in a script.")
        return value if isinstance(value, str) else tuple(parts)

    def write(self, value: Command) -> object:
        return value if isinstance(value, str) else list(value)


def _argument(value: object, place: str) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int):
        raise InputError(f"{quoted(value)} is not text. Put it in quotes.", place)
    return str(value)


@dataclass(frozen=True, kw_only=True)
class Host:
    """One `[[hosts]]` table.

    Attributes:
        name: The name by which the other hosts resolve it.
        node: The node to which it is attached.
        command: What it runs from time 0: text for the shell, or a program and its arguments.
        image: In the `docker` runtime, the image of its container.
        pcap: Whether the packets that it sends and receives are saved in the run folder.
    """

    name: Annotated[str, _NameNotation()]
    node: str
    command: Annotated[Command, _CommandNotation()] | None = None
    image: str | None = None
    pcap: bool = False

    def __post_init__(self) -> None:
        if self.image and not _IMAGE.fullmatch(self.image):
            raise InputError(f'{quoted(self.image)} cannot be the name of an image. Write one such as "alpine:3.20".')

    @property
    def arguments(self) -> tuple[str, ...]:
        """The program that runs `command`, and its arguments. It is empty if there is no command."""
        if isinstance(self.command, str):
            return "sh", "-c", self.command
        return self.command or ()

    @property
    def shown_command(self) -> str:
        """The whole command as one line in which every character can be seen. It is empty if there is no command.

        If the command has several lines or an invisible character, this is a JSON string with those escaped.
        """
        text = self.command.strip(" \t\n") if isinstance(self.command, str) else shlex.join(self.arguments)
        if text.isprintable():
            return text
        spelt = json.dumps(text, ensure_ascii=False)
        return "".join(character if character.isprintable() else json.dumps(character)[1:-1] for character in spelt)

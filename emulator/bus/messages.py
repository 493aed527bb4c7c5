"""What agents say to each other, and who they are."""

from typing import Annotated, Any, NamedTuple, dataclass_transform

import msgspec

# Checked as a message is read from the bus.
Number = Annotated[int, msgspec.Meta(ge=0)]
Amount = Annotated[float, msgspec.Meta(ge=0, le=1e18)]

_TYPES: dict[str, type["Message"]] = {}
OUR_TYPES: set[type] = set()  # of the built-in protocols


class Address(NamedTuple):
    """An agent: its node, and its role there."""

    node: str
    role: str


@dataclass_transform(frozen_default=True)
class Message(msgspec.Struct, frozen=True):
    """Subclass it and annotate the fields: numbers, text, bytes, tuples and other messages."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        _TYPES[type_name(cls)] = cls
        if cls.__module__.startswith("netloop."):
            OUR_TYPES.add(cls)


def type_name(kind: type[Message]) -> str:
    """Users' types carry their module, so that they cannot collide with built-in ones."""
    return kind.__name__ if kind.__module__.startswith("netloop.") else f"{kind.__module__}.{kind.__qualname__}"


def message_type(name: str) -> type[Message]:
    """Raises KeyError unless this process has defined the type. Nothing is ever loaded for a name."""
    return _TYPES[name]


class DataMessage(Message, frozen=True):
    """A message of the data plane, by which a link model in one process tells another about traffic.

    Every other message belongs to the control plane, and is sent by an agent.
    """

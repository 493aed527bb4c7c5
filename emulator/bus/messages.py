"""The addresses of agents, the base classes of messages, and the names by which message types cross the bus."""

from typing import Annotated, Any, NamedTuple, dataclass_transform

import msgspec

# Annotations for fields whose range is checked when a message is read from the bus.
Number = Annotated[int, msgspec.Meta(ge=0)]
Amount = Annotated[float, msgspec.Meta(ge=0, le=1e18)]

BUILT_IN_TYPES: set[type] = set()  # the built-in message types, which need no checking when they are sent
_TYPES_BY_NAME: dict[str, type["Message"]] = {}


class Address(NamedTuple):
    """Names one agent, as in `Address("a", "watcher")`. No two agents of a run share an address.

    Attributes:
        node: The name of the node on which the agent runs.
        role: Any name that tells it from that node's other agents.
    """

    node: str
    role: str


@dataclass_transform(frozen_default=True)
class Message(msgspec.Struct, frozen=True):
    """The base class of what agents send to each other. Subclass it, and annotate the fields:

        class Price(netloop.Message):
            link: int
            price: float

    A field may hold numbers, text, bytes, tuples and other messages. A message cannot be changed once it is made, must
    fit its annotations when it is sent, and may take up to 1 MB.
    """

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        _register(cls)


def type_name(kind: type[Message]) -> str:
    """Returns a type's name on the bus. A user's type includes its module, so it cannot collide with a built-in one."""
    return kind.__name__ if _is_built_in(kind) else _full_name(kind)


def message_type(name: str) -> type[Message]:
    """Returns the type with this name on the bus. Raises KeyError if this process has not defined it.

    A name never causes an import, so nothing that arrives on the bus can load code.
    """
    return _TYPES_BY_NAME[name]


def _register(kind: type[Message]) -> None:
    """Makes a type known by its name. A type that is defined again, as in a notebook, replaces its earlier self."""
    name = type_name(kind)
    earlier = _TYPES_BY_NAME.get(name)
    if earlier is not None and _full_name(earlier) != _full_name(kind):
        raise TypeError(f"{_full_name(kind)} and {_full_name(earlier)} would both be {name} on the bus. Rename one.")
    _TYPES_BY_NAME[name] = kind
    if _is_built_in(kind):
        BUILT_IN_TYPES.add(kind)


def _is_built_in(kind: type[Message]) -> bool:
    return kind.__module__.startswith("netloop.")


def _full_name(kind: type[Message]) -> str:
    return f"{kind.__module__}.{kind.__qualname__}"


class DataMessage(Message, frozen=True):
    """A message of the data plane, by which the link model of one process tells another about traffic.

    Every other message belongs to the control plane, and is sent by an agent.
    """

"""`Probe`, the base class of the messages that a rate controller sends along a path and back."""

from typing import Any, Self

import msgspec

from netloop.emulator.bus.messages import Message
from netloop.topologies.network import Path


class Probe(Message, frozen=True, kw_only=True, omit_defaults=True):
    """A message that follows a path from its source to its destination, and comes back. Subclass it, and add fields:

        class Price(netloop.Probe):
            total: float = 0.0

    netloop fills in the fields below, and also `stop`, `nodes` and `returning`. Give your own fields other names.

    Attributes:
        connection: The position of its demand among the protocol's demands.
        path: The index of its path in the demand's `Flow.paths`.
        sent_s: When the source sent it, by the source's clock. So `node.now - reply.sent_s` is its round trip.
        stop: The position of the receiving agent on the route, with 0 for the source.
        nodes: The nodes of its path, if that was added during the run.
        returning: Whether it is on its way back.
    """

    # A field that has its default is not sent. The first three never do, so a reader of the broker always finds them.
    connection: int = -1
    stop: int = -1
    sent_s: float = -1.0
    path: int = 0
    nodes: Path = ()
    returning: bool = False

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        taken = [name for name in cls.__annotations__ if name in Probe.__struct_fields__]
        if taken and not cls.__module__.startswith("netloop."):
            raise TypeError(f"every probe has a field {taken[0]}, which netloop fills in. Rename it in {cls.__name__}.")

    def replace(self, **fields: Any) -> Self:
        """Returns a copy in which these fields have new values."""
        return msgspec.structs.replace(self, **fields)

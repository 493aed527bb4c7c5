"""The events that change a running network. Each class is one `kind` of a scenario's `[[events]]` tables.

A key in the file is the field's name without its unit, so `at_s` is written `at`.
"""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Annotated

from netloop.topologies.buffers import Buffer
from netloop.topologies.errors import InputError
from netloop.topologies.network import Ends, Path, label
from netloop.topologies.patterns import Pattern, PatternName
from netloop.topologies.queues import QueueKeys
from netloop.topologies.rate_chain import RateChain
from netloop.topologies.schema import Key, OtherKeys, Tagged
from netloop.topologies.transports import TransportKeys
from netloop.topologies.units import Bps, Capacity, Delay, Duration, Fraction, Ratio, Seconds

Drift = Annotated[float, Ratio(maximum=0.5)]
"""The largest fraction by which an agent's clock runs fast or slow."""


@dataclass(frozen=True, kw_only=True)
class Event:
    """The keys that every event has.

    Attributes:
        at_s: When the event takes effect, in emulated time since the start of the run.
        for_s: How long it stays in force before it is undone. With None, it is never undone.
    """

    at_s: Seconds = 0.0
    for_s: Duration | None = None


@dataclass(frozen=True, kw_only=True)
class CrossEvent(TransportKeys, Pattern, Event):
    """`kind = "cross"`: starts traffic that no controller steers. A later event with the same `identity` replaces it.

    Attributes:
        link: The link that the traffic crosses, in the direction given. An event has either `link` or `path`.
        path: The nodes that the traffic passes, in order.
        rate_bps: The mean rate. A "trace" has none, and for "tcp" it is an optional cap.
        pattern: How the packets arrive. `Pattern` has the choices, and their keys. "tcp" has the `TransportKeys`.
        name: Tells apart several streams in one place. By default, a stream is named after its place.
        onward: The share of the traffic that goes on at each further node of the path.
    """

    link: Ends | None = None
    path: Path | None = None
    rate_bps: Bps | None = None
    pattern: PatternName = "poisson"
    name: str | None = None
    onward: Fraction = 1.0

    def __post_init__(self) -> None:
        if (self.link is None) == (self.path is None):
            raise InputError('cross traffic needs one place. Give either link = ["a", "b"] or path = ["a", "b", "c"].')
        super().__post_init__()
        if (self.transport or self.connections) and not self.is_tcp:
            key = "transport" if self.transport else "connections"
            raise InputError(f'{key} is a key of pattern = "tcp". Add that, or remove it.')
        if self.is_tcp and self.onward != 1:
            raise InputError("a TCP connection goes the whole way. Remove onward, and add an event for each part.")
        if self.trace and self.rate_bps is not None:
            raise InputError('a trace has rising times and no rate. Write trace = [["0s", "1Mbps"], ["5s", "2Mbps"]].')
        if not self.trace and not self.is_tcp and self.rate_bps is None:
            raise InputError('"rate" is missing. Add it.')

    @property
    def is_tcp(self) -> bool:
        """Whether the traffic is TCP connections, which react to the network."""
        return self.pattern == "tcp"

    @cached_property
    def chain(self) -> RateChain:
        """The chain that the rate follows, in bit/s. The pattern "trace" has none."""
        return self.chain_with_mean(self.rate_bps or 0.0)

    def mean_bps(self, start_s: float, end_s: float) -> float:
        """Returns the mean rate between two times of the run. Only a trace's mean depends on the times.

        TCP has no rate of its own, so this is its cap, or 0 if it has none.
        """
        if self.trace is None:
            return self.rate_bps or 0.0
        rates_bps, lengths_s = self.trace.between(start_s - self.at_s, end_s - self.at_s)
        return float(rates_bps @ lengths_s) / (end_s - start_s)

    @property
    def nodes(self) -> Path:
        """The nodes that the traffic passes, whether the event gave a link or a path."""
        return self.link or self.path or ()

    @property
    def identity(self) -> str:
        """The stream's name, or else its place, as in `a→b`. One stream of each identity runs at a time."""
        return self.name or label(self.nodes)


@dataclass(frozen=True, kw_only=True)
class DemandEvent(Event):
    """`kind = "demand"`: changes the rate of a demand that the scenario lists.

    Attributes:
        source: The node at which the demand starts. Its key is `from`.
        target: The node at which it ends. Its key is `to`.
        rate_bps: The new rate.
        name: Picks one demand, where several run between the same two nodes.
        hosts: Picks the demand from one real host to another. The reader then fills in `from` and `to`.
    """

    source: Annotated[str, Key("from")]
    target: Annotated[str, Key("to")]
    rate_bps: Bps
    name: str | None = None
    hosts: tuple[str, str] | None = None


@dataclass(frozen=True, kw_only=True)
class LinkEvent(QueueKeys, Event):
    """`kind = "link"`: changes a link, or takes it down. What the event leaves out stays as it is.

    It may have the `QueueKeys`.

    Attributes:
        link: The link's two nodes.
        capacity_bps: The new capacity.
        delay_s: The new one-way propagation delay.
        buffer: The new buffer. A time becomes packets at the capacity that the link has once the event has begun.
        loss: The new probability of random loss.
        up: False takes the link down, and True brings it back.
        oneway: Whether only the direction given changes. By default, both do.
    """

    link: Ends
    capacity_bps: Capacity | None = None
    delay_s: Delay | None = None
    buffer: Buffer | None = None
    loss: Fraction | None = None
    up: bool | None = None
    oneway: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if not changed_fields(self):
            raise InputError("this changes nothing. Give capacity, delay, buffer, loss, queue or up.")

    @property
    def directions(self) -> tuple[Ends, ...]:
        """The directed links that the event changes."""
        return (self.link,) if self.oneway else (self.link, self.link[::-1])


@dataclass(frozen=True, kw_only=True)
class AsynchronyEvent(Event):
    """`kind = "asynchrony"`: changes keys of the `[asynchrony]` table. What the event leaves out stays as it is.

    Attributes:
        offset_s: The longest random wait before an agent starts. It affects only agents that start afterwards.
        delay_s: The delay that is added to every control message.
        jitter_s: The longest further delay of a control message, which is drawn uniformly.
        loss: The probability that a control message is lost, for each receiver.
        drift: The largest fraction by which an agent's clock runs fast or slow.
        in_band: Whether the control messages that are sent from now on share the links' queues and losses.
    """

    offset_s: Delay | None = None
    delay_s: Delay | None = None
    jitter_s: Delay | None = None
    loss: Fraction | None = None
    drift: Drift | None = None
    in_band: bool | None = None

    def __post_init__(self) -> None:
        if not changed_fields(self):
            raise InputError("this changes nothing. Give offset, delay, jitter, loss, drift or in_band.")


@dataclass(frozen=True, kw_only=True)
class CrashEvent(Event):
    """`kind = "crash"`: the agents at `node` die and lose their state.

    The node goes on forwarding, with the splits and rate limits that it had.
    """

    node: str


@dataclass(frozen=True, kw_only=True)
class RestartEvent(Event):
    """`kind = "restart"`: the agents at `node` start afresh, whether or not they had crashed."""

    node: str


@dataclass(frozen=True, kw_only=True)
class PartitionEvent(Event):
    """`kind = "partition"`: no control message crosses a link between `nodes` and the rest of the network.

    Traffic is not affected. An event with an empty list ends all earlier partitions.
    """

    nodes: tuple[str, ...]


@dataclass(frozen=True, kw_only=True)
class ProtocolEvent(Event):
    """`kind = "protocol"`: changes options of a protocol. What the event leaves out stays as it is.

    Only the protocol's class knows its options, so `agents.option_events` checks them.

    Attributes:
        name: Picks one of `[[protocols]]`.
        options: The event's other keys, with their values as a file spells them.
    """

    name: str | None = None
    options: Annotated[Mapping[str, object], OtherKeys()]

    def __post_init__(self) -> None:
        if not self.options:
            raise InputError("this changes nothing. Give one of the protocol's options, as in gain = 4.")


def changed_fields(event: LinkEvent | AsynchronyEvent) -> dict[str, object]:
    """Returns the new values that the event gives, by the name of their field in `Link` or `Asynchrony`."""
    values = {field.name: getattr(event, field.name) for field in fields(event)}
    when_and_where = ("at_s", "for_s", "link", "oneway")
    return {name: value for name, value in values.items() if value is not None and name not in when_and_where}


KINDS: dict[str, type[Event]] = {
    "cross": CrossEvent,
    "demand": DemandEvent,
    "link": LinkEvent,
    "crash": CrashEvent,
    "restart": RestartEvent,
    "partition": PartitionEvent,
    "asynchrony": AsynchronyEvent,
    "protocol": ProtocolEvent,
}

AnyEvent = Annotated[Event, Tagged("kind", KINDS)]
"""An event of any kind, for `schema.read` and `schema.write`. The table's `kind` picks the class."""

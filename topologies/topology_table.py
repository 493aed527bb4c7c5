"""The `[topology]` table of a scenario, with its links and nodes."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Literal

from netloop.topologies import schema
from netloop.topologies.buffers import Buffer, buffer_packets
from netloop.topologies.capacity_trace import CapacityTrace
from netloop.topologies.errors import InputError
from netloop.topologies.network import Ends, Link
from netloop.topologies.queues import QueueKeys
from netloop.topologies.schema import Between, Key
from netloop.topologies.units import Capacity, Delay, Factor, Fraction


@dataclass(frozen=True, kw_only=True)
class LinkEntry(QueueKeys):
    """One item of `topology.links`. A value that it leaves out comes from the `[topology]` table.

    It may have the `QueueKeys`.

    Attributes:
        source: The node at one end. Its key is `from`.
        target: The node at the other end. Its key is `to`.
        capacity_bps: The speed of each direction.
        capacity_trace: A file of capacity over time, which takes the place of `capacity_bps`.
        delay_s: The one-way propagation delay.
        return_delay_s: The delay from `to` back to `from`, where that differs.
        buffer: What each direction can hold, counting the packet in service: packets, a time or a size.
        loss: The probability that the link loses a packet, whatever its load.
        periodic_loss: Whether `loss` takes evenly spaced packets, and not random ones.
        weight: The IGP weight, which protocols that follow shortest paths add up.
        return_weight: The weight from `to` back to `from`, where that differs.
        oneway: Whether the link runs only from `from` to `to`. By default it runs both ways, with a queue for each.
    """

    source: Annotated[str, Key("from")]
    target: Annotated[str, Key("to")]
    capacity_bps: Capacity | None = None
    capacity_trace: str | None = None
    delay_s: Delay | None = None
    return_delay_s: Delay | None = None
    buffer: Buffer | None = None
    loss: Fraction | None = None
    periodic_loss: bool | None = None
    weight: Factor | None = None
    return_weight: Factor | None = None
    oneway: bool | None = None

    @property
    def directions(self) -> tuple[Ends, ...]:
        """The ends of the one or two directed links that this entry stands for."""
        forward = self.source, self.target
        return (forward,) if self.oneway else (forward, (self.target, self.source))

    def weight_from(self, node: str) -> float | None:
        """Returns the weight that this entry states for the direction that leaves `node`, if it states one."""
        return self.weight if node == self.source else self.return_weight or self.weight


@dataclass(frozen=True, kw_only=True)
class NodeEntry:
    """One item of `topology.nodes`. A node at the end of a link exists whether or not it is listed there.

    Attributes:
        name: The node's name.
        x: Where the node is drawn: its longitude, or its first coordinate in any plane.
        y: Its latitude, or its second coordinate.
    """

    name: str
    x: float | None = None
    y: float | None = None


@dataclass(frozen=True, kw_only=True)
class Topology(QueueKeys):
    """The `[topology]` table: the links and nodes, or where to import them from.

    Its `QueueKeys` are for the links that do not state them.

    Attributes:
        capacity_bps: The capacity of links that state none.
        capacity_trace: The file of capacity over time, for links that name none.
        delay_s: The one-way delay of links that state none.
        return_delay_s: The delay from `to` back to `from`, for links that state no delay of their own.
        buffer: The buffer of links that state none.
        loss: The random loss of links that state none. By default there is none.
        weight: The IGP weight of links that state none. By default it is the fastest link's capacity over their own.
        overlay: The overlay nodes besides the demands' own ends. Paths may be tunnelled through them.
        links: The links.
        listed: The nodes that the file lists, with their positions. Its key is `nodes`.
        traces: The content of each file that a `capacity_trace` names. The reader fills it in.
        file: A network's file to import, in any format that `imported.files` reads.
        topohub: The name of a network to import from the topohub package, such as "sndlib/abilene".
        generator: The shape of a network to generate.
        size: The size of the generated network. What it counts depends on the shape.
        uniform: Whether every imported link gets `capacity_bps`, whatever its file says.
        capacity_unit: The unit of an imported file's bare capacities, such as "Mbps".
        delay_unit: The unit of its bare delays, such as "ms".
        directed: Whether each imported link runs one way, whatever its file says.
        file_weights: Whether imported links get the IGP weights that their file gives. By default they do.
        encoding: The text encoding of `file`, such as "cp1251". By default it is detected.
    """

    capacity_bps: Capacity = 100e6
    capacity_trace: str | None = None
    delay_s: Delay = 0.001
    return_delay_s: Delay | None = None
    buffer: Buffer = 100
    loss: Fraction | None = None
    weight: Factor | None = None
    overlay: tuple[str, ...] = ()
    links: tuple[LinkEntry, ...] = ()
    listed: Annotated[tuple[NodeEntry, ...], Key("nodes")] = ()
    traces: tuple[CapacityTrace, ...] | None = None
    # Importing a network turns the keys below into links and nodes, and then sets them to None.
    file: str | None = None
    topohub: str | None = None
    generator: Literal["line", "ring", "dumbbell", "parking-lot", "grid", "fat-tree", "waxman"] | None = None
    size: Annotated[int, Between(1)] | None = None
    uniform: bool | None = None
    capacity_unit: str | None = None
    delay_unit: str | None = None
    directed: bool | None = None
    file_weights: bool | None = None
    encoding: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if sum(map(bool, (self.file, self.topohub, self.generator))) > 1:
            raise InputError("a network has one origin. Keep one of file, topohub and generator.")
        if self.size and not self.generator:
            raise InputError('size is a key of a generator. Add one, such as generator = "ring", or remove it.')

    @cached_property
    def nodes(self) -> tuple[str, ...]:
        """The names of all nodes: the ends of the links as they first appear, and then the other listed nodes."""
        linked = (node for entry in self.links for node in (entry.source, entry.target))
        return tuple(dict.fromkeys((*linked, *(entry.name for entry in self.listed))))

    def directed_links(self, packet_bits: float) -> tuple[Link, ...]:
        """Returns each direction of each link, with the defaults filled in and its buffer in packets."""
        fastest_bps = max(map(self._capacity_bps, self.links), default=0.0)
        queue_defaults = self.stated_queue_keys()
        return tuple(
            Link(
                *ends,
                capacity_bps=self._capacity_bps(entry),
                delay_s=self._delay_s(entry, returning=ends[0] != entry.source),
                buffer=buffer_packets(entry.buffer or self.buffer, self._capacity_bps(entry), packet_bits),
                loss=(self.loss or 0.0) if entry.loss is None else entry.loss,
                weight=entry.weight_from(ends[0]) or self.weight or fastest_bps / self._capacity_bps(entry),
                periodic_loss=bool(entry.periodic_loss),
                **queue_defaults | entry.stated_queue_keys(),
            )
            for entry in self.links
            for ends in entry.directions
        )

    def trace_of(self, entry: LinkEntry) -> CapacityTrace | None:
        """Returns the trace that a link's capacity follows, if it has one."""
        return self._traces_by_file.get(entry.capacity_trace or self.capacity_trace or "")

    @cached_property
    def _traces_by_file(self) -> Mapping[str, CapacityTrace]:
        return {trace.file: trace for trace in self.traces or ()}

    def _capacity_bps(self, entry: LinkEntry) -> float:
        """Returns the capacity that a link is configured with. For one that follows a trace, it is the mean."""
        trace = self.trace_of(entry)
        return trace.mean_bps if trace else entry.capacity_bps or self.capacity_bps

    def written_default(self, key: str) -> object:
        """Returns the default `capacity`, `delay` or `buffer` as a file spells it, such as "100Mbps"."""
        return schema.write(replace(self, links=(), listed=(), traces=None))[key]

    def _delay_s(self, entry: LinkEntry, *, returning: bool) -> float:
        """Returns the first delay that is stated for this direction. The link's own come before the defaults."""
        stated = (entry.return_delay_s, entry.delay_s, self.return_delay_s) if returning else (entry.delay_s,)
        return next((delay_s for delay_s in stated if delay_s is not None), self.delay_s)

"""The `[traffic]` and `[[demands]]` tables of a scenario."""

import math
from dataclasses import dataclass
from typing import Annotated, Literal

from netloop.topologies import limits
from netloop.topologies.errors import InputError
from netloop.topologies.network import Path
from netloop.topologies.patterns import Pattern
from netloop.topologies.schema import Between, Key
from netloop.topologies.transfer_sizes import StatedSizes
from netloop.topologies.transports import Connections, TransportKeys, TransportOrNone
from netloop.topologies.units import Bps, Bytes, Duration, Factor, Ratio, Timer


@dataclass(frozen=True, kw_only=True)
class Traffic(Pattern):
    """The `[traffic]` table: how links carry traffic, how paths are found, and where to import demands from.

    The keys of its `Pattern` are for the demands that state no pattern.

    Attributes:
        model: The link model. "flow" treats traffic as rates through M/M/1/K queues, and "packet" moves each packet.
        service: On packet links, whether service times are "exponential" or "fixed".
        arrivals: On packet links, whether a demand's packets are a "poisson" process or evenly "paced".
        packet_size_bytes: The size of a packet, which also converts between bit rates and packet rates.
        min_rto_s: The least time that TCP waits before it retransmits on a timeout. The default is RFC 6298's 1 s.
        paths: The largest number of paths to find for a demand that lists none.
        path_rule: How to find those paths: as tunnels through "overlay" nodes, as "diverse" paths that share few
            links, or as the k "shortest". The default is "overlay" if `topology.overlay` is given, and else "diverse".
        transport: The congestion control of the demands that state none. With "none", they stay open-loop.
        connections: The number of connections of the TCP demands that state none, and have no sizes.
        sizes: The sizes of transfers, for the demands that have a rate and no size, sizes or connections.
        file: A file of demands to import. With a `*`, it names a series of files, one for each interval.
        unit: The unit of the file's bare numbers, such as "Mbps", if it names none. It may have a scale: "8bps".
        encoding: The text encoding of `file` and of traces, such as "cp1251". By default it is detected.
        interval_s: How long each matrix of a series holds, if the file gives no times.
        gravity: The number of demands to draw from a gravity model.
        seed: The seed of the gravity model and of the "waxman" generator. The default is the scenario's seed.
        load: Scales the demands so that the busiest link has this load under the best routing.
        mlu: Scales the demands so that the least MLU of the hardest matrix is this.
        start: How the demands are split at time 0: on their "first" paths, or at the "optimum". Either replaces the
            demands' own `split`.
    """

    model: Literal["flow", "packet"] = "flow"
    service: Literal["exponential", "fixed"] = "exponential"
    arrivals: Literal["poisson", "paced"] = "poisson"
    packet_size_bytes: Bytes = 500.0
    min_rto_s: Timer | None = None
    paths: Annotated[int, Between(1, 64)] = 3
    path_rule: Literal["overlay", "diverse", "shortest"] | None = None
    start: Literal["first", "optimum"] | None = None
    # The reader moves these three keys into the demands, and then sets them to None.
    transport: TransportOrNone | None = None
    connections: Connections | None = None
    sizes: StatedSizes | None = None
    # Importing and scaling turn the keys below into demands and matrices, and then set them to None.
    file: str | None = None
    unit: str | None = None
    encoding: str | None = None
    interval_s: Duration | None = None
    gravity: Annotated[int, Between(1, limits.DEMANDS.maximum)] | None = None
    seed: Annotated[int, Between(0, 2**63 - 1)] | None = None
    load: Annotated[float, Ratio(positive=True, maximum=10)] | None = None
    mlu: Annotated[float, Ratio(positive=True, maximum=10)] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.pattern == "tcp":
            raise InputError('pattern = "tcp" is for cross traffic. Write transport = "cubic" in its place.')
        if self.file and self.gravity:
            raise InputError("demands have one origin. Keep one of file and gravity.")
        if self.load and self.mlu:
            raise InputError("load and mlu both scale the demands. Keep one of them.")


@dataclass(frozen=True, kw_only=True)
class Demand(TransportKeys, Pattern):
    """One `[[demands]]` table: traffic between two nodes, which the protocol routes or limits.

    It may have the keys of a `Pattern`, and the `TransportKeys`.

    Attributes:
        source: The node at which the traffic starts. Its key is `from`.
        target: The node at which it ends. Its key is `to`.
        rate_bps: The mean rate that the source wants to send. With a trace, the default is the trace's own. For
            TCP it is a cap, which is infinite by default, unless `sizes` makes it the mean rate of new transfers.
        size_bytes: What each TCP connection sends before it ends. By default, it never ends.
        sizes: The sizes of TCP transfers that arrive as a Poisson process, each on a connection of its own.
        min_rate_bps: The minimum rate that a rate-control protocol leaves to this demand.
        weight: How much it counts in a proportionally fair share of the links. The default is 1.
        name: The demand's name. The default is made from its hosts or its ends, as in `a→b`.
        paths: The paths that it may use, each as a list of nodes. If there are none, the reader finds some.
        split: A weight for each path, by which the traffic is shared at time 0. By default, all takes the first path.
        hosts: The real host that sends this demand's packets, and the one that receives them. `rate_bps` is then a cap.
    """

    source: Annotated[str, Key("from")]
    target: Annotated[str, Key("to")]
    rate_bps: Bps = math.inf
    size_bytes: Bytes | None = None
    sizes: StatedSizes | None = None
    min_rate_bps: Bps | None = None
    weight: Factor | None = None
    name: str | None = None
    paths: tuple[Path, ...] = ()
    split: tuple[Annotated[float, Ratio()], ...] | None = None
    hosts: tuple[str, str] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.pattern == "tcp":
            raise InputError('pattern = "tcp" is for cross traffic. For a demand, write transport = "cubic".')
        if self.connections and not self.is_tcp:
            raise InputError('connections is a key of TCP. Add transport = "cubic", or remove it.')
        if self.size_bytes and self.sizes:
            raise InputError("size is for one transfer, and sizes for transfers that keep arriving. Keep one of them.")
        if self.connections and self.sizes:
            raise InputError("with sizes, each transfer has a connection of its own. Remove connections.")
        if self.is_uncapped:
            if not self.is_closed_loop:
                raise InputError('"rate" is missing. Add it.')
            if self.sizes:
                raise InputError('"rate" is missing. With sizes, it is the mean rate that the transfers bring. Add it.')
            if self.is_bursty:
                raise InputError('"rate" is missing. With TCP, a pattern varies the cap that it gives. Add it.')

    @property
    def is_uncapped(self) -> bool:
        """Whether the demand has no rate, and so sends as fast as TCP or its host does."""
        return self.rate_bps == math.inf

    @property
    def is_tcp(self) -> bool:
        """Whether TCP connections carry the demand."""
        return bool(self.transport or self.size_bytes or self.sizes)

    @property
    def is_closed_loop(self) -> bool:
        """Whether its senders decide how fast it goes, as TCP and real hosts do. Its rate is then only a cap."""
        return self.is_tcp or self.hosts is not None

    @property
    def takes_default_pattern(self) -> bool:
        """Whether `traffic.pattern` applies. A demand with no rate has none to vary, and hosts vary their own."""
        return not (self.pattern or self.is_uncapped or self.hosts)

    @property
    def starting_shares(self) -> tuple[float, ...]:
        """Each path's share of the traffic at time 0."""
        weights = self.split or (1.0,) + (0.0,) * (len(self.paths) - 1)
        return tuple(weight / sum(weights) for weight in weights)

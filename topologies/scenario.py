"""A scenario, table by table as its file holds it."""

import math
import pathlib
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, ClassVar, Literal, Self

from netloop.topologies import limits
from netloop.topologies.errors import InputError
from netloop.topologies.events import AnyEvent, Buffer, DemandEvent, Drift
from netloop.topologies.network import Ends, Link, Network, Path, label
from netloop.topologies.schema import Between, Key
from netloop.topologies.units import Bps, Bytes, Capacity, Delay, Duration, Factor, Fraction, Ratio

FORMAT = 1

_USUAL_SAMPLES, _LEAST_SAMPLES = 5000, 100
_USUAL_VALUES = 1_500_000


def refuse_newer_format(version: int, place: str) -> None:
    if version > FORMAT:
        raise InputError(f"this is format {version}, and this netloop reads up to {FORMAT}. Upgrade netloop.", place)


@dataclass(frozen=True, kw_only=True)
class LinkEntry:
    source: Annotated[str, Key("from")]
    target: Annotated[str, Key("to")]
    capacity_bps: Capacity | None = None
    delay_s: Delay | None = None
    return_delay_s: Delay | None = None  # from `to` back to `from`, where it differs
    buffer: Buffer | None = None
    oneway: bool | None = None

    @property
    def directions(self) -> tuple[Ends, ...]:
        forward = self.source, self.target
        return (forward,) if self.oneway else (forward, (self.target, self.source))


@dataclass(frozen=True, kw_only=True)
class NodeEntry:
    name: str
    x: float | None = None  # where it is drawn: longitude and latitude, or any plane
    y: float | None = None


@dataclass(frozen=True, kw_only=True)
class Topology:
    capacity_bps: Capacity = 100e6
    delay_s: Delay = 0.001
    return_delay_s: Delay | None = None
    buffer: Buffer = 100
    overlay: tuple[str, ...] = ()
    links: tuple[LinkEntry, ...] = ()
    listed: Annotated[tuple[NodeEntry, ...], Key("nodes")] = ()
    # Reading turns these into links and nodes, so a scenario that has been read has none of them.
    file: str | None = None
    topohub: str | None = None
    generator: Literal["line", "ring", "dumbbell", "parking-lot", "grid", "fat-tree", "waxman"] | None = None
    size: Annotated[int, Between(1)] | None = None
    uniform: bool | None = None

    def __post_init__(self) -> None:
        if sum(map(bool, (self.file, self.topohub, self.generator))) > 1:
            raise InputError("a network has one origin. Keep one of file, topohub and generator.")
        if self.size and not self.generator:
            raise InputError('size is a key of a generator. Add one, such as generator = "ring", or remove it.')

    @cached_property
    def nodes(self) -> tuple[str, ...]:
        linked = (node for entry in self.links for node in (entry.source, entry.target))
        return tuple(dict.fromkeys((*linked, *(entry.name for entry in self.listed))))

    @cached_property
    def directed_links(self) -> tuple[Link, ...]:
        return tuple(
            Link(
                *ends,
                capacity_bps=entry.capacity_bps or self.capacity_bps,
                delay_s=self._delay_s(entry, returning=ends[0] != entry.source),
                buffer=entry.buffer or self.buffer,
            )
            for entry in self.links
            for ends in entry.directions
        )

    def _delay_s(self, entry: LinkEntry, *, returning: bool) -> float:
        stated = (entry.return_delay_s, entry.delay_s, self.return_delay_s) if returning else (entry.delay_s,)
        return next((delay_s for delay_s in stated if delay_s is not None), self.delay_s)


@dataclass(frozen=True, kw_only=True)
class Traffic:
    model: Literal["flow", "packet"] = "flow"
    service: Literal["exponential", "fixed"] = "exponential"
    arrivals: Literal["poisson", "paced"] = "poisson"
    packet_size_bytes: Bytes = 500.0
    paths: Annotated[int, Between(1, 64)] = 3
    path_rule: Literal["overlay", "diverse", "shortest"] | None = None
    # Reading turns these into demands and events.
    file: str | None = None
    unit: str | None = None
    interval_s: Duration | None = None
    gravity: Annotated[int, Between(1, limits.DEMANDS.most)] | None = None
    seed: Annotated[int, Between(0, 2**63 - 1)] | None = None
    load: Annotated[float, Ratio(positive=True, most=10)] | None = None

    def __post_init__(self) -> None:
        if self.file and self.gravity:
            raise InputError("demands have one origin. Keep one of file and gravity.")


@dataclass(frozen=True, kw_only=True)
class Demand:
    source: Annotated[str, Key("from")]
    target: Annotated[str, Key("to")]
    rate_bps: Bps
    min_rate_bps: Bps | None = None
    name: str | None = None
    paths: tuple[Path, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Asynchrony:
    offset_s: Delay = 0.0
    delay_s: Delay = 0.0
    jitter_s: Delay = 0.0
    loss: Fraction = 0.0
    drift: Drift = 0.0


@dataclass(frozen=True, kw_only=True)
class ProtocolOptions:
    """The keys that every `[protocol]` table has. A protocol's class adds its own."""

    name: str = "spsa"
    period_s: Duration = 1.0

    needs_packets: ClassVar[bool] = False

    def with_files_located(self, locate: Callable[[str, str], pathlib.Path]) -> Self:
        """With whatever its options name in other files loaded. `locate` takes a key and its file's name."""
        return self

    def check(self, scenario: "Scenario") -> list[str]:
        """Raises InputError if the options do not suit the scenario, and gives any warnings."""
        return []

    def scale_for_load(self, network: Network, demands_bps: Sequence[float], load: float) -> float:
        """The factor for the demands at which the best routing's busiest link has this load. Here, on first paths."""
        loads = [0.0] * len(network.links)
        for (path, *_), rate_bps in zip(network.paths.values(), demands_bps, strict=True):
            for link in network.links_of(path):
                loads[link] += rate_bps / network.links[link].capacity_bps
        return load / max(loads)


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """A scenario that has been read and checked. `load` makes one, and `run`, `solve` and `sweep` take it."""

    format: int = FORMAT
    name: str = "scenario"
    duration_s: Duration = 600.0
    seed: Annotated[int, Between(0, 2**63 - 1)] = 1
    speed: Factor | None = None
    record_every_s: Duration | None = None
    topology: Topology
    traffic: Traffic = Traffic()
    protocol: ProtocolOptions = ProtocolOptions()
    asynchrony: Asynchrony = Asynchrony()
    demands: tuple[Demand, ...] = ()
    events: tuple[AnyEvent, ...] = ()

    @cached_property
    def sample_s(self) -> float:
        """How often links and rates are recorded: each period, or less often if that would give too many samples."""
        period_s = self.protocol.period_s
        series = len(self.topology.directed_links) + sum(len(demand.paths) for demand in self.demands)
        samples = min(_USUAL_SAMPLES, max(_USUAL_VALUES // (series or 1), _LEAST_SAMPLES))
        return self.record_every_s or period_s * math.ceil(self.duration_s / period_s / samples)

    @cached_property
    def named_demands(self) -> Mapping[str, Demand]:
        """An unnamed demand is `a→b`, and a second one between the same nodes is `a→b #2`."""
        seen: Counter[str] = Counter()
        named: dict[str, Demand] = {}
        for demand in self.demands:
            name = stem = demand.name or label((demand.source, demand.target))
            while name in named:
                seen[stem] += 1
                name = f"{stem} #{seen[stem] + 1}"
            named[name] = demand
        return named

    @cached_property
    def _names_by_ends(self) -> Mapping[Ends, list[str]]:
        names: dict[Ends, list[str]] = {}
        for name, demand in self.named_demands.items():
            names.setdefault((demand.source, demand.target), []).append(name)
        return names

    def demands_meant_by(self, event: DemandEvent) -> list[str]:
        return [
            name for name in self._names_by_ends.get((event.source, event.target), []) if event.name in (None, name)
        ]

    @cached_property
    def network(self) -> Network:
        ends = (node for demand in self.demands for node in (demand.source, demand.target))
        return Network(
            nodes=self.topology.nodes,
            links=self.topology.directed_links,
            overlay=tuple(dict.fromkeys((*ends, *self.topology.overlay))),
            paths={name: demand.paths for name, demand in self.named_demands.items()},
            packet_bits=8 * self.traffic.packet_size_bytes,
        )

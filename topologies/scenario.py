"""`Scenario`, and the tables of its file that have no module of their own. Each table is a frozen dataclass.

The others are in `topology_table`, `traffic_tables`, `hosts` and `events`. A key in the file is the field's name
without its unit, so `delay_s` is written `delay`. docs/reference/scenarios.md describes the same keys for users.
"""

import math
import pathlib
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Annotated, ClassVar, Self

from netloop.topologies.capacity_trace import CapacityTrace
from netloop.topologies.errors import InputError
from netloop.topologies.events import AnyEvent, CrossEvent, DemandEvent, Drift
from netloop.topologies.hosts import Host
from netloop.topologies.matrix_series import MatrixSeries
from netloop.topologies.network import Ends, Network, label
from netloop.topologies.patterns import Pattern
from netloop.topologies.schema import Between, Derived
from netloop.topologies.toml_reader import Document
from netloop.topologies.topology_table import Topology
from netloop.topologies.traffic_tables import Demand, Traffic
from netloop.topologies.transports import BUILT_IN_TRANSPORTS
from netloop.topologies.units import Delay, Duration, Factor, Fraction, Seconds

FORMAT = 8
"""The version of the formats of scenario files and stored results that this netloop writes."""

# Unless `record_every` is given, each series gets as many samples as the budget allows, within these bounds.
_MIN_SAMPLES = 100
_MAX_SAMPLES = 5000
_SAMPLE_BUDGET = 1_500_000  # summed over all links and paths
_MIN_TCP_SAMPLES = 500  # so that a window's rise and fall can be seen
_HOST_SAMPLE_S = 0.2  # taking a sample holds up the packets of real hosts, so they get no finer ones than this

_MAX_TRACE_WINDOW_S = {"flow": 0.1, "packet": 0.01}  # by link model: see `Scenario.capacity_traces`


def refuse_newer_format(version: int, place: str) -> None:
    """Raises InputError at `place` if a file is in a later format than this netloop reads."""
    if version > FORMAT:
        raise InputError(f"this is format {version}, and this netloop reads up to {FORMAT}. Upgrade netloop.", place)


@dataclass(frozen=True, kw_only=True)
class Asynchrony:
    """The `[asynchrony]` table: the faults of the agents' clocks and of their control messages.

    Attributes:
        offset_s: Each agent starts at a random time up to this.
        delay_s: The delay that is added to every control message, besides that of its route.
        jitter_s: A further delay, drawn uniformly up to this, so that messages can overtake each other.
        loss: The probability that a control message is lost, for each receiver.
        drift: Each agent's clock runs fast or slow by up to this fraction.
        in_band: Whether control messages wait in the queues that they cross, and are lost there as data is.
    """

    offset_s: Delay = 0.0
    delay_s: Delay = 0.0
    jitter_s: Delay = 0.0
    loss: Fraction = 0.0
    drift: Drift = 0.0
    in_band: bool = False


@dataclass(frozen=True)
class OtherProtocols:
    """What a protocol is told of the others in its scenario, as an operator would configure it.

    Attributes:
        routed: Those of its demands that another protocol may split among their paths.
        has_other_demands: Whether the network also carries demands that are not its own.
    """

    routed: frozenset[str] = frozenset()
    has_other_demands: bool = False


@dataclass(frozen=True, kw_only=True)
class ProtocolOptions:
    """The keys that every `[protocol]` table has. A protocol's class derives from this, and adds its own.

    Attributes:
        name: An installed protocol's name, or a controller in a file, as in `controller.py:MyProtocol`.
        period_s: How often the protocol measures.

    A protocol's class sets the following, which are not keys:
        needs_packets: Whether it runs only on packet links.
        prefers_packets: Whether it gets packet links unless the scenario asks for flow links.
        needs_long_buffers: Whether its queues swing by much of a round trip's packets.
        reads_feedback: Whether its agents call `Flow.feedback`.
        limits_rates: Whether its job is to limit its demands' rates.
        runs_alone: Whether its agents model their own traffic, so that no other protocol can run beside it.
        name_in_list: What results call it among `[[protocols]]`, if not its own name. That name also seeds its agents.
    """

    name: str = "spsa"
    period_s: Duration = 1.0

    needs_packets: ClassVar[bool] = False
    needs_long_buffers: ClassVar[bool] = False
    prefers_packets: ClassVar[bool] = False
    reads_feedback: ClassVar[bool] = False
    limits_rates: ClassVar[bool] = False
    runs_alone: ClassVar[bool] = False
    name_in_list: ClassVar[str | None] = None

    @property
    def listed_protocols(self) -> tuple["ProtocolOptions", ...]:
        """The protocols that these options stand for. There are several only for `[[protocols]]`."""
        return (self,)

    @property
    def splits_demands(self) -> bool:
        """Whether its job is to split its demands among their paths."""
        return False

    def among_other_protocols(self, others: OtherProtocols) -> Self:
        """Returns these options for a scenario that has other protocols too. By default, those make no difference."""
        return self

    def demands_with_feedback(self, network: Network) -> Collection[str]:
        """Returns the names of the demands whose senders are told what became of their packets."""
        return network.paths if self.reads_feedback else ()

    def method_name(self) -> str:
        """Returns the method that these options select. It is the protocol's name, unless that stands for several."""
        return self.name

    def with_files_located(self, locate: Callable[[str, str], pathlib.Path]) -> Self:
        """Returns these options with anything that they name in other files loaded. By default, they name nothing.

        `locate` takes an option's dotted key and the file's name, and returns the file's path.
        """
        return self

    def fitted_to(self, scenario: "Scenario", document: Document) -> tuple[Self, list[str]]:
        """Returns these options with the defaults that depend on the scenario, and a phrase for each assumption.

        `document` is the scenario's tables, which show what the user stated. By default, no option depends on them.
        """
        return self, []

    def check(self, scenario: "Scenario") -> list[str]:
        """Returns any warnings about the scenario. Raises InputError if the options do not suit it."""
        return []

    def scale_for_load(self, network: Network, demands_bps: Sequence[float], load: float) -> float:
        """Returns the factor by which to scale the demands so that the busiest link has `load` under the best routing.

        By default, each demand takes its first path. A protocol that chooses routes overrides this.
        """
        return load / _mlu_on_first_paths(network, demands_bps)

    def peak_least_mlu(self, network: Network, matrices_bps: Iterable[Sequence[float]]) -> float:
        """Returns the highest of the matrices' least MLUs. A matrix has a rate for each demand.

        By default, each demand takes its first path. A protocol that chooses routes overrides this.
        """
        return max(_mlu_on_first_paths(network, demands_bps) for demands_bps in matrices_bps)


def _mlu_on_first_paths(network: Network, demands_bps: Sequence[float]) -> float:
    loads = [0.0] * len(network.links)
    for (first_path, *_), rate_bps in zip(network.path_links.values(), demands_bps, strict=True):
        for link in first_path:
            loads[link] += rate_bps / network.links[link].capacity_bps
    return max(loads)


def protocol_label(protocol: ProtocolOptions) -> str:
    """Returns how headings name a protocol: by its name, followed by its method if that differs."""
    method = protocol.method_name()
    return method if method == protocol.name else f"{protocol.name} ({method})"


def _samples_per_period(wanted: float, allowed: float) -> int:
    """Returns the first of 1, 2, 5, 10, 20, ... that reaches `wanted`, but no more than is `allowed`."""
    decade = 10 ** math.floor(math.log10(wanted))
    round_count: int = next(step * decade for step in (1, 2, 5, 10) if step * decade >= wanted)
    return min(round_count, math.floor(allowed))


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """A scenario that has been read and checked: a network, its traffic, a protocol and timed events.

    `netloop.load` returns one, and `run`, `start`, `solve`, `sweep` and `Simulation` accept one. It cannot be changed.
    To get a variant, load it again with settings, as in `netloop.load(scenario, duration="60s")`.

    Most programs need only `name`, `duration_s`, `seed` and `network`. The other fields mirror the file's tables.
    """

    format: int = FORMAT
    """The version of the file format."""
    name: str = "scenario"
    """The name of the scenario, which also names its runs. The default is the file's name without its suffix."""
    duration_s: Duration = 600.0
    """The length of a run, in emulated seconds."""
    seed: Annotated[int, Between(0, 2**63 - 1)] = 1
    """The seed from which every random generator of a run is derived."""
    speed: Factor | None = None
    """Emulated seconds for each real second, in the real-time runtimes. With None, netloop picks a speed."""
    record_every_s: Duration | None = None
    """The time between two samples of links and rates. With None, `sample_s` picks one."""
    warmup_s: Seconds | None = None
    """The time at the start that the scorecard leaves out. With None, it is the first tenth of the run."""
    topology: Topology
    """The `[topology]` table. `network` has the same links with their defaults filled in."""
    traffic: Traffic = Traffic()  # noqa: RUF009 (it is frozen)
    """The `[traffic]` table, which has the link model and the packet size."""
    protocol: ProtocolOptions = ProtocolOptions()
    """The protocol, as an instance of its class that holds the options of the `[protocol]` table.

    With `[[protocols]]`, it stands for all of them: its name joins theirs with "+", and its period is the shortest.
    """
    asynchrony: Asynchrony = Asynchrony()
    """The `[asynchrony]` table: the faults of clocks and control messages, before any event changes them."""
    hosts: tuple[Host, ...] = ()
    """The `[[hosts]]` tables."""
    demands: tuple[Demand, ...] = ()
    """The `[[demands]]` tables, and any imported demands, each with its paths."""
    matrices: MatrixSeries | None = None
    """The later matrices of an imported series, which change the demands' rates."""
    events: tuple[AnyEvent, ...] = ()
    """The `[[events]]` tables. They need not be in the order of time."""
    transport_classes: Annotated[Mapping[str, type], Derived()] = field(default_factory=dict, compare=False, repr=False)
    """The class of each `transport` that is a user's own, by its name. The loader fills it in."""

    @property
    def protocols(self) -> tuple[ProtocolOptions, ...]:
        """Each protocol of `[[protocols]]`, or the only one."""
        return self.protocol.listed_protocols

    @cached_property
    def sample_s(self) -> float:
        """The time between two samples of links and rates, in seconds.

        Unless `record_every` gives it, it is one period, or several if one would give too many samples. With TCP
        demands, it is a whole fraction of a period if one would give too few. With real hosts, it is about 0.2 s if
        a period is longer. It never depends on the events.
        """
        if self.record_every_s:
            return self.record_every_s
        period_s = self.protocol.period_s
        series_count = len(self.network.links) + sum(len(demand.paths) for demand in self.demands)
        samples = min(_MAX_SAMPLES, max(_SAMPLE_BUDGET // (series_count or 1), _MIN_SAMPLES))
        periods = self.duration_s / period_s
        if self.hosts and periods <= samples:
            return period_s / max(math.floor(min(round(period_s / _HOST_SAMPLE_S, 9), samples / periods)), 1)
        if self.tcp_demands and periods < min(_MIN_TCP_SAMPLES, samples):
            return period_s / _samples_per_period(_MIN_TCP_SAMPLES / periods, samples / periods)
        return period_s * math.ceil(periods / samples)

    def scored_from_s(self, end_s: float) -> float:
        """Returns the time at which the warm-up ends, in a run that lasted until `end_s`."""
        return end_s / 10 if self.warmup_s is None else self.warmup_s

    @cached_property
    def named_demands(self) -> Mapping[str, Demand]:
        """The demands by name. An unnamed one is `a→b`, after its hosts or nodes, and a second such is `a→b #2`."""
        repeats: Counter[str] = Counter()
        named: dict[str, Demand] = {}
        for demand in self.demands:
            name = base_name = demand.name or label(demand.hosts or (demand.source, demand.target))
            while name in named:
                repeats[base_name] += 1
                name = f"{base_name} #{repeats[base_name] + 1}"
            named[name] = demand
        return named

    @cached_property
    def tcp_demands(self) -> Mapping[str, Demand]:
        """The demands that TCP connections carry, by name."""
        return {name: demand for name, demand in self.named_demands.items() if demand.is_tcp}

    @cached_property
    def host_demands(self) -> Mapping[str, Demand]:
        """The demands that carry the packets of real hosts, by name."""
        return {name: demand for name, demand in self.named_demands.items() if demand.hosts}

    @cached_property
    def closed_loop_demands(self) -> Mapping[str, Demand]:
        """The demands of TCP and of real hosts together, by name."""
        return {name: demand for name, demand in self.named_demands.items() if demand.is_closed_loop}

    @cached_property
    def tcp_cross_events(self) -> tuple[CrossEvent, ...]:
        """The events that start TCP cross traffic."""
        return tuple(event for event in self.events if isinstance(event, CrossEvent) and event.is_tcp)

    @cached_property
    def users_transports(self) -> tuple[str, ...]:
        """The names of the congestion controls that are a user's own, whether or not their classes are loaded."""
        names = [traffic.transport_name for traffic in (*self.tcp_demands.values(), *self.tcp_cross_events)]
        return tuple(name for name in dict.fromkeys(names) if name not in BUILT_IN_TRANSPORTS)

    @property
    def lacks_transport_classes(self) -> bool:
        """Whether the scenario was read without the code of its congestion controls, as a stored run's is."""
        return any(name not in self.transport_classes for name in self.users_transports)

    @cached_property
    def demands_bps(self) -> Mapping[str, float]:
        """Each demand's rate before any event, by name. For one with no cap, it is the most that its paths carry."""
        rates_bps = {name: demand.rate_bps for name, demand in self.named_demands.items()}
        for name, demand in self.closed_loop_demands.items():
            if demand.is_uncapped:
                links = self.network.links
                paths = self.network.path_links[name]
                slowest = {min(path, key=lambda link: links[link].capacity_bps) for path in paths}
                rates_bps[name] = sum(links[link].capacity_bps for link in slowest)
        return rates_bps

    @cached_property
    def _patterns(self) -> Mapping[str, Pattern]:
        """Each demand's pattern. It is that of `[traffic]` if the demand can take one, and states none."""
        demands = self.named_demands.items()
        return {name: self.traffic if demand.takes_default_pattern else demand for name, demand in demands}

    @cached_property
    def bursty_demands(self) -> Mapping[str, Pattern]:
        """The pattern of each demand whose rate changes by itself, by the demand's name."""
        return {name: pattern for name, pattern in self._patterns.items() if pattern.is_bursty}

    @cached_property
    def paced_demands(self) -> frozenset[str]:
        """The names of the demands whose packets are evenly spaced. "poisson" and "constant" override `arrivals`.

        No closed-loop demand is among them, because its senders decide when it sends.
        """
        closed_loop = self.closed_loop_demands
        patterns = {name: keys.pattern for name, keys in self._patterns.items() if name not in closed_loop}
        if self.traffic.arrivals == "paced":
            return frozenset(name for name, pattern in patterns.items() if pattern != "poisson")
        return frozenset(name for name, pattern in patterns.items() if pattern == "constant")

    @cached_property
    def _names_by_ends(self) -> Mapping[Ends, list[str]]:
        names: dict[Ends, list[str]] = {}
        for name, demand in self.named_demands.items():
            names.setdefault((demand.source, demand.target), []).append(name)
        return names

    def demands_between(self, ends: Ends) -> list[str]:
        """Returns the names of the demands that have these ends, leaving out those of real hosts."""
        return [name for name in self._names_by_ends.get(ends, []) if name not in self.host_demands]

    def demands_matching(self, event: DemandEvent) -> list[str]:
        """Returns the names of the demands that have the event's ends, and its name and hosts if it gives those.

        An event that gives neither means a demand of real hosts only if no other demand has those ends.
        """
        ends = event.source, event.target
        names = [name for name in self._names_by_ends.get(ends, []) if event.name in (None, name)]
        if event.hosts:
            return [name for name in names if self.named_demands[name].hosts == event.hosts]
        return [name for name in names if name not in self.host_demands] or names

    @cached_property
    def capacity_traces(self) -> Mapping[int, CapacityTrace]:
        """The trace of each link that has one, by the link's number, as the run applies it and is scored by it.

        A buffer smooths out steps that are shorter than its time to drain. Those are averaged: a flow link has no
        queue to smooth them with, and on a packet link each step costs time.
        """
        network = self.network
        averaged: dict[tuple[str, float], CapacityTrace] = {}
        traces: dict[int, CapacityTrace] = {}
        for entry in self.topology.links:
            if trace := self.topology.trace_of(entry):
                numbers = [network.link_numbers[ends] for ends in entry.directions]
                drain_s = network.links[numbers[0]].buffer * network.packet_bits / trace.mean_bps
                window_s = min(drain_s, _MAX_TRACE_WINDOW_S[self.traffic.model])
                if (trace.file, window_s) not in averaged:
                    averaged[trace.file, window_s] = trace.averaged(window_s)
                traces |= dict.fromkeys(numbers, averaged[trace.file, window_s])
        return traces

    @cached_property
    def network(self) -> Network:
        """The nodes, directed links and paths, as they are before any event. This is what a controller may know."""
        demand_ends = (node for demand in self.demands for node in (demand.source, demand.target))
        packet_bits = 8 * self.traffic.packet_size_bytes
        return Network(
            nodes=self.topology.nodes,
            links=self.topology.directed_links(packet_bits),
            overlay=tuple(dict.fromkeys((*demand_ends, *self.topology.overlay))),
            paths={name: demand.paths for name, demand in self.named_demands.items()},
            packet_bits=packet_bits,
        )

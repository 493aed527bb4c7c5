"""The state of the network at each moment, as a scenario's events change it.

Every value comes from the latest event in force that sets it, or else from the scenario. So when an event ends, the
value goes back to that of an earlier event that is still in force, and a later event is never undone.
"""

import math
from collections import OrderedDict
from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import groupby, islice, takewhile
from typing import Any, TypeVar

from netloop.topologies.buffers import buffer_packets
from netloop.topologies.capacity_trace import CapacityTrace
from netloop.topologies.events import (
    AsynchronyEvent,
    CrashEvent,
    CrossEvent,
    DemandEvent,
    Event,
    LinkEvent,
    PartitionEvent,
    ProtocolEvent,
    RestartEvent,
    changed_fields,
)
from netloop.topologies.matrix_series import MatrixSeries
from netloop.topologies.network import Link
from netloop.topologies.scenario import Scenario

_T = TypeVar("_T")

_MAX_SCORED_STEPS = 100

ProtocolOptionsInForce = dict[str | None, dict[str, object]]
"""Options as a file spells them, by the events' `name` and then by key. The name is None without `[[protocols]]`."""


@dataclass(frozen=True, kw_only=True)
class MatrixStart(Event):
    """The moment at which the matrix in one `row` of a series takes effect. No file lists it."""

    series: MatrixSeries
    row: int


@dataclass(frozen=True, kw_only=True)
class CapacityStep(Event):
    """A moment at which a capacity trace with few steps changes. It does nothing but begin a stretch."""


def all_events(scenario: Scenario) -> list[Event]:
    """Returns the moments of the scenario's matrices and traces, and then its events, which so win at the same time."""
    starts: list[Event] = [CapacityStep(at_s=at_s) for at_s in _few_capacity_steps_s(scenario)]
    if series := scenario.matrices:
        times_s = series.times_s.array.tolist()
        starts += [MatrixStart(at_s=at_s, series=series, row=row) for row, at_s in enumerate(times_s)]
    return [*starts, *scenario.events]


def _few_capacity_steps_s(scenario: Scenario) -> set[float]:
    """Returns when the traces change that do so seldom enough for each step to be scored by itself."""
    times_s: set[float] = set()
    for trace in {id(trace): trace for trace in scenario.capacity_traces.values()}.values():
        count = trace.change_count(0.0, scenario.duration_s)
        if count <= _MAX_SCORED_STEPS:
            times_s.update(round(until_s, 9) for _, until_s in islice(trace.steps_from(0.0), count))
    return times_s


@dataclass(frozen=True)
class Transition:
    """The beginning of an event, or its end once its `for` has passed."""

    at_s: float
    begins: bool
    event: Event


@dataclass
class ChangeSet:
    """The parts of a `NetworkState` that some transitions may have changed.

    Attributes:
        links: The numbers of the links.
        demands: The names of the demands.
        cross: The identities of the streams of cross traffic.
        nodes: The nodes at which a crash or a restart began or ended. The value is True if one began, which means
            that the node's running agents must end.
        partitions: Whether a partition began or ended.
        asynchrony: Whether an asynchrony event began or ended.
        protocols: Whether a protocol event began or ended.
    """

    links: list[int] = field(default_factory=list)
    demands: list[str] = field(default_factory=list)
    cross: list[str] = field(default_factory=list)
    nodes: dict[str, bool] = field(default_factory=dict)
    partitions: bool = False
    asynchrony: bool = False
    protocols: bool = False


def timeline(events: Iterable[Event]) -> Iterator[tuple[float, list[Transition]]]:
    """Yields each time at which events begin or end, in order, with the transitions of that time.

    Within one time, endings come before beginnings. Apart from that, transitions keep the order of `events`.
    """
    transitions = []
    for event in events:
        transitions.append(Transition(event.at_s, begins=True, event=event))
        if event.for_s is not None:
            transitions.append(Transition(_end_s(event.at_s, event.for_s), begins=False, event=event))
    transitions.sort(key=lambda transition: (transition.at_s, transition.begins))
    return ((at_s, list(group)) for at_s, group in groupby(transitions, key=lambda transition: transition.at_s))


def _end_s(at_s: float, for_s: float) -> float:
    """Returns the time at which an event ends, which is always after it begins."""
    rounded_s = round(at_s + for_s, 9)  # so that 0.1 s + 0.2 s is the same moment as 0.3 s
    just_after_start_s = at_s * (1 + 1e-15) + 1e-9
    return max(rounded_s, just_after_start_s)


class NetworkState:
    """The links, traffic and faults at one moment. It starts as the scenario states them, and `apply` moves it on.

    Attributes:
        links: The links with their present values, in the order of `Network.links`.
        capacity_traces: The trace of each link that follows one now, by its number. An event's capacity overrides it.
            `apply` does not follow the traces: `links_between` gives the capacities of some time.
        demands_bps: Each demand's rate, by its name.
        cross: The event behind each running stream of cross traffic, by its identity.
        asynchrony: The present values of the `[asynchrony]` table.
        crashed: The nodes whose agents are down.
        partitions: For each partition in force, the nodes that it cuts off from the rest.
        protocol_options: The options that events in force have set.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._in_force = _ValuesInForce()
        self.links = list(scenario.network.links)
        self.capacity_traces: dict[int, CapacityTrace] = dict(scenario.capacity_traces)
        self.demands_bps = dict(scenario.demands_bps)
        self._base_demands_bps = dict(self.demands_bps)  # by the scenario and its matrices, without the events
        self.cross: dict[str, CrossEvent] = {}
        self.asynchrony = scenario.asynchrony
        self.crashed: set[str] = set()
        self.partitions: list[frozenset[str]] = []
        self.protocol_options: ProtocolOptionsInForce = {}

    def apply(self, transitions: Iterable[Transition]) -> ChangeSet:
        """Applies the transitions in order, and returns what they may have changed."""
        changed = ChangeSet()
        for transition in transitions:
            event = transition.event
            if isinstance(event, CrossEvent):
                self._apply_cross(transition, event, changed)
            elif isinstance(event, DemandEvent):
                self._apply_demand(transition, event, changed)
            elif isinstance(event, MatrixStart):
                self._apply_matrix(event, changed)
            elif isinstance(event, LinkEvent):
                self._apply_link(transition, event, changed)
            elif isinstance(event, CrashEvent | RestartEvent):
                self._apply_crash_or_restart(transition, event.node, changed)
            elif isinstance(event, PartitionEvent):
                self._apply_partition(transition, event, changed)
            elif isinstance(event, AsynchronyEvent):
                self._apply_asynchrony(transition, event, changed)
            elif isinstance(event, ProtocolEvent):
                self._apply_protocol(transition, event, changed)
        return changed

    def links_between(self, start_s: float, end_s: float) -> list[Link]:
        """Returns the links with the mean capacity that their traces give them. One that then has none is down."""
        links = list(self.links)
        if start_s < end_s < math.inf:
            for number, trace in self.capacity_traces.items():
                mean_bps = float(f"{trace.means_bps([start_s, end_s])[0]:.12g}")  # so that equal steps stay equal
                links[number] = (
                    replace(links[number], capacity_bps=mean_bps) if mean_bps else replace(links[number], up=False)
                )
        return links

    def control_links(self) -> list[Link]:
        """Returns the links as control messages see them: a link that crosses a partition is down."""
        return [
            replace(link, up=False)
            if any((link.source in side) != (link.target in side) for side in self.partitions)
            else link
            for link in self.links
        ]

    def cross_pps(self, start_s: float, end_s: float) -> list[float]:
        """Returns each link's mean cross traffic between two times, supposing that none of it is lost on the way.

        The state must hold for the whole of that time. TCP is left out, because it takes only what it finds.
        """
        network = self._scenario.network
        loads_pps = [0.0] * len(self.links)
        for event in self.cross.values():
            if event.is_tcp:
                continue
            rate_pps = event.mean_bps(start_s, end_s) / network.packet_bits
            for hop, link in enumerate(network.links_of(event.nodes)):
                loads_pps[link] += rate_pps * event.onward**hop
        return loads_pps

    def _apply_cross(self, transition: Transition, event: CrossEvent, changed: ChangeSet) -> None:
        if latest := self._in_force.update(transition, ("cross", event.identity), event):
            self.cross[event.identity] = latest
        else:
            self.cross.pop(event.identity, None)
        changed.cross.append(event.identity)

    def _apply_demand(self, transition: Transition, event: DemandEvent, changed: ChangeSet) -> None:
        for name in self._scenario.demands_matching(event):
            rate_bps = self._in_force.update(transition, ("demand", name), event.rate_bps)
            self.demands_bps[name] = self._base_demands_bps[name] if rate_bps is None else rate_bps
            changed.demands.append(name)

    def _apply_matrix(self, event: MatrixStart, changed: ChangeSet) -> None:
        """Each rate that the matrix changes acts as a demand event with no end, so it overrides the earlier ones."""
        for name, rate_bps in zip(self._matrix_demands, event.series.table_bps[event.row].tolist(), strict=True):
            if rate_bps != self._base_demands_bps[name]:
                self._base_demands_bps[name] = self.demands_bps[name] = rate_bps
                self._in_force.clear(("demand", name))
                changed.demands.append(name)

    @cached_property
    def _matrix_demands(self) -> list[str]:
        """The name of the demand in each column of the scenario's matrices."""
        matrices = self._scenario.matrices
        return [self._scenario.demands_between(ends)[-1] for ends in matrices.pairs] if matrices else []

    def _apply_link(self, transition: Transition, event: LinkEvent, changed: ChangeSet) -> None:
        network = self._scenario.network
        for ends in event.directions:
            number = network.link_numbers.get(ends)
            if number is None:  # a one-way link has no reverse direction
                continue
            values = changed_fields(event)
            if event.buffer:
                link = network.links[number] if number in self.capacity_traces else self.links[number]
                capacity_bps = event.capacity_bps or link.capacity_bps
                values["buffer"] = buffer_packets(event.buffer, capacity_bps, network.packet_bits)
            latest = self._latest_fields(transition, number, values, network.links[number])
            self.links[number] = replace(self.links[number], **latest)
            if event.capacity_bps and (trace := self._scenario.capacity_traces.get(number)):
                if any(self._in_force.latest_first((number, "capacity_bps"))):
                    self.capacity_traces.pop(number, None)
                else:
                    self.capacity_traces[number] = trace
            changed.links.append(number)

    def _apply_crash_or_restart(self, transition: Transition, node: str, changed: ChangeSet) -> None:
        if self._in_force.update(transition, ("crashed", node), isinstance(transition.event, CrashEvent)):
            self.crashed.add(node)
        else:
            self.crashed.discard(node)
        changed.nodes[node] = transition.begins or changed.nodes.get(node, False)

    def _apply_partition(self, transition: Transition, event: PartitionEvent, changed: ChangeSet) -> None:
        self._in_force.update(transition, "partition", frozenset(event.nodes))
        sides = takewhile(bool, self._in_force.latest_first("partition"))  # an empty list ends the earlier partitions
        self.partitions = list(dict.fromkeys(sides))[::-1]
        changed.partitions = True

    def _apply_asynchrony(self, transition: Transition, event: AsynchronyEvent, changed: ChangeSet) -> None:
        latest = self._latest_fields(transition, "asynchrony", changed_fields(event), self._scenario.asynchrony)
        self.asynchrony = replace(self.asynchrony, **latest)
        changed.asynchrony = True

    def _apply_protocol(self, transition: Transition, event: ProtocolEvent, changed: ChangeSet) -> None:
        options = self.protocol_options.setdefault(event.name, {})
        for key, value in event.options.items():
            latest = self._in_force.update(transition, ("protocol", event.name, key), value)
            if latest is None:
                options.pop(key, None)
            else:
                options[key] = latest
        changed.protocols = True

    def _latest_fields(
        self, transition: Transition, subject: Hashable, values: Mapping[str, object], original: object
    ) -> dict[str, Any]:
        """Begins or ends an event's values. Returns each of those fields by the latest event, or else the original."""
        fields = {}
        for name, value in values.items():
            latest = self._in_force.update(transition, (subject, name), value)
            fields[name] = getattr(original, name) if latest is None else latest
        return fields


class _ValuesInForce:
    """For each setting, the values that the events in force give it. One begins or ends in constant time."""

    def __init__(self) -> None:
        self._by_setting: dict[Hashable, OrderedDict[int, Any]] = {}  # and then by the event's `id`

    def update(self, transition: Transition, setting: Hashable, value: _T) -> _T | None:
        """Adds or removes the value of the transition's event. Returns the latest in force, or None if none is."""
        values = self._by_setting.setdefault(setting, OrderedDict())
        if transition.begins:
            values[id(transition.event)] = value, transition.event  # holding the event keeps its `id` unique
        else:
            values.pop(id(transition.event), None)
        return next(self.latest_first(setting), None)

    def latest_first(self, setting: Hashable) -> Iterator[Any]:
        return (value for value, _ in reversed(self._by_setting[setting].values()))

    def clear(self, setting: Hashable) -> None:
        self._by_setting.pop(setting, None)


def stretches(scenario: Scenario, until_s: float) -> Iterator[tuple[float, float, NetworkState]]:
    """Yields the start, the end and the state of each interval in which no event begins or ends, up to `until_s`.

    Every interval comes with the same NetworkState object, which changes when the next interval is asked for. Its
    `links` are those of `links_between`.
    """
    network_state = NetworkState(scenario)
    start_s = 0.0
    for at_s, transitions in timeline(all_events(scenario)):
        if at_s >= until_s and at_s > 0:  # events at time 0 apply even if `until_s` is 0
            break
        if at_s > start_s:
            links = network_state.links
            network_state.links = network_state.links_between(start_s, at_s)
            yield start_s, at_s, network_state
            network_state.links = links
        network_state.apply(transitions)
        start_s = at_s
    network_state.links = network_state.links_between(start_s, until_s)
    yield start_s, until_s, network_state


def last_stretch(scenario: Scenario) -> tuple[float, float, NetworkState]:
    """Returns the last of a whole run's `stretches`."""
    *_, last = stretches(scenario, scenario.duration_s)
    return last

"""The state of the network at each moment, as a scenario's events change it.

Every value comes from the latest event in force that sets it, or else from the scenario. So when an event ends, the
value goes back to that of an earlier event that is still in force, and a later event is never undone.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import Any

from netloop.topologies.buffers import buffer_packets
from netloop.topologies.events import (
    AsynchronyEvent,
    CrashEvent,
    CrossEvent,
    DemandEvent,
    Event,
    LinkEvent,
    PartitionEvent,
    RestartEvent,
    changed_fields,
)
from netloop.topologies.network import Link
from netloop.topologies.scenario import Scenario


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
    """

    links: list[int] = field(default_factory=list)
    demands: list[str] = field(default_factory=list)
    cross: list[str] = field(default_factory=list)
    nodes: dict[str, bool] = field(default_factory=dict)
    partitions: bool = False
    asynchrony: bool = False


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
        demands_bps: Each demand's rate, by its name.
        cross: The event behind each running stream of cross traffic, by its identity.
        asynchrony: The present values of the `[asynchrony]` table.
        crashed: The nodes whose agents are down.
        partitions: For each partition in force, the nodes that it cuts off from the rest.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._in_force: dict[tuple[str, object], list[Any]] = {}  # events, by kind and by what they change
        self._buffers: dict[tuple[int, int], int] = {}  # in packets, by event and link
        self.links = list(scenario.network.links)
        self.demands_bps = {name: demand.rate_bps for name, demand in scenario.named_demands.items()}
        self.cross: dict[str, CrossEvent] = {}
        self.asynchrony = scenario.asynchrony
        self.crashed: set[str] = set()
        self.partitions: list[frozenset[str]] = []

    def apply(self, transitions: Iterable[Transition]) -> ChangeSet:
        """Applies the transitions in order, and returns what they may have changed."""
        changed = ChangeSet()
        for transition in transitions:
            event = transition.event
            if isinstance(event, CrossEvent):
                self._apply_cross(transition, event, changed)
            elif isinstance(event, DemandEvent):
                self._apply_demand(transition, event, changed)
            elif isinstance(event, LinkEvent):
                self._apply_link(transition, event, changed)
            elif isinstance(event, CrashEvent | RestartEvent):
                self._apply_crash_or_restart(transition, event.node, changed)
            elif isinstance(event, PartitionEvent):
                self._apply_partition(transition, changed)
            elif isinstance(event, AsynchronyEvent):
                self._apply_asynchrony(transition, changed)
        return changed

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

        The state must hold for the whole of that time.
        """
        network = self._scenario.network
        loads_pps = [0.0] * len(self.links)
        for event in self.cross.values():
            rate_pps = event.mean_bps(start_s, end_s) / network.packet_bits
            for hop, link in enumerate(network.links_of(event.nodes)):
                loads_pps[link] += rate_pps * event.onward**hop
        return loads_pps

    def _apply_cross(self, transition: Transition, event: CrossEvent, changed: ChangeSet) -> None:
        if in_force := self._update_in_force(transition, "cross", event.identity):
            self.cross[event.identity] = in_force[-1]
        else:
            del self.cross[event.identity]
        changed.cross.append(event.identity)

    def _apply_demand(self, transition: Transition, event: DemandEvent, changed: ChangeSet) -> None:
        for name in self._scenario.demands_matching(event):
            in_force = self._update_in_force(transition, "demand", name)
            latest = in_force[-1] if in_force else self._scenario.named_demands[name]
            self.demands_bps[name] = latest.rate_bps
            changed.demands.append(name)

    def _apply_link(self, transition: Transition, event: LinkEvent, changed: ChangeSet) -> None:
        network = self._scenario.network
        for ends in event.directions:
            number = network.link_numbers.get(ends)
            if number is not None:  # a one-way link has no reverse direction
                in_force = self._update_in_force(transition, "link", number)
                if transition.begins and event.buffer:
                    capacity_bps = event.capacity_bps or self.links[number].capacity_bps
                    self._buffers[id(event), number] = buffer_packets(event.buffer, capacity_bps, network.packet_bits)
                values = _latest_values(in_force)
                if "buffer" in values:
                    latest = next(event for event in reversed(in_force) if event.buffer)
                    values["buffer"] = self._buffers[id(latest), number]
                self.links[number] = replace(network.links[number], **values)
                changed.links.append(number)

    def _apply_crash_or_restart(self, transition: Transition, node: str, changed: ChangeSet) -> None:
        in_force = self._update_in_force(transition, "node", node)
        if in_force and isinstance(in_force[-1], CrashEvent):
            self.crashed.add(node)
        else:
            self.crashed.discard(node)
        changed.nodes[node] = transition.begins or changed.nodes.get(node, False)

    def _apply_partition(self, transition: Transition, changed: ChangeSet) -> None:
        self.partitions = []
        for partition in self._update_in_force(transition, "partition", None):
            if partition.nodes:
                self.partitions.append(frozenset(partition.nodes))
            else:  # an empty list ends the earlier partitions
                self.partitions.clear()
        changed.partitions = True

    def _apply_asynchrony(self, transition: Transition, changed: ChangeSet) -> None:
        in_force = self._update_in_force(transition, "asynchrony", None)
        self.asynchrony = replace(self._scenario.asynchrony, **_latest_values(in_force))
        changed.asynchrony = True

    def _update_in_force(self, transition: Transition, kind: str, subject: object) -> list[Any]:
        """Adds or removes the transition's event, and returns the events in force on the subject, oldest first."""
        events = self._in_force.setdefault((kind, subject), [])
        if transition.begins:
            events.append(transition.event)
        else:
            events[:] = [event for event in events if event is not transition.event]
        return events


def _latest_values(events: Iterable[LinkEvent | AsynchronyEvent]) -> dict[str, Any]:
    """Returns each field that the events set, with the value from the last event that sets it."""
    return {name: value for event in events for name, value in changed_fields(event).items()}


def stretches(scenario: Scenario, until_s: float) -> Iterator[tuple[float, float, NetworkState]]:
    """Yields the start, the end and the state of each interval in which no event begins or ends, up to `until_s`.

    Every interval comes with the same NetworkState object, which changes when the next interval is asked for.
    """
    network_state = NetworkState(scenario)
    start_s = 0.0
    for at_s, transitions in timeline(scenario.events):
        if at_s >= until_s and at_s > 0:  # events at time 0 apply even if `until_s` is 0
            break
        if at_s > start_s:
            yield start_s, at_s, network_state
        network_state.apply(transitions)
        start_s = at_s
    yield start_s, until_s, network_state

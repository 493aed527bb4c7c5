"""What a scenario's events make of it at each moment.

Every setting has the value of the latest event in force that sets it, or else the scenario's own. So undoing an
event uncovers whatever lay beneath it, and never undoes a later one.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import Any

from netloop.topologies.events import (
    AsynchronyEvent,
    CrashEvent,
    CrossEvent,
    DemandEvent,
    Event,
    LinkEvent,
    PartitionEvent,
    RestartEvent,
    changes,
)
from netloop.topologies.network import Link
from netloop.topologies.scenario import Scenario


@dataclass(frozen=True)
class Transition:
    """An event coming into force, or going out of it."""

    at_s: float
    begins: bool
    event: Event


@dataclass
class ChangeSet:
    """The settings whose value may have changed."""

    links: list[int] = field(default_factory=list)
    demands: list[str] = field(default_factory=list)
    cross: list[str] = field(default_factory=list)
    nodes: dict[str, bool] = field(default_factory=dict)  # and whether each is to start afresh
    partitions: bool = False
    asynchrony: bool = False


def timeline(events: Iterable[Event]) -> Iterator[tuple[float, list[Transition]]]:
    """The switches of each moment, in time order. Within a moment, endings come first, then the file's order."""
    transitions = []
    for event in events:
        transitions.append(Transition(event.at_s, True, event))
        if event.for_s is not None:
            # Rounded, so that 0.1 s + 0.2 s is the same moment as 0.3 s.
            transitions.append(
                Transition(max(round(event.at_s + event.for_s, 9), event.at_s * (1 + 1e-15) + 1e-9), False, event)
            )
    transitions.sort(key=lambda transition: (transition.at_s, transition.begins))
    return ((at_s, list(group)) for at_s, group in groupby(transitions, key=lambda transition: transition.at_s))


class NetworkState:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._in_force: dict[tuple[str, object], list[Any]] = {}
        self.links = list(scenario.network.links)
        self.demands_bps = {name: demand.rate_bps for name, demand in scenario.named_demands.items()}
        self.cross: dict[str, CrossEvent] = {}
        self.asynchrony = scenario.asynchrony
        self.crashed: set[str] = set()
        self.partitions: list[frozenset[str]] = []

    def apply(self, transitions: Iterable[Transition]) -> ChangeSet:
        changed = ChangeSet()
        for transition in transitions:
            self._apply(transition, changed)
        return changed

    def control_links(self) -> list[Link]:
        """The links as control messages find them."""
        return [
            replace(link, up=False)
            if any((link.source in side) != (link.target in side) for side in self.partitions)
            else link
            for link in self.links
        ]

    def cross_pps(self, start_s: float, end_s: float) -> list[float]:
        """Each link's mean cross traffic over a time in which these conditions hold, if none of it is lost."""
        network = self._scenario.network
        loads_pps = [0.0] * len(self.links)
        for event in self.cross.values():
            rate_pps = event.mean_bps(start_s, end_s) / network.packet_bits
            for hop, link in enumerate(network.links_of(event.nodes)):
                loads_pps[link] += rate_pps * event.onward**hop
        return loads_pps

    def _apply(self, transition: Transition, changed: ChangeSet) -> None:
        scenario, event = self._scenario, transition.event
        if isinstance(event, CrossEvent):
            if events := self._stacked(transition, "cross", event.identity):
                self.cross[event.identity] = events[-1]
            else:
                del self.cross[event.identity]
            changed.cross.append(event.identity)
        elif isinstance(event, DemandEvent):
            for name in scenario.demands_meant_by(event):
                events = self._stacked(transition, "demand", name)
                self.demands_bps[name] = (events[-1] if events else scenario.named_demands[name]).rate_bps
                changed.demands.append(name)
        elif isinstance(event, LinkEvent):
            for ends in [event.link] if event.oneway else [event.link, event.link[::-1]]:
                if (number := scenario.network.link_numbers.get(ends)) is not None:
                    events = self._stacked(transition, "link", number)
                    self.links[number] = replace(scenario.network.links[number], **_merged(events))
                    changed.links.append(number)
        elif isinstance(event, CrashEvent | RestartEvent):
            events = self._stacked(transition, "node", event.node)
            (self.crashed.add if events and isinstance(events[-1], CrashEvent) else self.crashed.discard)(event.node)
            changed.nodes[event.node] = transition.begins or changed.nodes.get(event.node, False)
        elif isinstance(event, PartitionEvent):
            self.partitions = []
            for partition in self._stacked(transition, "partition", None):
                self.partitions = [*self.partitions, frozenset(partition.nodes)] if partition.nodes else []
            changed.partitions = True
        elif isinstance(event, AsynchronyEvent):
            self.asynchrony = replace(scenario.asynchrony, **_merged(self._stacked(transition, "asynchrony", None)))
            changed.asynchrony = True

    def _stacked(self, transition: Transition, kind: str, subject: object) -> list[Any]:
        """The events in force on one subject after the switch, oldest first."""
        events = self._in_force.setdefault((kind, subject), [])
        if transition.begins:
            events.append(transition.event)
        else:
            events[:] = [event for event in events if event is not transition.event]
        return events


def _merged(events: Iterable[LinkEvent | AsynchronyEvent]) -> dict[str, Any]:
    return {name: value for event in events for name, value in changes(event).items()}


def stretches(scenario: Scenario, until_s: float) -> Iterator[tuple[float, float, NetworkState]]:
    """Start, end and conditions of each stretch between events. The conditions hold until the next is asked for."""
    network_state, start_s = NetworkState(scenario), 0.0
    for at_s, transitions in timeline(scenario.events):
        if at_s >= until_s and at_s > 0:
            break
        if at_s > start_s:
            yield start_s, at_s, network_state
        network_state.apply(transitions)
        start_s = at_s
    yield start_s, until_s, network_state

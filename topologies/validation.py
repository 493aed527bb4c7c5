"""Checks that a scenario's parts fit together: every node, link and demand that it names exists."""

from collections.abc import Sequence
from itertools import pairwise

from netloop.topologies.errors import InputError, quoted, suggestion
from netloop.topologies.events import (
    CrashEvent,
    CrossEvent,
    DemandEvent,
    Event,
    LinkEvent,
    PartitionEvent,
    RestartEvent,
)
from netloop.topologies.network import Ends, label
from netloop.topologies.scenario import Demand, Scenario, Topology

MOST_PERIODS = 10**8


def validate(scenario: Scenario) -> None:
    validate_links(scenario.topology)
    check = ScenarioChecker(scenario)
    for n, node in enumerate(scenario.topology.overlay):
        check.node(node, f"topology.overlay[{n}]")
    names: set[str] = set()
    for n, demand in enumerate(scenario.demands):
        check.demand(demand, f"demands[{n}]")
        if demand.name in names:
            raise InputError(f"another demand is named {quoted(demand.name)}. Rename one.", f"demands[{n}].name")
        if demand.name:
            names.add(demand.name)
    for n, event in enumerate(scenario.events):
        check.event(event, f"events[{n}]")
    if scenario.duration_s / scenario.sample_s > MOST_PERIODS:
        raise InputError(f"this gives more than the limit of {MOST_PERIODS:,} samples. Raise it.", "record_every")
    if scenario.duration_s / scenario.protocol.period_s > MOST_PERIODS:
        problem = f"the run is longer than the limit of {MOST_PERIODS:,} periods. Shorten it, or raise protocol.period."
        raise InputError(problem, "duration")


def validate_links(topology: Topology) -> None:
    if not topology.links:
        raise InputError('there are no links. Add one, such as { from = "a", to = "b" }, or a file.', "topology.links")
    seen: dict[Ends, int] = {}
    for n, entry in enumerate(topology.links):
        if entry.source == entry.target:
            raise InputError(f"this joins {quoted(entry.source)} to itself. Remove it.", f"topology.links[{n}]")
        for ends in entry.directions:
            if seen.setdefault(ends, n) != n:
                raise InputError(
                    f"{label(ends)} is already given by links[{seen[ends]}]. A link runs both ways: remove one of "
                    "the two, or give both oneway = true.",
                    f"topology.links[{n}]",
                )


class ScenarioChecker:
    """Each method raises InputError, at `place`, for what does not fit the scenario."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._neighbours: dict[str, dict[str, None]] = {node: {} for node in scenario.topology.nodes}
        for link in scenario.topology.directed_links:
            self._neighbours[link.source][link.target] = None

    def node(self, node: str, place: str) -> None:
        if node not in self._neighbours:
            raise InputError(f"there is no node {quoted(node)}. {suggestion(node, self._neighbours)}", place)

    def path(self, nodes: Sequence[str], place: str) -> None:
        if len(nodes) < 2:
            raise InputError('a path needs two nodes or more, as in ["a", "b"].', place)
        for node in nodes:
            self.node(node, place)
        if len(set(nodes)) < len(nodes):
            raise InputError(f"{quoted(nodes)} visits a node twice. Cut the loop out.", place)
        for source, target in pairwise(nodes):
            if target not in self._neighbours[source]:
                others = ", ".join(map(quoted, list(self._neighbours[source])[:20])) or "no node"
                raise InputError(
                    f"there is no link from {quoted(source)} to {quoted(target)}. Add it to topology.links, or go "
                    f"another way: {quoted(source)} has links to {others}.",
                    place,
                )

    def demand(self, demand: Demand, place: str) -> None:
        self.node(demand.source, f"{place}.from")
        self.node(demand.target, f"{place}.to")
        if demand.source == demand.target:
            raise InputError(f"this demand starts and ends at {quoted(demand.source)}. Change one end.", place)
        for n, path in enumerate(demand.paths):
            self.path(path, f"{place}.paths[{n}]")
            if (path[0], path[-1]) != (demand.source, demand.target):
                ends = f"{quoted(demand.source)} and end at {quoted(demand.target)}"
                raise InputError(
                    f"{quoted(path)} does not join the demand's ends. Start at {ends}.", f"{place}.paths[{n}]"
                )
            if path in demand.paths[:n]:
                raise InputError("this path is listed twice. Remove one.", f"{place}.paths[{n}]")

    def event(self, event: Event, place: str) -> None:
        if isinstance(event, CrossEvent):
            self.path(event.nodes, f"{place}.{'link' if event.link else 'path'}")
            if not event.trace and self._scenario.duration_s / max(event.chain.holds_s) > MOST_PERIODS:
                raise InputError(f"its rate would change more than {MOST_PERIODS:,} times. Lengthen its steps.", place)
        elif isinstance(event, LinkEvent):
            self.path(event.link, f"{place}.link")
        elif isinstance(event, CrashEvent | RestartEvent):
            self.node(event.node, f"{place}.node")
        elif isinstance(event, PartitionEvent):
            for node in event.nodes:
                self.node(node, f"{place}.nodes")
        elif isinstance(event, DemandEvent):
            self.node(event.source, f"{place}.from")
            self.node(event.target, f"{place}.to")
            meant = self._scenario.demands_meant_by(event)
            between = f"from {quoted(event.source)} to {quoted(event.target)}"
            if not meant:
                named = f" named {quoted(event.name)}" if event.name else ""
                mend = "List it under [[demands]], with rate = 0 if it starts later."
                raise InputError(f"there is no demand{named} {between}. {mend}", place)
            if len(meant) > 1:
                raise InputError(f"several demands run {between}. Add a name. {suggestion('', meant)}", place)

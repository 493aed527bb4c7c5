"""Checks that a scenario's parts fit together: every node, link and demand that it names exists."""

import math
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
from netloop.topologies.host_checks import check_hosts
from netloop.topologies.link_model import check_event_on_flow_links, check_on_flow_links
from netloop.topologies.link_versions import link_versions, queue_tables
from netloop.topologies.network import Ends, label
from netloop.topologies.scenario import Scenario
from netloop.topologies.tcp_checks import check_way_back
from netloop.topologies.topology_table import Topology
from netloop.topologies.traffic_tables import Demand

MAX_STEPS = 10**8  # in one run: of the protocol's periods, of samples, and of changes in the rate of bursty traffic


def validate(scenario: Scenario) -> None:
    """Raises InputError at the first part that does not fit the rest, or if the run would take too many steps."""
    validate_links(scenario.topology)
    check_hosts(scenario)
    if scenario.traffic.model == "flow":
        check_on_flow_links(scenario)
    checker = ScenarioChecker(scenario)
    for number, node in enumerate(scenario.topology.overlay):
        checker.node(node, f"topology.overlay[{number}]")
    names: set[str] = set()
    for number, demand in enumerate(scenario.demands):
        checker.demand(demand, f"demands[{number}]")
        if demand.name in names:
            raise InputError(f"another demand is named {quoted(demand.name)}. Rename one.", f"demands[{number}].name")
        if demand.name:
            names.add(demand.name)
    for number, ends in enumerate(scenario.matrices.pairs if scenario.matrices else ()):
        if not scenario.demands_between(ends):
            problem = f"there is no demand from {quoted(ends[0])} to {quoted(ends[1])}"
            raise InputError(
                f"{problem}. List it under [[demands]], or remove [matrices].", f"matrices.pairs[{number}]"
            )
    for number, event in enumerate(scenario.events):
        checker.event(event, f"events[{number}]")
    for trace in scenario.capacity_traces.values():
        if trace.change_count(0.0, scenario.duration_s) > MAX_STEPS:
            problem = f"the capacity in {quoted(trace.file)} would change more than the limit of {MAX_STEPS:,} times"
            raise InputError(f"{problem}. Shorten the run.", "duration")
    _validate_bursts(scenario)
    validate_pie_timers(scenario)
    validate_length(scenario)


def burst_counts(scenario: Scenario) -> dict[str, float]:
    """Returns about how many times the rate of each bursty demand changes in the run, at the most."""
    return {name: pattern.step_count(scenario.duration_s) for name, pattern in scenario.bursty_demands.items()}


def _validate_bursts(scenario: Scenario) -> None:
    """Raises InputError at the pattern that changes most often, if the demands' rates together change too often."""
    counts = burst_counts(scenario)
    if sum(counts.values()) > MAX_STEPS:
        name = max(counts, key=counts.__getitem__)
        number = list(scenario.named_demands).index(name)
        raise InputError(
            f"the demands' rates would change more than the limit of {MAX_STEPS:,} times. "
            "Lengthen the bursts or steps, or shorten the run.",
            f"demands[{number}].pattern" if scenario.demands[number].pattern else "traffic.pattern",
        )


def validate_length(scenario: Scenario) -> None:
    """Raises InputError if the warm-up leaves nothing to score, or the run has too many samples or periods."""
    if scenario.scored_from_s(scenario.duration_s) >= scenario.duration_s:
        problem = f"this leaves nothing to score in a run of {scenario.duration_s:g} s. Shorten it, or raise duration."
        raise InputError(problem, "warmup")
    if scenario.duration_s / scenario.sample_s > MAX_STEPS:
        raise InputError(f"this gives more than the limit of {MAX_STEPS:,} samples. Raise it.", "record_every")
    if scenario.duration_s / scenario.protocol.period_s > MAX_STEPS:
        problem = f"the run is longer than the limit of {MAX_STEPS:,} periods. Shorten it, or raise protocol.period."
        raise InputError(problem, "duration")


def validate_timer(scenario: Scenario, interval_s: float, key: str) -> None:
    """Raises InputError if a timer would fire too often in the run. `key` is the one that sets it."""
    if scenario.duration_s / interval_s > MAX_STEPS:
        problem = f"the run is longer than the limit of {MAX_STEPS:,} such intervals. Raise it, or shorten the run."
        raise InputError(problem, key)


def validate_pie_timers(scenario: Scenario) -> None:
    """Raises InputError at the key that would make PIE update too often, on any link at any time."""
    tables = [entry for entry in queue_tables(scenario) if entry[1].queue_interval_s or entry[1].queue_target_s]
    if not tables:
        return
    versions = link_versions(scenario)
    pie_links = {ends: {link for link in links if link.queue == "pie"} for ends, links in versions.items()}
    for place, table, directions in tables:
        for link in (link for ends in directions for link in pie_links[ends]):
            if link.queue_interval_s and link.queue_interval_s == table.queue_interval_s:
                validate_timer(scenario, link.queue_interval_s, f"{place}.queue_interval")
            elif not link.queue_interval_s and link.queue_target_s and link.queue_target_s == table.queue_target_s:
                validate_timer(scenario, link.queue_target_s, f"{place}.queue_target")  # which is then the interval


def validate_links(topology: Topology) -> None:
    """Raises InputError if there is no link, if one joins a node to itself, or if a direction is given twice."""
    if not topology.links:
        raise InputError('there are no links. Add one, such as { from = "a", to = "b" }, or a file.', "topology.links")
    first_entry: dict[Ends, int] = {}  # the number of the entry that first gave each direction
    for number, entry in enumerate(topology.links):
        place = f"topology.links[{number}]"
        if entry.source == entry.target:
            raise InputError(f"this joins {quoted(entry.source)} to itself. Remove it.", place)
        for ends in entry.directions:
            if first_entry.setdefault(ends, number) != number:
                raise InputError(
                    f"{label(ends)} is already given by links[{first_entry[ends]}]. A link runs both ways: remove one "
                    "of the two, or give both oneway = true.",
                    place,
                )


class ScenarioChecker:
    """Checks nodes, paths, demands and events against a scenario. Each method raises InputError at its `place`."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._hosts = {host.name: host for host in scenario.hosts}
        # Each inner dictionary is an ordered set, so that messages list the neighbours in the order of the links.
        self._neighbours: dict[str, dict[str, None]] = {node: {} for node in scenario.topology.nodes}
        for link in scenario.network.links:
            self._neighbours[link.source][link.target] = None

    def node(self, node: str, place: str) -> None:
        """Checks that the node exists."""
        if node in self._neighbours:
            return
        if host := self._hosts.get(node):
            raise InputError(f"{quoted(node)} is a host, and not a node. Write its node, {quoted(host.node)}.", place)
        raise InputError(f"there is no node {quoted(node)}. {suggestion(node, self._neighbours)}", place)

    def _ends(self, ends: Ends, place: str) -> None:
        """Checks that the `from` and `to` of a demand or its event are nodes."""
        for key, node in zip(("from", "to"), ends, strict=True):
            if node in self._hosts and node not in self._neighbours:
                example = ends if all(end in self._hosts for end in ends) else ("SENDER", "RECEIVER")
                raise InputError(
                    f"{quoted(node)} is a host, and not a node. For the packets of real hosts, write hosts = "
                    f"{quoted(example)} in place of from and to. For modelled traffic, write its node, "
                    f"{quoted(self._hosts[node].node)}.",
                    f"{place}.{key}",
                )
            self.node(node, f"{place}.{key}")

    def path(self, nodes: Sequence[str], place: str) -> None:
        """Checks that there are two nodes or more, that none repeats, and that a link leads from each to the next."""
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
        """Checks that the demand has two different ends, and that its paths are valid, distinct and join them."""
        self._ends((demand.source, demand.target), place)
        if demand.source == demand.target:
            raise InputError(f"this demand starts and ends at {quoted(demand.source)}. Change one end.", place)
        if demand.split is not None and (
            len(demand.split) != len(demand.paths) or not 0 < sum(demand.split) < math.inf
        ):
            problem = f"give a weight for each of the demand's listed paths, of which there are {len(demand.paths)}"
            raise InputError(f"{problem}. Not all may be 0.", f"{place}.split")
        for number, path in enumerate(demand.paths):
            self.path(path, f"{place}.paths[{number}]")
            if (path[0], path[-1]) != (demand.source, demand.target):
                ends = f"{quoted(demand.source)} and end at {quoted(demand.target)}"
                raise InputError(
                    f"{quoted(path)} does not join the demand's ends. Start at {ends}.", f"{place}.paths[{number}]"
                )
            if path in demand.paths[:number]:
                raise InputError("this path is listed twice. Remove one.", f"{place}.paths[{number}]")

    def event(self, event: Event, place: str) -> None:
        """Checks that the nodes, links or demand that the event names exist, and that the links can model it."""
        if self._scenario.traffic.model == "flow":
            check_event_on_flow_links(event, place)
        if isinstance(event, CrossEvent):
            key = "link" if event.link else "path"
            self.path(event.nodes, f"{place}.{key}")
            if event.is_tcp:
                check_way_back(self._scenario.network, event.nodes, f"{place}.{key}")
            if not event.trace and event.step_count(self._scenario.duration_s) > MAX_STEPS:
                raise InputError(f"its rate would change more than {MAX_STEPS:,} times. Lengthen its steps.", place)
        elif isinstance(event, LinkEvent):
            self.path(event.link, f"{place}.link")
        elif isinstance(event, CrashEvent | RestartEvent):
            self.node(event.node, f"{place}.node")
        elif isinstance(event, PartitionEvent):
            for node in event.nodes:
                self.node(node, f"{place}.nodes")
        elif isinstance(event, DemandEvent):
            self._demand_event(event, place)

    def _demand_event(self, event: DemandEvent, place: str) -> None:
        """Checks that the event matches exactly one demand."""
        self._ends((event.source, event.target), place)
        matching = self._scenario.demands_matching(event)
        between = f"from {quoted(event.source)} to {quoted(event.target)}"
        if not matching and event.hosts:
            raise InputError("the demand of these hosts has another name. Remove this key.", f"{place}.name")
        if not matching:
            named = f" named {quoted(event.name)}" if event.name else ""
            fix = "List it under [[demands]], with rate = 0 if it starts later."
            raise InputError(f"there is no demand{named} {between}. {fix}", place)
        if len(matching) > 1:
            fix = "Add a name"
            if hosts := self._scenario.named_demands[matching[0]].hosts:
                fix = f"Add hosts, as in hosts = {quoted(hosts)}, or a name"
            raise InputError(f"several demands run {between}. {fix}. {suggestion('', matching)}", place)

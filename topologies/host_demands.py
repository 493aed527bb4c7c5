"""Gives each pair of real hosts the demand that carries its packets, and picks a default protocol for those."""

from dataclasses import replace
from itertools import permutations

from netloop.topologies import limits, schema
from netloop.topologies.notes import Notes
from netloop.topologies.scenario import Scenario
from netloop.topologies.scenario_parser import FindProtocol
from netloop.topologies.toml_reader import Document
from netloop.topologies.traffic_tables import Demand

_REPAIRING_PROTOCOL = "shortest"


def with_host_demands(scenario: Scenario) -> Scenario:
    """Returns the scenario with a demand from each host to each other one at another node, unless it lists one."""
    listed = {demand.hosts for demand in scenario.demands}
    added = tuple(
        Demand(source=sender.node, target=receiver.node, hosts=(sender.name, receiver.name))
        for sender, receiver in permutations(scenario.hosts, 2)
        if sender.node != receiver.node and (sender.name, receiver.name) not in listed
    )
    limits.DEMANDS.check(len(scenario.demands) + len(added), "demands")
    return replace(scenario, demands=scenario.demands + added) if added else scenario


def needs_protocol_for_hosts(scenario: Scenario, document: Document) -> bool:
    """Returns whether only real hosts send, and the `document` says nothing that points to any one protocol."""
    is_open = "protocols" not in document and document.get("protocol", {}).keys() <= {"period", "recompute_paths"}
    return bool(scenario.hosts) and is_open and all(demand.hosts for demand in scenario.demands)


def with_protocol_for_hosts(
    scenario: Scenario, document: Document, find_protocol: FindProtocol, notes: Notes
) -> Scenario:
    """Returns the scenario with the protocol that its hosts need. Each demand must have its paths.

    A real network keeps to one path until that fails, as `shortest` does. But it would override a user's own paths.
    """
    table = document.get("protocol", {})
    may_add_paths = "recompute_paths" in table
    if any("paths" in demand for demand in document.get("demands", ())) and not may_add_paths:
        name = "none"
        notes.assume("the protocol none, so the hosts' packets keep to the listed paths, even if a link fails")
    elif any(len(demand.paths) > 1 for demand in scenario.demands) or may_add_paths:
        name = _REPAIRING_PROTOCOL
        notes.assume(f"the protocol {name}, so the hosts' packets take the fewest hops, and leave a path that fails")
    else:
        name = "none"
        notes.assume_minor("the protocol none, as the hosts' packets have no choice of paths")
    return replace(scenario, protocol=schema.read(find_protocol(name), table | {"name": name}, "protocol"))

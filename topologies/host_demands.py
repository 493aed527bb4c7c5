"""Gives each pair of real hosts the demand that carries its packets."""

from dataclasses import replace
from itertools import permutations

from netloop.topologies.network import label
from netloop.topologies.scenario import Demand, Scenario


def with_host_demands(scenario: Scenario) -> Scenario:
    """Returns the scenario with a demand from each host to each other one at another node, unless it lists one."""
    listed = {demand.hosts for demand in scenario.demands}
    added = tuple(
        Demand(source=sender.node, target=receiver.node, hosts=ends, name=label(ends))
        for sender, receiver in permutations(scenario.hosts, 2)
        if sender.node != receiver.node and (ends := (sender.name, receiver.name)) not in listed
    )
    return replace(scenario, demands=scenario.demands + added) if added else scenario

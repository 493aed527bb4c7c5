"""Applies `traffic.start`, which says how the demands are split at time 0."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from netloop.agents.protocol import Protocol
from netloop.agents.routing.protocol import RoutingProtocol
from netloop.topologies.protocol_list import Member, ProtocolList
from netloop.topologies.reader import LoadedScenario
from netloop.topologies.scenario import ProtocolOptions, Scenario

_DIGITS = 9


def with_starting_splits(loaded: LoadedScenario, *, changed: bool) -> LoadedScenario:
    """Returns the scenario with each demand's `split` as `traffic.start` asks.

    The best splits are written into the demands, so that node processes read them and solve nothing. They are solved
    for again if a demand lacks one, or if settings have `changed` the scenario. A demand of real hosts keeps its own.
    """
    scenario = loaded.scenario
    start, demands = scenario.traffic.start, scenario.demands
    if start != "optimum" and not any(demand.split for demand in demands):
        return loaded
    routed = _routed_demands(scenario)
    if not any(map(_uses_starting_split, scenario.protocols)):
        warning = f"{scenario.protocol.name} does not route, so every demand starts on its first path"
        return replace(loaded, scenario=_with_splits_of(scenario, ()), warnings=(*loaded.warnings, warning))
    if start == "first":
        return replace(loaded, scenario=_with_splits_of(scenario, routed.intersection(scenario.host_demands)))
    modelled = routed.difference(scenario.host_demands)
    if start == "optimum" and (changed or not all(scenario.named_demands[name].split for name in modelled)):
        scenario = _at_optimum(scenario, routed)
    if len(routed) < len(demands):
        scenario = _with_splits_of(scenario, routed)
    return replace(loaded, scenario=scenario)


def _routed_demands(scenario: Scenario) -> set[str]:
    listed = scenario.protocol
    members = listed.members if isinstance(listed, ProtocolList) else [Member(listed)]
    routing = [member for member in members if _uses_starting_split(member.protocol)]
    return {name for member in routing for name in member.demands_in(scenario.network)}


def _uses_starting_split(protocol: ProtocolOptions) -> bool:
    return protocol.splits_demands or (isinstance(protocol, Protocol) and protocol._keeps_starting_split)


def _with_splits_of(scenario: Scenario, kept: Collection[str]) -> Scenario:
    """Returns the scenario in which every demand but those that are `kept` starts on its first path."""
    named = scenario.named_demands.items()
    return replace(scenario, demands=tuple(one if name in kept else replace(one, split=None) for name, one in named))


def _at_optimum(scenario: Scenario, routed: Collection[str]) -> Scenario:
    from netloop.agents.routing.scoring.selection import routing_evaluator  # node processes never come here

    costs = [protocol.cost_function for protocol in scenario.protocols if isinstance(protocol, RoutingProtocol)]
    named = scenario.named_demands.items()
    with_usable_paths = [
        one if name in routed else replace(one, paths=one.paths[:1], split=None) for name, one in named
    ]
    evaluator = routing_evaluator(replace(scenario, demands=tuple(with_usable_paths)), costs[0] if costs else None)
    matrix = evaluator.subjects.matrix
    rates_pps = evaluator.best_rates_pps(0)
    shares = matrix.with_totals(rates_pps, np.ones(len(scenario.demands))).round(_DIGITS).tolist()
    bounds = zip(scenario.demands, matrix.first_paths, matrix.first_paths[1:], strict=False)
    demands = tuple(
        demand if demand.hosts else replace(demand, split=tuple(shares[first:stop])) for demand, first, stop in bounds
    )
    return replace(scenario, demands=demands)

"""Warns of things in a valid scenario that its author probably did not intend."""

from collections.abc import Mapping

from netloop.topologies.errors import quoted
from netloop.topologies.events import CrossEvent
from netloop.topologies.scenario import Scenario, Topology


def likely_mistakes(scenario: Scenario, settings: Mapping[str, object]) -> list[str]:
    """Returns a warning for each likely mistake in the scenario, and for each link default in `settings` it ignores."""
    warnings = _unused_link_defaults(scenario.topology, settings)
    traffic = scenario.traffic
    if traffic.model == "flow" and _has_constant_cross_traffic(scenario):
        warnings.append('flow links take constant cross traffic for Poisson: even spacing needs model = "packet"')
    if not scenario.protocol.needs_packets and (overloaded := _overloaded_sources(scenario)):
        warnings.append(
            f"{quoted(overloaded[0])} sends more than its links can carry. traffic.load=0.8 scales the demands to fit"
        )
    if not scenario.demands:
        warnings.append("there are no demands, so there is nothing to control")
    if traffic.model == "flow" and (traffic.service != "exponential" or traffic.arrivals != "poisson"):
        warnings.append('flow links are always M/M/1/K: traffic.service and traffic.arrivals need model = "packet"')
    if late_events := sum(event.at_s >= scenario.duration_s for event in scenario.events):
        warnings.append(f"the run ends at {scenario.duration_s:g} s, before {late_events} of its events")
    return warnings


def _unused_link_defaults(topology: Topology, settings: Mapping[str, object]) -> list[str]:
    warnings = []
    for key, field in (("capacity", "capacity_bps"), ("delay", "delay_s"), ("buffer", "buffer")):
        if f"topology.{key}" in settings and all(getattr(link, field) is not None for link in topology.links):
            warning = f"topology.{key} is unused: every link states its own"
            if key == "capacity":
                warning += ". To replace a file's speeds, add topology.uniform=true"
            warnings.append(warning)
    return warnings


def _has_constant_cross_traffic(scenario: Scenario) -> bool:
    return any(isinstance(event, CrossEvent) and event.pattern == "constant" for event in scenario.events)


def _overloaded_sources(scenario: Scenario) -> list[str]:
    """Returns the nodes whose demands add up to more than the capacity of their outgoing links."""
    spare_bps = dict.fromkeys(scenario.network.nodes, 0.0)
    for link in scenario.network.links:
        spare_bps[link.source] += link.capacity_bps
    for demand in scenario.demands:
        spare_bps[demand.source] -= demand.rate_bps
    return [node for node in spare_bps if spare_bps[node] < 0]

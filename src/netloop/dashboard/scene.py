"""What the page is told once, because it does not change during a run."""

from typing import Any, Literal

from netloop.agents.scoring.evaluator import RATE_FAMILIES, Evaluator
from netloop.analysis.layout import positions
from netloop.analysis.stored_protocol import StoredProtocol
from netloop.topologies.addresses import host_address
from netloop.topologies.scenario import Scenario, protocol_label

Focus = Literal["routing", "rate", "joint", "general", "traffic"]
"""What the protocol controls, which decides what is large on the page. With "traffic", there is no protocol."""


def focus_of(evaluator: Evaluator) -> Focus:
    """Returns the focus. It asks the evaluator, which knows this even if the protocol's code is not loaded."""
    if evaluator.scenario.protocol.name == "none":
        return "traffic"
    if evaluator.ranking.family in RATE_FAMILIES:
        return "joint" if evaluator.routes else "rate"
    return "routing" if evaluator.routes else "general"


def longest_period_s(scenario: Scenario) -> float:
    """Returns the period of the scenario's slowest protocol."""
    protocol = scenario.protocol
    if isinstance(protocol, StoredProtocol) and protocol.facts.assignments:
        return max(assignment.period_s for assignment in protocol.facts.assignments)
    return max(member.period_s for member in scenario.protocols)


def longest_round_trip_s(scenario: Scenario) -> float:
    """Returns twice the propagation delay of the slowest path."""
    network = scenario.network
    paths = (links for paths in network.path_links.values() for links in paths)
    return 2 * max((sum(network.links[link].delay_s for link in links) for links in paths), default=0.0)


def scene_of(scenario: Scenario, focus: Focus, speed: float | None) -> dict[str, Any]:
    """Returns the run's title, its timing, and its nodes, links and real hosts.

    A node's `x` and `y` lie between 0 and 1. A link's `from` and `to` are indices into `nodes`.
    """
    network = scenario.network
    index_of = {node: index for index, node in enumerate(network.nodes)}
    points = positions(scenario).round(4).tolist()
    return {
        "title": f"{scenario.name}: {protocol_label(scenario.protocol)}",
        "focus": focus,
        "duration_s": scenario.duration_s,
        "period_s": scenario.protocol.period_s,
        "longest_period_s": longest_period_s(scenario),
        "round_trip_s": longest_round_trip_s(scenario),
        "speed": speed,
        "nodes": [{"name": node, "x": x, "y": y} for node, (x, y) in zip(network.nodes, points, strict=True)],
        "links": [
            {"from": index_of[link.source], "to": index_of[link.target], "capacity_bps": link.capacity_bps}
            for link in network.links
        ],
        "hosts": [
            {"name": host.name, "node": host.node, "address": str(host_address(number))}
            for number, host in enumerate(scenario.hosts)
        ],
    }

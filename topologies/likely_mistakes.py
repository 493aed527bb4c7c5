"""Warns of things in a valid scenario that its author probably did not intend."""

from collections.abc import Mapping

from netloop.topologies import schema
from netloop.topologies.errors import quoted
from netloop.topologies.events import CrossEvent
from netloop.topologies.network import Network, label
from netloop.topologies.packet_count import many_packets
from netloop.topologies.queue_mistakes import queue_mistakes
from netloop.topologies.queues import QueueKeys
from netloop.topologies.scenario import Scenario
from netloop.topologies.toml_reader import Document
from netloop.topologies.topology_table import Topology
from netloop.topologies.validation import burst_counts

_SHORT_BUFFER_SHARE = 0.25  # of the bandwidth-delay product
_MANY_BURSTS = 10**7
_FAST_HOST_PATH_PPS = 100_000  # over 1 Gbit/s of 1,500-byte packets


def likely_mistakes(scenario: Scenario, document: Document, settings: Mapping[str, object]) -> list[str]:
    """Returns a warning for each likely mistake in the scenario, and for each link default in `settings` it ignores.

    `document` is the scenario's tables, which show what the user stated.
    """
    warnings = _unused_link_defaults(scenario.topology, settings) + _short_buffers(scenario, document)
    warnings += _mixed_weights(scenario.topology)
    warnings += _separate_parts(scenario.network)
    warnings += many_packets(scenario)
    warnings += queue_mistakes(scenario)
    traffic = scenario.traffic
    if traffic.model == "flow" and _has_constant_cross_traffic(scenario):
        warnings.append('flow links take constant cross traffic for Poisson: even spacing needs model = "packet"')
    if traffic.model == "flow" and scenario.paced_demands and traffic.arrivals == "poisson":
        warnings.append('flow links take constant demands for Poisson: even spacing needs model = "packet"')
    warnings += _pattern_mistakes(scenario)
    is_limited = any(protocol.needs_packets or protocol.limits_rates for protocol in scenario.protocols)
    if not is_limited and (overloaded := _overloaded_sources(scenario)):
        warnings.append(
            f"{quoted(overloaded[0])} sends more than its links can carry. traffic.load=0.8 scales the demands to fit"
        )
    warnings += _too_fast_for_hosts(scenario)
    if len(scenario.hosts) == 1:
        warnings.append(f"{quoted(scenario.hosts[0].name)} is the only host, and a host can reach only the other hosts")
    elif scenario.hosts and not scenario.host_demands:
        warnings.append(f"all hosts are at {quoted(scenario.hosts[0].node)}, so their packets cross no link")
    elif not scenario.demands:
        warnings.append("there are no demands, so there is nothing to control")
    if traffic.model == "flow" and (traffic.service != "exponential" or traffic.arrivals != "poisson"):
        warnings.append('flow links are always M/M/1/K: traffic.service and traffic.arrivals need model = "packet"')
    if late_events := sum(event.at_s >= scenario.duration_s for event in scenario.events):
        warnings.append(f"the run ends at {scenario.duration_s:g} s, before {late_events} of its events")
    return warnings


def _pattern_mistakes(scenario: Scenario) -> list[str]:
    warnings = []
    if scenario.traffic.pattern and not any(demand.takes_default_pattern for demand in scenario.demands):
        reason = "every demand states its own"
        if any(demand.is_uncapped for demand in scenario.tcp_demands.values()):
            reason += ", or has no rate to vary"
        if scenario.host_demands:
            reason += ", or carries the packets of real hosts"
        warnings.append(f"traffic.pattern is unused: {reason}")
    for name, demand in scenario.tcp_demands.items():
        if demand.pattern == "constant" or (demand.pattern == "poisson" and not demand.sizes):
            warnings.append(f"pattern = {quoted(demand.pattern)} is unused on {quoted(name)}, whose packets TCP times")
            break
    if (count := sum(burst_counts(scenario).values())) > _MANY_BURSTS:
        warnings.append(
            f"the demands' rates change up to {count / 1e6:,.0f} million times, which takes minutes or more. "
            "Lengthen the bursts or steps, or shorten the run"
        )
    return warnings


def _too_fast_for_hosts(scenario: Scenario) -> list[str]:
    network = scenario.network
    for name, demand in scenario.host_demands.items():
        fastest_bps = max(min(network.links[link].capacity_bps for link in path) for path in network.path_links[name])
        if min(fastest_bps, demand.rate_bps) > _FAST_HOST_PATH_PPS * network.packet_bits:
            return [
                f"{quoted(name)} has a path of {fastest_bps / 1e6:,.0f} Mbit/s, and few machines forward that many "
                "real packets. A transfer that would fill it measures the machine, so give the path a slower link"
            ]
    return []


def _unused_link_defaults(topology: Topology, settings: Mapping[str, object]) -> list[str]:
    warnings = []
    fields_by_key = {"capacity": "capacity_bps", "delay": "delay_s", "buffer": "buffer", "weight": "weight"}
    fields_by_key |= {key: info.field_name for key, info in schema.key_info(QueueKeys).items()}
    for key, field in fields_by_key.items():
        if f"topology.{key}" in settings and all(getattr(link, field) is not None for link in topology.links):
            warning = f"topology.{key} is unused: every link states its own"
            if key == "capacity":
                warning += ". To replace a file's speeds, add topology.uniform=true"
            warnings.append(warning)
    return warnings


def _mixed_weights(topology: Topology) -> list[str]:
    """Warns if only some links state a weight, because the default for the rest may be on another scale."""
    stated = {ends: entry.weight_from(ends[0]) for entry in topology.links for ends in entry.directions}
    without = [ends for ends, weight in stated.items() if weight is None]
    if topology.weight or len(without) in (0, len(stated)):
        return []
    return [
        f"only some links state a weight. The rest, such as {label(without[0])}, get the fastest link's capacity over "
        "their own, which may be on another scale. Give each a weight, or set topology.weight"
    ]


def _separate_parts(network: Network) -> list[str]:
    """Warns if some nodes are joined to the rest by no link in either direction."""
    neighbours: dict[str, list[str]] = {node: [] for node in network.nodes}
    for link in network.links:
        neighbours[link.source].append(link.target)
        neighbours[link.target].append(link.source)
    first_nodes = []  # one node of each part
    for start in network.nodes:
        if start in neighbours:
            first_nodes.append(start)
            waiting = [start]
            while waiting:
                waiting += neighbours.pop(waiting.pop(), ())
    if len(first_nodes) == 1:
        return []
    return [
        f"the network is in {len(first_nodes):,} parts, and no traffic passes between them, as from "
        f"{quoted(first_nodes[0])} to {quoted(first_nodes[1])}. To join them, add links to topology.links"
    ]


def _short_buffers(scenario: Scenario, document: Document) -> list[str]:
    """Warns of the bottleneck whose buffer is the smallest part of its bandwidth-delay product, if that part is small.

    A buffer that the scenario states is taken to be meant, unless the protocol needs long ones.
    """
    network = scenario.network
    defaulted: set[int] = set()
    if "buffer" not in document["topology"]:
        entries = [entry for entry in scenario.topology.links if entry.buffer is None]
        defaulted = {network.link_numbers[ends] for entry in entries for ends in entry.directions}
    needs_long_buffers = any(protocol.needs_long_buffers for protocol in scenario.protocols)
    if not defaulted and not needs_long_buffers:
        return []
    short = {
        number: packets
        for number, packets in _bandwidth_delay_products(network).items()
        if network.links[number].buffer < _SHORT_BUFFER_SHARE * packets and (number in defaulted or needs_long_buffers)
    }
    if not short:
        return []
    worst = min(short, key=lambda number: network.links[number].buffer / short[number])
    link, packets = network.links[worst], round(short[worst])
    warning = (
        f"the {'default ' if worst in defaulted else ''}buffer of {label(link.ends)}, {link.buffer:,} packets, is "
        f"{100 * link.buffer / packets:.2g}% of its bandwidth-delay product"
    )
    if len(short) > 1:
        warning += f", and {len(short):,} links have under {_SHORT_BUFFER_SHARE:.0%}"
    key = "topology.buffer" if worst in defaulted else "its buffer"
    return [f"{warning}. A burst can overflow it. For one round trip's packets, set {key} to {packets}"]


def _bandwidth_delay_products(network: Network) -> dict[int, float]:
    """Returns the packets that each link sends in the longest round trip of the paths on which it is the slowest."""
    links, numbers = network.links, network.link_numbers
    return_delays_s = [links[numbers.get(link.ends[::-1], number)].delay_s for number, link in enumerate(links)]
    products: dict[int, float] = {}
    for paths in network.path_links.values():
        for path in paths:
            round_trip_s = sum(links[number].delay_s + return_delays_s[number] for number in path)
            slowest_bps = min(links[number].capacity_bps for number in path)
            for number in path:
                if links[number].capacity_bps == slowest_bps:
                    products[number] = max(products.get(number, 0.0), slowest_bps * round_trip_s / network.packet_bits)
    return products


def _has_constant_cross_traffic(scenario: Scenario) -> bool:
    return any(isinstance(event, CrossEvent) and event.pattern == "constant" for event in scenario.events)


def _overloaded_sources(scenario: Scenario) -> list[str]:
    """Returns the nodes whose demands add up to more than the capacity of their links. Closed-loop ones slow down."""
    spare_bps = dict.fromkeys(scenario.network.nodes, 0.0)
    for link in scenario.network.links:
        spare_bps[link.source] += link.capacity_bps
    for demand in scenario.demands:
        if not demand.is_closed_loop:
            spare_bps[demand.source] -= demand.rate_bps
    return [node for node in spare_bps if spare_bps[node] < 0]

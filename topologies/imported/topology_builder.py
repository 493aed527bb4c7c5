"""Builds a scenario's `Topology` from a `RawNetwork`.

It gives the nodes unique names, drops self-loops, fills in missing capacities and delays, and merges parallel links.
Each step adds what it had to assume to the list `assumed`, which `netloop check` shows.
"""

import math
import unicodedata
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from statistics import median_low

from netloop.topologies import limits
from netloop.topologies.errors import InputError, quoted
from netloop.topologies.imported.raw_network import RawEdge, RawNetwork, RawNode
from netloop.topologies.network import Ends
from netloop.topologies.scenario import LinkEntry, NodeEntry, Topology
from netloop.topologies.units import MAX_QUANTITY

_FIBRE_KM_PER_S = 200_000
_EARTH_RADIUS_KM = 6371
_SAME_PLACE_KM = 10  # the length assumed for a link whose ends are less than 1 km apart


def build_topology(
    raw: RawNetwork, topology: Topology, stated_keys: Collection[str], assumed: list[str]
) -> tuple[Topology, dict[str, str]]:
    """Returns `topology` with the raw network's links and nodes put before its own, and each node's name by its id.

    `stated_keys` are the keys that the user wrote in `[topology]`. A stated `capacity` or `delay` goes to the links
    that lack one, in place of an estimate. Raises InputError if the raw network has no links or is inconsistent.
    """
    limits.NODES.check(len(raw.nodes))
    assumed += raw.assumed
    names = _unique_names(raw.nodes, assumed)
    _check_ends(raw.edges, names)
    edges = _without_self_loops(raw, assumed)
    if topology.uniform:  # every link gets the default capacity, so the file's capacities are treated as missing
        edges = [replace(edge, capacity_bps=None, largest_module_bps=None) for edge in edges]
    topology, edges = _with_capacities(topology, edges, "capacity" in stated_keys, assumed)
    topology, edges = _with_delays(topology, edges, _coordinates(raw), "delay" in stated_keys, assumed)
    links = _link_entries(edges, names, topology.capacity_bps, assumed)
    node_entries = tuple(NodeEntry(name=names[node.id], x=node.x, y=node.y) for node in raw.nodes)
    return replace(topology, links=links + topology.links, listed=node_entries + topology.listed), names


def _unique_names(nodes: Sequence[RawNode], assumed: list[str]) -> dict[str, str]:
    """Returns each node's name by its id. The name is its label or else its id, with the id added if that repeats."""
    id_counts = Counter(node.id for node in nodes)
    if len(id_counts) < len(nodes):
        node_id, count = id_counts.most_common(1)[0]
        raise InputError(f"{count} nodes have the id {quoted(node_id)}. Give each its own.")
    labels = {node.id: _printable(node.label) or _printable(node.id) or "?" for node in nodes}
    label_counts = Counter(labels.values())
    taken = set(labels.values())
    names = {}
    for node_id, label in labels.items():
        name = label
        if label_counts[label] > 1:
            name = f"{label} ({_printable(node_id)})"
            while name in taken:
                name += "'"
            taken.add(name)
        names[node_id] = name
    if renamed := sum(name != labels[node_id] for node_id, name in names.items()):
        assumed.append(f"names with the id added, for the {renamed} nodes whose labels repeat")
    unlabelled = sum(not _printable(node.label) for node in nodes)
    if 0 < unlabelled < len(nodes):
        assumed.append(f"the id as the name of the {unlabelled} nodes with no label")
    return names


def _printable(text: str) -> str:
    """Returns the first 200 characters, with one space for each run of spaces and unprintable characters."""
    text = unicodedata.normalize("NFC", text[:200])
    return " ".join("".join(char if char.isprintable() else " " for char in text).split())


def _check_ends(edges: Sequence[RawEdge], node_ids: Collection[str]) -> None:
    for edge in edges:
        for end in (edge.source, edge.target):
            if end not in node_ids:
                raise InputError(
                    f"a link ends at {quoted(end)}, and no node has that id. Add the node, or correct the link."
                )


def _without_self_loops(raw: RawNetwork, assumed: list[str]) -> list[RawEdge]:
    """Returns the edges between two different nodes. Raises InputError if there are none."""
    edges = [edge for edge in raw.edges if edge.source != edge.target]
    if not edges and raw.demands:
        raise InputError("there are no links in it. Give the network's file, and this one as traffic.file.")
    if not edges:
        raise InputError("there are no links in it. Check that the file describes a network.")
    if loops := len(raw.edges) - len(edges):
        assumed.append(f"that the {loops} links from a node to itself can be left out")
    return edges


def _with_capacities(
    topology: Topology, edges: list[RawEdge], default_is_stated: bool, assumed: list[str]
) -> tuple[Topology, list[RawEdge]]:
    """Estimates the missing capacities, unless the user stated a default capacity.

    An edge that has SNDlib modules gets the largest of them. For edges that still have no capacity, the returned
    topology's default is the median of the known capacities.
    """
    from_modules = sum(1 for edge in edges if edge.largest_module_bps and not edge.capacity_bps)
    if from_modules and not default_is_stated:
        edges = [replace(edge, capacity_bps=edge.capacity_bps or edge.largest_module_bps) for edge in edges]
        assumed.append(f"the largest module on offer, for the {from_modules} links with no installed capacity")
    known_bps = [edge.capacity_bps for edge in edges if edge.capacity_bps]
    # The upper bound leaves room for the sum of parallel links.
    if any(not 1e-6 <= capacity_bps <= MAX_QUANTITY / len(edges) for capacity_bps in known_bps):
        raise InputError("a link's capacity is out of all range. Check its unit.")
    if unknown := len(edges) - len(known_bps):
        origin = ""
        if known_bps and not default_is_stated:
            topology = replace(topology, capacity_bps=median_low(known_bps))
            origin = ", the median of the rest,"
        assumed.append(
            f"capacity {topology.written_default('capacity')}{origin} for the {unknown} links that state none"
        )
    return topology, edges


def _coordinates(raw: RawNetwork) -> dict[str, tuple[float, float]]:
    """Returns the longitude and latitude of each node that has them.

    One position outside the range of degrees shows that they are drawing coordinates, and then none is returned.
    """
    positions = {node.id: (node.x, node.y) for node in raw.nodes if node.x is not None and node.y is not None}
    if not raw.geographic or any(abs(x) > 360 or abs(y) > 90 for x, y in positions.values()):
        return {}
    return positions


def _with_delays(
    topology: Topology,
    edges: list[RawEdge],
    coordinates: Mapping[str, tuple[float, float]],
    default_is_stated: bool,
    assumed: list[str],
) -> tuple[Topology, list[RawEdge]]:
    """Estimates the missing delays, unless the user stated a default delay. Rounds all delays to nanoseconds.

    An edge with a length, or with coordinates at both ends, gets the delay of a fibre that long. For edges that still
    have no delay, the returned topology's default is the median of the known delays.
    """
    if not default_is_stated:
        edges = _with_delays_from_distance(edges, coordinates, assumed)
    edges = [edge if edge.delay_s is None else replace(edge, delay_s=round(edge.delay_s, 9)) for edge in edges]
    known_s = [edge.delay_s for edge in edges if edge.delay_s is not None]
    if unknown := len(edges) - len(known_s):
        if known_s and not default_is_stated:
            topology = replace(topology, delay_s=median_low(known_s))
        which = "that state none" if default_is_stated else "with no delay and no coordinates"
        assumed.append(f"delay {topology.written_default('delay')} for the {unknown} links {which}")
    return topology, edges


def _with_delays_from_distance(
    edges: Sequence[RawEdge], coordinates: Mapping[str, tuple[float, float]], assumed: list[str]
) -> list[RawEdge]:
    new_edges = []
    estimated = 0
    in_one_place = 0
    for edge in edges:
        km = edge.km
        if km is None and edge.source in coordinates and edge.target in coordinates:
            km = _great_circle_km(*coordinates[edge.source], *coordinates[edge.target])
        if edge.delay_s is None and km is not None:
            estimated += 1
            if km < 1:
                in_one_place += 1
                km = _SAME_PLACE_KM
            edge = replace(edge, delay_s=km / _FIBRE_KM_PER_S)
        new_edges.append(edge)
    if estimated:
        assumed.append(f"delays from distance, at {_FIBRE_KM_PER_S:,} km/s, for {estimated} links")
    if in_one_place:
        assumed.append(f"{_SAME_PLACE_KM} km for the {in_one_place} links shorter than 1 km")
    return new_edges


def _great_circle_km(lon1: float, lat1: float, lon2: float, lat2: float) -> float:
    """Returns the distance between two points that are given in degrees, by the haversine formula."""
    lon1, lat1, lon2, lat2 = map(math.radians, (lon1, lat1, lon2, lat2))
    haversine = math.sin((lat2 - lat1) / 2) ** 2 + math.cos(lat1) * math.cos(lat2) * math.sin((lon2 - lon1) / 2) ** 2
    return 2 * _EARTH_RADIUS_KM * math.asin(min(math.sqrt(max(haversine, 0)), 1))


def _link_entries(
    edges: Sequence[RawEdge], names: Mapping[str, str], default_bps: float, assumed: list[str]
) -> tuple[LinkEntry, ...]:
    """Merges parallel edges. Two nodes get one entry if their two directions are alike, and else one-way entries."""
    edges_by_direction: dict[Ends, list[RawEdge]] = {}
    for edge in edges:
        edges_by_direction.setdefault((edge.source, edge.target), []).append(edge)
        if not edge.oneway:
            edges_by_direction.setdefault((edge.target, edge.source), []).append(edge)
    merged = {ends: _merge(parallel, default_bps) for ends, parallel in edges_by_direction.items()}

    entries: dict[Ends, LinkEntry] = {}
    for (source, target), values in merged.items():
        two_way = merged.get((target, source)) == values
        if two_way and (target, source) in entries:
            continue
        capacity_bps, delay_s, buffer = values
        entries[source, target] = LinkEntry(
            source=names[source],
            target=names[target],
            capacity_bps=capacity_bps,
            delay_s=delay_s,
            buffer=buffer,
            oneway=None if two_way else True,
        )
    if merged_pairs := {frozenset(ends) for ends, parallel in edges_by_direction.items() if len(parallel) > 1}:
        assumed.append(f"one link of the summed capacity, for the {len(merged_pairs)} pairs with parallel links")
    return tuple(entries.values())


def _merge(parallel: Sequence[RawEdge], default_bps: float) -> tuple[float | None, float | None, int | None]:
    """Returns the summed capacity, the least delay and the first buffer of the edges in one direction."""
    capacity_bps = parallel[0].capacity_bps
    if len(parallel) > 1:
        capacity_bps = sum(edge.capacity_bps or default_bps for edge in parallel)
    delay_s = min((edge.delay_s for edge in parallel if edge.delay_s is not None), default=None)
    return capacity_bps, delay_s, parallel[0].buffer

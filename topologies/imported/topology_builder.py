"""From a network as a file has it to a topology, with a note of each thing that had to be assumed."""

import math
import unicodedata
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace
from statistics import median_low

from netloop.topologies import limits, schema
from netloop.topologies.errors import InputError, quoted
from netloop.topologies.imported.raw_network import RawEdge, RawNetwork, RawNode
from netloop.topologies.network import Ends
from netloop.topologies.scenario import LinkEntry, NodeEntry, Topology
from netloop.topologies.units import LARGEST

_FIBRE_KM_A_SECOND = 200_000
_EARTH_KM = 6371
_LEAST_KM = 10  # between nodes in the same place


def tidied(
    raw: RawNetwork, topology: Topology, stated: Collection[str], assumed: list[str]
) -> tuple[Topology, dict[str, str]]:
    """`stated` are the keys that the user gave. It also gives each node's name, by its id."""
    limits.NODES.check(len(raw.nodes))
    assumed += raw.assumed
    names = _names(raw.nodes, assumed)
    for end in (end for edge in raw.edges for end in (edge.source, edge.target) if end not in names):
        raise InputError(f"a link ends at {quoted(end)}, and no node has that id. Add the node, or correct the link.")
    edges = [edge for edge in raw.edges if edge.source != edge.target]
    if not edges:
        mend = (
            "Give the network's file, and this one as traffic.file." if raw.demands else "Check that it is a network's."
        )
        raise InputError(f"there are no links in it. {mend}")
    if loops := len(raw.edges) - len(edges):
        assumed.append(f"no use for the {loops} links from a node to itself")
    if topology.uniform:
        edges = [replace(edge, capacity_bps=None, guessed_bps=None) for edge in edges]
    topology, edges = _with_capacities(topology, edges, "capacity" in stated, assumed)
    topology, edges = _with_delays(topology, edges, raw, "delay" in stated, assumed)
    links = tuple(
        replace(link, source=names[link.source], target=names[link.target])
        for link in _merged(edges, topology, assumed)
    )
    listed = tuple(NodeEntry(name=names[node.id], x=node.x, y=node.y) for node in raw.nodes)
    return replace(topology, links=links + topology.links, listed=listed + topology.listed), names


def _names(nodes: Sequence[RawNode], assumed: list[str]) -> dict[str, str]:
    def clean(text: str) -> str:
        return " ".join(
            "".join(c if c.isprintable() else " " for c in unicodedata.normalize("NFC", text[:200])).split()
        )

    for id, count in Counter(node.id for node in nodes).most_common(1):
        if count > 1:
            raise InputError(f"{count} nodes have the id {quoted(id)}. Give each its own.")
    labels = {node.id: clean(node.label) or clean(node.id) or "?" for node in nodes}
    counts, names = Counter(labels.values()), {}
    for id, label in labels.items():
        if counts[label] > 1:
            label = f"{label} ({clean(id)})"
            while counts[label]:
                label += "'"
            counts[label] = -1
        names[id] = label
    if repeated := sum(name != labels[id] for id, name in names.items()):
        assumed.append(f"names with the id added, for the {repeated} nodes whose labels repeat")
    if 0 < (empty := sum(not clean(node.label) for node in nodes)) < len(nodes):
        assumed.append(f"the id as the name of the {empty} nodes with no label")
    return names


def _with_capacities(
    topology: Topology, edges: list[RawEdge], stated: bool, assumed: list[str]
) -> tuple[Topology, list[RawEdge]]:
    if not stated and (guessed := sum(bool(edge.guessed_bps and not edge.capacity_bps) for edge in edges)):
        edges = [replace(edge, capacity_bps=edge.capacity_bps or edge.guessed_bps) for edge in edges]
        assumed.append(f"the largest module on offer, for the {guessed} links with no installed capacity")
    known = [edge.capacity_bps for edge in edges if edge.capacity_bps]
    if any(not 1e-6 <= capacity_bps <= LARGEST / len(edges) for capacity_bps in known):
        raise InputError("a link's capacity is out of all range. Check its unit.")
    if len(known) < len(edges):
        if known and not stated:
            topology = replace(topology, capacity_bps=median_low(known))
        why = ", the median of the rest," if known and not stated else ""
        assumed.append(
            f"capacity {_written(topology, 'capacity')}{why} for the {len(edges) - len(known)} links that state none"
        )
    return topology, edges


def _with_delays(
    topology: Topology, edges: list[RawEdge], raw: RawNetwork, stated: bool, assumed: list[str]
) -> tuple[Topology, list[RawEdge]]:
    places = {node.id: (node.x, node.y) for node in raw.nodes if node.x is not None and node.y is not None}
    if not raw.geographic or any(abs(x) > 360 or abs(y) > 90 for x, y in places.values()):
        places = {}
    timed, distances_km = [], []
    for edge in edges:
        km = edge.km
        if km is None and edge.source in places and edge.target in places:
            km = _great_circle_km(*places[edge.source], *places[edge.target])
        if edge.delay_s is None and km is not None and not stated:
            distances_km.append(km)
            edge = replace(edge, delay_s=(km if km >= 1 else _LEAST_KM) / _FIBRE_KM_A_SECOND)
        timed.append(edge if edge.delay_s is None else replace(edge, delay_s=round(edge.delay_s, 9)))
    if distances_km:
        assumed.append(f"delays from distance, at {_FIBRE_KM_A_SECOND:,} km/s, for {len(distances_km)} links")
    if short := sum(km < 1 for km in distances_km):
        assumed.append(f"{_LEAST_KM} km for the {short} links of no length")
    known = [edge.delay_s for edge in timed if edge.delay_s is not None]
    if len(known) < len(edges):
        if known and not stated:
            topology = replace(topology, delay_s=median_low(known))
        why = "that state none" if stated else "with no delay and no coordinates"
        assumed.append(f"delay {_written(topology, 'delay')} for the {len(edges) - len(known)} links {why}")
    return topology, timed


def _written(topology: Topology, key: str) -> object:
    return schema.write(replace(topology, links=(), listed=()))[key]


def _great_circle_km(x1: float, y1: float, x2: float, y2: float) -> float:
    x1, y1, x2, y2 = map(math.radians, (x1, y1, x2, y2))
    haversine = math.sin((y2 - y1) / 2) ** 2 + math.cos(y1) * math.cos(y2) * math.sin((x2 - x1) / 2) ** 2
    return 2 * _EARTH_KM * math.asin(min(math.sqrt(max(haversine, 0)), 1))


def _merged(edges: Sequence[RawEdge], topology: Topology, assumed: list[str]) -> list[LinkEntry]:
    """Parallel links add their capacities, and keep the least delay."""
    directions: dict[Ends, list[RawEdge]] = {}
    for edge in edges:
        for ends in [(edge.source, edge.target), (edge.target, edge.source)][: 2 - edge.oneway]:
            directions.setdefault(ends, []).append(edge)

    def entry(ends: Ends) -> LinkEntry:
        first, *others = parallel = directions[ends]
        capacity_bps = (
            sum(edge.capacity_bps or topology.capacity_bps for edge in parallel) if others else first.capacity_bps
        )
        delay_s = min((edge.delay_s for edge in parallel if edge.delay_s is not None), default=None)
        return LinkEntry(source="", target="", capacity_bps=capacity_bps, delay_s=delay_s, buffer=first.buffer)

    links: dict[Ends, LinkEntry] = {}
    for ends in directions:
        two_way = ends[::-1] in directions and entry(ends) == entry(ends[::-1])
        if not (two_way and ends[::-1] in links):
            links[ends] = replace(entry(ends), source=ends[0], target=ends[1], oneway=None if two_way else True)
    if joined := len({frozenset(ends) for ends, parallel in directions.items() if len(parallel) > 1}):
        assumed.append(f"one link of the summed capacity, for the {joined} pairs with parallel links")
    return list(links.values())

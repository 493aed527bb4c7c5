"""Builds a scenario's `Topology` from a `RawNetwork`.

It gives the nodes unique names, drops self-loops, fills in missing capacities and delays, and merges parallel links.
Each step adds what it had to assume to the notes.
"""

import unicodedata
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from statistics import median_low

from netloop.topologies import limits
from netloop.topologies.assumed_defaults import links_that_state_none
from netloop.topologies.buffers import StatedBuffer
from netloop.topologies.errors import InputError, counted, quoted
from netloop.topologies.imported.directions import with_directions
from netloop.topologies.imported.distances import with_delays_from_distance
from netloop.topologies.imported.raw_network import RawEdge, RawNetwork, RawNode
from netloop.topologies.network import Ends
from netloop.topologies.notes import Notes
from netloop.topologies.topology_table import LinkEntry, NodeEntry, Topology
from netloop.topologies.units import MAX_QUANTITY


def build_topology(
    raw: RawNetwork, topology: Topology, stated_keys: Collection[str], notes: Notes
) -> tuple[Topology, dict[str, str]]:
    """Returns `topology` with the raw network's links and nodes put before its own, and each node's name by its id.

    `stated_keys` are the keys that the user wrote in `[topology]`. A stated `capacity` or `delay` goes to the links
    that lack one, in place of an estimate. Raises InputError if the raw network has no links or is inconsistent.
    """
    limits.NODES.check(len(raw.nodes))
    names = _unique_names(raw.nodes, notes)
    _check_ends(raw.edges, names)
    edges = with_directions(_without_self_loops(raw, notes), topology.directed, notes)
    if topology.uniform:  # every link gets the default capacity, so the file's capacities are treated as missing
        edges = [replace(edge, capacity_bps=None, largest_module_bps=None) for edge in edges]
    topology, edges = _with_capacities(topology, edges, "capacity" in stated_keys, notes)
    if "delay" not in stated_keys:
        edges = with_delays_from_distance(edges, raw, notes)
    topology, edges = _with_delays(topology, edges, "delay" in stated_keys, notes)
    links = _link_entries(edges, names, topology.capacity_bps, notes)
    node_entries = tuple(NodeEntry(name=names[node.id], x=node.x, y=node.y) for node in raw.nodes)
    return replace(topology, links=links + topology.links, listed=node_entries + topology.listed), names


def _unique_names(nodes: Sequence[RawNode], notes: Notes) -> dict[str, str]:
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
        notes.assume_minor(f"names with the id added, for the {renamed:,} nodes whose labels repeat")
    unlabelled = sum(not _printable(node.label) for node in nodes)
    if 0 < unlabelled < len(nodes):
        notes.assume_minor(f"the id as the name of {counted(unlabelled, 'node')} with no label")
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


def _without_self_loops(raw: RawNetwork, notes: Notes) -> list[RawEdge]:
    """Returns the edges between two different nodes. Raises InputError if there are none."""
    edges = [edge for edge in raw.edges if edge.source != edge.target]
    if not edges and raw.demands:
        raise InputError("there are no links in it. Give the network's file, and this one as traffic.file.")
    if not edges:
        raise InputError("there are no links in it. Check that the file describes a network.")
    if loops := len(raw.edges) - len(edges):
        notes.assume_minor(f"no use for {counted(loops, 'link')} from a node to itself")
    return edges


def _with_capacities(
    topology: Topology, edges: list[RawEdge], default_is_stated: bool, notes: Notes
) -> tuple[Topology, list[RawEdge]]:
    """Estimates the missing capacities, unless the user stated a default capacity.

    An edge that has SNDlib modules gets the largest of them. For edges that still have no capacity, the returned
    topology's default is the median of the known capacities.
    """
    from_modules = sum(1 for edge in edges if edge.largest_module_bps and not edge.capacity_bps)
    if from_modules and not default_is_stated:
        edges = [replace(edge, capacity_bps=edge.capacity_bps or edge.largest_module_bps) for edge in edges]
        notes.assume(f"the largest module on offer, for {counted(from_modules, 'link')} with no installed capacity")
    known_bps = [edge.capacity_bps for edge in edges if edge.capacity_bps]
    # The upper bound leaves room for the sum of parallel links.
    if any(not 1e-6 <= capacity_bps <= MAX_QUANTITY / len(edges) for capacity_bps in known_bps):
        raise InputError("a link's capacity is out of all range. Check its unit.")
    unknown = len(edges) - len(known_bps)
    if unknown and not topology.capacity_trace:
        origin = ""
        if known_bps and not default_is_stated:
            topology = replace(topology, capacity_bps=median_low(known_bps))
            origin = ", the median of the rest,"
        notes.assume(f"capacity {topology.written_default('capacity')}{origin} for {links_that_state_none(unknown)}")
    return topology, edges


def _with_delays(
    topology: Topology, edges: list[RawEdge], default_is_stated: bool, notes: Notes
) -> tuple[Topology, list[RawEdge]]:
    """Rounds the delays to nanoseconds. Unless the user stated a default delay, it becomes their median."""
    edges = [edge if edge.delay_s is None else replace(edge, delay_s=round(edge.delay_s, 9)) for edge in edges]
    known_s = [edge.delay_s for edge in edges if edge.delay_s is not None]
    if unknown := len(edges) - len(known_s):
        if known_s and not default_is_stated:
            topology = replace(topology, delay_s=median_low(known_s))
        which = f"{counted(unknown, 'link')} with no delay and no coordinates"
        if default_is_stated:
            which = links_that_state_none(unknown)
        notes.assume(f"delay {topology.written_default('delay')} for {which}")
    return topology, edges


def _link_entries(
    edges: Sequence[RawEdge], names: Mapping[str, str], default_bps: float, notes: Notes
) -> tuple[LinkEntry, ...]:
    """Merges parallel edges. Two nodes get one entry if their two directions are alike, and else one-way entries."""
    edges_by_direction: dict[Ends, list[RawEdge]] = {}
    for edge in edges:
        edges_by_direction.setdefault((edge.source, edge.target), []).append(edge)
        if not edge.oneway:
            edges_by_direction.setdefault((edge.target, edge.source), []).append(edge)
    merged = {ends: _merge(parallel, default_bps) for ends, parallel in edges_by_direction.items()}

    weights = {ends: _least_weight(parallel, notes) for ends, parallel in edges_by_direction.items()}

    entries: dict[Ends, LinkEntry] = {}
    for (source, target), values in merged.items():
        two_way = merged.get((target, source)) == values
        if two_way and (target, source) in entries:
            continue
        capacity_bps, delay_s, buffer, loss = values
        weight = weights[source, target]
        return_weight = weights[target, source] if two_way else None
        entries[source, target] = LinkEntry(
            source=names[source],
            target=names[target],
            capacity_bps=capacity_bps,
            delay_s=delay_s,
            buffer=buffer,
            loss=loss,
            weight=weight,
            return_weight=None if return_weight == weight else return_weight,
            oneway=None if two_way else True,
        )
    if merged_pairs := {frozenset(ends) for ends, parallel in edges_by_direction.items() if len(parallel) > 1}:
        notes.assume(f"one link of the summed capacity, for {counted(len(merged_pairs), 'pair')} with parallel links")
    return tuple(entries.values())


def _least_weight(parallel: Sequence[RawEdge], notes: Notes) -> float | None:
    """Returns the least weight of one direction's edges, which keeps the length of every shortest path."""
    weights = {edge.weight for edge in parallel if edge.weight}
    if len(weights) > 1:
        notes.assume("the least weight, for parallel links whose weights differ")
    return min(weights, default=None)


def _merge(
    parallel: Sequence[RawEdge], default_bps: float
) -> tuple[float | None, float | None, StatedBuffer | None, float | None]:
    """Returns the summed capacity, the least delay, the first buffer and the mean loss of one direction's edges."""
    capacity_bps, loss = parallel[0].capacity_bps, parallel[0].loss
    if len(parallel) > 1:
        capacity_bps = sum(edge.capacity_bps or default_bps for edge in parallel)
        if any(edge.loss for edge in parallel):  # the edges share the traffic by their capacities
            lost_bps = sum((edge.loss or 0.0) * (edge.capacity_bps or default_bps) for edge in parallel)
            loss = round(lost_bps / capacity_bps, 12)
    delay_s = min((edge.delay_s for edge in parallel if edge.delay_s is not None), default=None)
    return capacity_bps, delay_s, parallel[0].buffer, loss

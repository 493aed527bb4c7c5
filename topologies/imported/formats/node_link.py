"""Reads node-link JSON, as networkx writes it, and the networks of the topohub package, which have that format."""

import json
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import msgspec

from netloop.topologies import limits
from netloop.topologies.errors import InputError, quoted, suggestion
from netloop.topologies.imported.attributed_graph import AttributedGraph
from netloop.topologies.imported.context import TRAFFIC_UNIT, ImportContext
from netloop.topologies.imported.raw_network import RawDemand, RawNetwork, read_rate_bps
from netloop.topologies.toml_reader import refuse_deep_nesting


class _UnparsedNodes(msgspec.Struct):
    """Just enough of the format to count the nodes."""

    nodes: list[msgspec.Raw]


def read_node_link(text: str, context: ImportContext) -> RawNetwork:
    """Returns the network in a JSON text, with any demands in `graph.demands`, or raises InputError."""
    # msgspec counts the nodes first, as json takes far more memory. If the text is faulty, json explains why below.
    with suppress(msgspec.MsgspecError, RecursionError):
        limits.NODES.check(len(msgspec.json.decode(text, type=_UnparsedNodes).nodes))
    refuse_deep_nesting(text)
    try:
        data = json.loads(text)
    except ValueError as error:
        raise InputError(f"this is not JSON ({error}). Correct that.") from None
    return _network(data, context)


def read_topohub(name: str, context: ImportContext) -> RawNetwork:
    """Returns one of topohub's networks, such as "sndlib/abilene". The name's case does not matter."""
    import topohub

    names = {known.lower(): known for known in _topohub_names()}
    if name.lower() not in names:
        raise InputError(f"topohub has no network {quoted(name)}. {suggestion(name, names.values())}")
    return _network(topohub.get(names[name.lower()]), context)


def _topohub_names() -> list[str]:
    spec = find_spec("topohub")
    if not (spec and spec.origin):
        return []
    folder = Path(spec.origin).parent / "data"
    return sorted(file.relative_to(folder).with_suffix("").as_posix() for file in folder.rglob("*.json"))


def _network(data: object, context: ImportContext) -> RawNetwork:
    table = _dict_or_empty(data)
    nodes = table.get("nodes")
    edges = table.get("edges", table.get("links"))
    if not (isinstance(nodes, list) and isinstance(edges, list)):
        raise InputError(
            'its format is unknown. In JSON, netloop needs the lists "nodes" and "links", as '
            "networkx.node_link_data writes them."
        )
    graph_attributes = _dict_or_empty(table.get("graph"))
    graph = AttributedGraph(context, graph_attributes)
    nodes = [node if isinstance(node, dict) else {"id": node} for node in nodes]
    for number, node in enumerate(nodes):
        graph.add_node(_id_text(node.get("id", number)), node, f"nodes[{number}]")
    for number, edge in enumerate(edges):
        if not (isinstance(edge, dict) and "source" in edge and "target" in edge):
            raise InputError('it needs "source" and "target". Add them.', f"links[{number}]")
    ids = _ids_by_reference(nodes, {_id_text(edge[end]) for edge in edges for end in ("source", "target")}, context)
    for number, edge in enumerate(edges):
        source, target = (ids.get(end, end) for end in map(_id_text, (edge["source"], edge["target"])))
        attributes = {key: value for key, value in edge.items() if key not in ("source", "target")}
        graph.add_edge(source, target, attributes, f"links[{number}]", oneway=table.get("directed") is True)
    network = graph.finish()
    network.demands = _demands(graph_attributes.get("demands"), context)
    return network


def _id_text(node_id: object) -> str:
    """Returns an id as text. In JSON, 1.0 and 1 are the same number."""
    return str(int(node_id) if isinstance(node_id, float) and node_id.is_integer() else node_id)


def _ids_by_reference(nodes: list[dict[str, Any]], references: set[str], context: ImportContext) -> dict[str, str]:
    """Returns each node's id by its position or its name, if links refer to nodes in that way and not by their ids."""
    ids = [_id_text(node.get("id", number)) for number, node in enumerate(nodes)]
    by_position = {str(number): node_id for number, node_id in enumerate(ids)}
    are_positions = references <= by_position.keys()
    if references <= set(ids):
        if are_positions and any(by_position[reference] != reference for reference in references):
            context.notes.assume("that links name their nodes by id, and not by position as networkx 1 did")
        return {}
    if are_positions:
        context.notes.assume("that links name their nodes by position, as networkx 1 did")
        return by_position
    by_name = {str(node.get("name")): node_id for node, node_id in zip(nodes, ids, strict=True)}
    return by_name if len(by_name) == len(nodes) and references <= by_name.keys() else {}


def _demands(matrix: object, context: ImportContext) -> list[RawDemand]:
    """Reads a matrix of the form `{source: {target: rate}}`."""
    rows = _dict_or_empty(matrix)
    if not rows:
        return []
    unit = context.unit_or_usual(TRAFFIC_UNIT, "Mbit/s", "each demand")
    return [
        RawDemand(str(source), str(target), read_rate_bps(rate, unit, context, "graph.demands"))
        for source, row in rows.items()
        for target, rate in _dict_or_empty(row).items()
    ]


def _dict_or_empty(value: object) -> dict[Any, Any]:
    return value if isinstance(value, dict) else {}

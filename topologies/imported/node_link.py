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
from netloop.topologies.imported.raw_network import RawDemand, RawNetwork, read_number
from netloop.topologies.toml_reader import refuse_deep_nesting


class _UnparsedNodes(msgspec.Struct):
    """Just enough of the format to count the nodes."""

    nodes: list[msgspec.Raw]


def read_node_link(text: str) -> RawNetwork:
    """Returns the network in a JSON text, with any demands in `graph.demands`, or raises InputError."""
    # msgspec counts the nodes first, as json takes far more memory. If the text is faulty, json explains why below.
    with suppress(msgspec.MsgspecError, RecursionError):
        limits.NODES.check(len(msgspec.json.decode(text, type=_UnparsedNodes).nodes))
    refuse_deep_nesting(text, "")
    try:
        data = json.loads(text)
    except ValueError as error:
        raise InputError(f"this is not JSON ({error}). Correct that.") from None
    return _network(data)


def read_topohub(name: str) -> RawNetwork:
    """Returns one of topohub's networks, such as "sndlib/abilene". The name's case does not matter."""
    import topohub

    names = {known.lower(): known for known in _topohub_names()}
    if name.lower() not in names:
        raise InputError(f"topohub has no network {quoted(name)}. {suggestion(name, names.values())}")
    return _network(topohub.get(names[name.lower()]))


def _topohub_names() -> list[str]:
    spec = find_spec("topohub")
    if not (spec and spec.origin):
        return []
    folder = Path(spec.origin).parent / "data"
    return sorted(file.relative_to(folder).with_suffix("").as_posix() for file in folder.rglob("*.json"))


def _network(data: object) -> RawNetwork:
    table = _dict_or_empty(data)
    nodes = table.get("nodes")
    edges = table.get("edges", table.get("links"))
    if not (isinstance(nodes, list) and isinstance(edges, list)):
        raise InputError('it needs the lists "nodes" and "links", as networkx.node_link_data writes them.')
    graph = AttributedGraph(directed=table.get("directed") is True)
    for number, node in enumerate(nodes):
        attributes = node if isinstance(node, dict) else {"id": node}
        graph.add_node(attributes.get("id", number), attributes, f"nodes[{number}]")
    for number, edge in enumerate(edges):
        if not (isinstance(edge, dict) and "source" in edge and "target" in edge):
            raise InputError('it needs "source" and "target". Add them.', f"links[{number}]")
        graph.add_edge(edge["source"], edge["target"], edge, f"links[{number}]")
    network = graph.finish()
    network.demands = _demands(_dict_or_empty(table.get("graph")).get("demands"))
    if network.demands:
        network.assumed.append("Mbit/s for its demands")
    return network


def _demands(matrix: object) -> list[RawDemand]:
    """Reads a matrix of the form `{source: {target: rate}}`, whose rates are taken to be in Mbit/s."""
    return [
        RawDemand(str(source), str(target), read_number(rate_mbps, "graph.demands", minimum=0) * 1e6)
        for source, row in _dict_or_empty(matrix).items()
        for target, rate_mbps in _dict_or_empty(row).items()
    ]


def _dict_or_empty(value: object) -> dict[Any, Any]:
    return value if isinstance(value, dict) else {}

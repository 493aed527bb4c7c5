"""Node-link JSON, topohub's networks, and networkx graphs."""

import json
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import msgspec

from netloop.topologies import limits
from netloop.topologies.errors import InputError, quoted, suggestion
from netloop.topologies.imported.raw_network import AttributedGraph, RawDemand, RawNetwork, finite
from netloop.topologies.toml_reader import refuse_deep_nesting


class _Outline(msgspec.Struct):
    nodes: list[msgspec.Raw]


def read_node_link(text: str) -> RawNetwork:
    with suppress(msgspec.MsgspecError, RecursionError):  # json says what is wrong, and takes far more memory
        limits.NODES.check(len(msgspec.json.decode(text, type=_Outline).nodes))
    refuse_deep_nesting(text, "")
    try:
        data = json.loads(text)
    except ValueError as error:
        raise InputError(f"this is not JSON ({error}). Correct that.") from None
    return _node_link(data)


def _node_link(data: Any) -> RawNetwork:
    nodes, edges = (data.get("nodes"), data.get("edges", data.get("links"))) if isinstance(data, dict) else (None, None)
    if not (isinstance(nodes, list) and isinstance(edges, list)):
        raise InputError('it needs the lists "nodes" and "links", as networkx.node_link_data writes them.')
    graph = AttributedGraph(directed=data.get("directed") is True)
    for number, node in enumerate(nodes):
        node = node if isinstance(node, dict) else {"id": node}
        graph.node(node.get("id", number), node, f"nodes[{number}]")
    for number, edge in enumerate(edges):
        if not (isinstance(edge, dict) and "source" in edge and "target" in edge):
            raise InputError('it needs "source" and "target". Add them.', f"links[{number}]")
        graph.edge(edge["source"], edge["target"], edge, f"links[{number}]")
    network, facts = graph.network(), data.get("graph")
    rows = facts.get("demands") if isinstance(facts, dict) else None
    for source, row in rows.items() if isinstance(rows, dict) else ():
        for target, rate in row.items() if isinstance(row, dict) else ():
            network.demands.append(RawDemand(str(source), str(target), finite(rate, "graph.demands", least=0) * 1e6))
    network.assumed += ["Mbit/s for its demands"] * bool(network.demands)
    return network


def topohub_names() -> list[str]:
    spec = find_spec("topohub")
    folder = Path(spec.origin).parent / "data" if spec and spec.origin else Path("/no-topohub")
    return sorted(file.relative_to(folder).with_suffix("").as_posix() for file in folder.rglob("*.json"))


def read_topohub(name: str) -> RawNetwork:
    import topohub

    names = {known.lower(): known for known in topohub_names()}
    if name.lower() not in names:
        raise InputError(f"topohub has no network {quoted(name)}. {suggestion(name, names.values())}")
    return _node_link(topohub.get(names[name.lower()]))


def read_networkx(given: Any) -> RawNetwork:
    graph = AttributedGraph(directed=given.is_directed())
    for node, attributes in given.nodes(data=True):
        graph.node(node, {**attributes, "label": str(node)}, f"node {quoted(str(node))}")
    for source, target, attributes in given.edges(data=True):
        graph.edge(source, target, attributes, f"edge {quoted([str(source), str(target)])}")
    return graph.network()

"""Reads a networkx graph that a Python program gives as its network."""

from typing import Any

from netloop.topologies.errors import quoted
from netloop.topologies.imported.attributed_graph import AttributedGraph
from netloop.topologies.imported.raw_network import RawNetwork


def read_networkx(networkx_graph: Any) -> RawNetwork:
    """Returns the graph's nodes and edges. Each node is named `str(node)`, whatever label it has."""
    graph = AttributedGraph(directed=networkx_graph.is_directed())
    for node, attributes in networkx_graph.nodes(data=True):
        graph.add_node(node, {**attributes, "label": str(node)}, f"node {quoted(str(node))}")
    for source, target, attributes in networkx_graph.edges(data=True):
        graph.add_edge(source, target, attributes, f"edge {quoted([str(source), str(target)])}")
    return graph.finish()

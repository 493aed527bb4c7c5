"""Reads a networkx graph that a Python program gives as its network."""

from typing import Any

from netloop.topologies.errors import quoted
from netloop.topologies.imported.attributed_graph import AttributedGraph
from netloop.topologies.imported.context import ImportContext
from netloop.topologies.imported.raw_network import RawNetwork


def read_networkx(networkx_graph: Any, context: ImportContext) -> RawNetwork:
    """Returns the graph's nodes and edges. Each node is named `str(node)`, whatever label it has."""
    graph = AttributedGraph(context, networkx_graph.graph)
    for node, attributes in networkx_graph.nodes(data=True):
        graph.add_node(node, {**attributes, "label": str(node)}, f"node {quoted(str(node))}")
    for source, target, attributes in networkx_graph.edges(data=True):
        place = f"edge {quoted([str(source), str(target)])}"
        graph.add_edge(source, target, attributes, place, oneway=networkx_graph.is_directed())
    return graph.finish()

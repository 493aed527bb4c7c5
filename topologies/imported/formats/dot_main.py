"""A program that parses the DOT on its standard input with Graphviz, and prints the graph as JSON."""

import json
import re
import sys
from collections.abc import Mapping
from typing import TypedDict

from netloop.topologies import limits
from netloop.topologies.errors import InputError

REFUSED = 2
"""The exit code for a graph that is past a limit. The last line of the standard error says which."""


class ParsedGraph(TypedDict):
    """A graph in which each node and edge has all its attributes, the defaults of its subgraph among them."""

    directed: bool
    attributes: dict[str, str]
    nodes: list[tuple[str, dict[str, str]]]
    edges: list[tuple[str, str, dict[str, str]]]


def parse(text: str) -> ParsedGraph:
    """Returns the first graph in the text. Raises InputError if it is past a limit."""
    import pygraphviz

    # The text has been decoded already, so pygraphviz must not see the charset that it names.
    graph = pygraphviz.AGraph().from_string(re.sub(r'\bcharset(?="?\s{0,9}=)', "stated_charset", text))
    limits.NODES.check(graph.number_of_nodes())
    return {
        "directed": graph.is_directed(),
        "attributes": _stated(graph.graph_attr),
        "nodes": [(str(node), _stated(node.attr.to_dict())) for node in graph.nodes_iter()],
        "edges": [(str(edge[0]), str(edge[1]), _stated(edge.attr.to_dict())) for edge in graph.edges_iter()],
    }


def _stated(attributes: Mapping[str, str]) -> dict[str, str]:
    return {key: value for key, value in attributes.items() if value}


if __name__ == "__main__":
    try:
        print(json.dumps(parse(sys.stdin.buffer.read().decode())))
    except InputError as error:
        print(error, file=sys.stderr)
        sys.exit(REFUSED)

"""Reads the edge list that networkx writes by default, whose lines are such as `a b {'capacity': 1e9}`."""

import ast
import re
import warnings

from netloop.topologies.errors import InputError, quoted
from netloop.topologies.imported.attributed_graph import AttributedGraph
from netloop.topologies.imported.context import ImportContext
from netloop.topologies.imported.formats.text_lines import content_lines
from netloop.topologies.imported.raw_network import RawNetwork

EDGE_LINE = re.compile(r"^([^\n{]{1,200}?)(?P<mark>[ \t,;])([^\n{]{1,200}?)(?P=mark)(\{(?:'.{0,5000})?\})$")


def read_edge_list(text: str, context: ImportContext) -> RawNetwork:
    """Returns the network in the text, or raises InputError."""
    graph = AttributedGraph(context)
    nodes = set()
    for place, line in content_lines(text):
        match = EDGE_LINE.fullmatch(line)
        attributes = _literal(match[4]) if match else None
        if not match or not isinstance(attributes, dict):
            raise InputError(f"{quoted(line)} does not fit. Write it as a b {{'capacity': '1Gbps'}}.", place)
        for node in match.group(1, 3):
            if node not in nodes:
                nodes.add(node)
                graph.add_node(node, {}, place)
        graph.add_edge(match[1], match[3], attributes, place, oneway=None)
    return graph.finish()


def _literal(text: str) -> object:
    """Returns the value of a Python literal, or None if the text is none."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.literal_eval(re.sub(r"\bnp\.(?:float|int)\d+\(", "(", text))  # as numpy 2 prints numbers
    except (ValueError, TypeError, SyntaxError, MemoryError, RecursionError):
        return None

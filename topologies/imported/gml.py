"""Reads GML, the format of the Internet Topology Zoo.

The parser is written here because networkx refuses most of the Zoo's files, for their parallel links and repeated
labels.
"""

import html
import re
from typing import Any

from netloop.topologies import limits
from netloop.topologies.errors import InputError, quoted
from netloop.topologies.imported.attributed_graph import AttributedGraph
from netloop.topologies.imported.raw_network import RawNetwork

# A string, a comment, a bracket, a word or number, or a quote that is never closed.
_TOKEN = re.compile(r'"[^"]*+"|#.*+|[][]|[^][\s"]++|"')
_KEY = re.compile(r"[^\W\d][\w.-]*")

# The content of one pair of brackets. Each item is a key, its value, and its line. A value is text, or more items.
_Items = list[tuple[str, Any, int]]


def read_gml(text: str) -> RawNetwork:
    """Returns the first graph in a GML text, or raises InputError."""
    graphs = [value for key, value, _ in _parse(text) if key == "graph" and isinstance(value, list)]
    if not graphs:
        raise InputError("there is no graph [ … ] in it. Check that it is GML.")
    graph = AttributedGraph(directed=_as_dict(graphs[0]).get("directed") == "1")
    for key, value, line in graphs[0]:
        place = f"line {line}"
        if key == "node":
            attributes = _attributes(key, value, place, required=("id",))
            graph.add_node(attributes["id"], attributes, place)
        elif key == "edge":
            attributes = _attributes(key, value, place, required=("source", "target"))
            graph.add_edge(attributes["source"], attributes["target"], attributes, place)
    return graph.finish()


def _attributes(kind: str, value: object, place: str, required: tuple[str, ...]) -> dict[str, Any]:
    """Returns the attributes of a node or an edge, and raises InputError if a required one is missing."""
    attributes = _as_dict(value) if isinstance(value, list) else {}
    for key in required:
        if not isinstance(attributes.get(key), str):
            raise InputError(f"this {kind} has no {key}. Add it.", place)
    return attributes


def _as_dict(items: _Items) -> dict[str, Any]:
    return {key: _as_dict(value) if isinstance(value, list) else value for key, value, _ in items}


def _parse(text: str) -> _Items:
    """Returns the items at the top level of the text, with all keys in lower case."""
    open_lists: list[_Items] = [[]]  # the top level, and then each bracket that is still open
    key = None  # the key whose value comes next
    line = 1
    previous_start = 0
    node_count = 0
    for match in _TOKEN.finditer(text):
        token = match[0]
        line += text.count("\n", previous_start, match.start())
        previous_start = match.start()
        if token[0] == "#":
            continue
        if key is None and token == "]" and len(open_lists) > 1:
            open_lists.pop()
        elif key is None and _KEY.fullmatch(token):
            key = token.lower()
        elif key is None or token in ("]", '"'):
            problem = f"{quoted(token)} is out of place. Check the quotes and brackets before it."
            raise InputError(problem, f"line {line}")
        elif token == "[":
            inner: _Items = []
            open_lists[-1].append((key, inner, line))
            open_lists.append(inner)
            if key == "node":
                node_count += 1
                limits.NODES.check(node_count)
            if len(open_lists) > limits.MAX_NESTING:
                raise limits.nesting_error(f"line {line}")
            key = None
        else:
            open_lists[-1].append((key, _unescape(token.strip('"')), line))
            key = None
    if key or len(open_lists) > 1:
        raise InputError("it ends before its last ]. It may have been cut short: fetch it again.")
    return open_lists[0]


def _unescape(text: str) -> str:
    """Replaces character entities, such as `&amp;` and `&#227;`."""
    return re.sub(r"&#?\w{1,10};", lambda entity: html.unescape(entity[0]), text) if "&" in text else text

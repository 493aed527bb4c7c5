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
from netloop.topologies.imported.context import ImportContext
from netloop.topologies.imported.directions import as_drawn
from netloop.topologies.imported.raw_network import RawNetwork

# A string, a comment, a bracket, a word or number, or a quote that is never closed.
_TOKEN = re.compile(r'"[^"]*+"|#.*+|[][]|[^][\s"]++|"')
_KEY = re.compile(r"[^\W\d][\w.-]*")

# The content of one pair of brackets. Each item is a key, its value, and its line. A value is text, or more items.
_Items = list[tuple[str, Any, int]]


def read_gml(text: str, context: ImportContext) -> RawNetwork:
    """Returns the first graph in a GML text, or raises InputError."""
    top_level = _parse(text)
    graphs = [value for key, value, _ in top_level if key.lower() == "graph" and isinstance(value, list)]
    if not graphs:
        raise InputError("there is no graph [ … ] in it. Check that it is GML.")
    settings = _as_dict([item for item in graphs[0] if not isinstance(item[1], list)])
    directed = _take(settings, "directed") == "1"
    from_yed = _take(_as_dict([item for item in top_level if isinstance(item[1], str)]), "creator") == "yFiles"
    graph = AttributedGraph(context, settings)
    for key, value, line in graphs[0]:
        place = f"line {line}"
        attributes = _as_dict(value) if isinstance(value, list) else {}
        drawing = _take(attributes, "graphics")
        drawing = drawing if isinstance(drawing, dict) else {}
        if key.lower() == "node":
            node_id = _take_required(attributes, "id", "node", place)
            if _take(attributes, "isgroup") != "1":  # yEd's frame around some nodes
                graph.add_node(node_id, attributes | {key: drawing[key] for key in "xyXY" if key in drawing}, place)
        elif key.lower() == "edge":
            source, target = (_take_required(attributes, end, "edge", place) for end in ("source", "target"))
            oneway = directed
            if directed and from_yed:  # yEd calls every graph directed, whatever was drawn
                at_source, at_target = (drawing.get(end, "none") != "none" for end in ("sourceArrow", "targetArrow"))
                source, target, oneway = as_drawn(source, target, at_source=at_source, at_target=at_target)
            if _take(attributes, "labelgraphics"):  # yEd has one of these for each label
                labels = [inner for name, inner, _ in value if name == "LabelGraphics" and isinstance(inner, list)]
                attributes["EdgeLabel"] = " ".join(str(_as_dict(label).get("text", "")) for label in labels)
                if attributes.get("label") and str(attributes["label"]) in attributes["EdgeLabel"]:
                    del attributes["label"]
            graph.add_edge(source, target, attributes, place, oneway=oneway)
    return graph.finish()


def _take(attributes: dict[str, Any], name: str) -> Any:
    """Removes the attribute with this name in any case, and returns its value, or None."""
    key = next((key for key in attributes if key.lower() == name), None)
    return None if key is None else attributes.pop(key)


def _take_required(attributes: dict[str, Any], name: str, kind: str, place: str) -> str:
    value = _take(attributes, name)
    if not isinstance(value, str):
        raise InputError(f"this {kind} has no {name}. Add it.", place)
    return value


def _as_dict(items: _Items) -> dict[str, Any]:
    return {key: _as_dict(value) if isinstance(value, list) else value for key, value, _ in items}


def _parse(text: str) -> _Items:
    """Returns the items at the top level of the text."""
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
            key = token
        elif key is None or token in ("]", '"'):
            problem = f"{quoted(token)} is out of place. Check the quotes and brackets before it."
            raise InputError(problem, f"line {line}")
        elif token == "[":
            inner: _Items = []
            open_lists[-1].append((key, inner, line))
            open_lists.append(inner)
            if key.lower() == "node":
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

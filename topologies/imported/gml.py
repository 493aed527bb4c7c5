"""GML. networkx refuses most of the Topology Zoo's files, for their parallel links and repeated labels."""

import html
import re
from typing import Any

from netloop.topologies import limits
from netloop.topologies.errors import InputError, quoted
from netloop.topologies.imported.raw_network import AttributedGraph, RawNetwork
from netloop.topologies.toml_reader import MOST_NESTING

_TOKEN = re.compile(r'"[^"]*+"|#.*+|[][]|[^][\s"]++|"')

Items = list[tuple[str, Any, int]]  # key, value, and line


def read_gml(text: str) -> RawNetwork:
    graphs = [value for key, value, _ in _parse(text) if key == "graph" and isinstance(value, list)]
    if not graphs:
        raise InputError("there is no graph [ … ] in it. Check that it is GML.")
    graph = AttributedGraph(directed=_table(graphs[0]).get("directed") == "1")
    for key, value, line in graphs[0]:
        if key in ("node", "edge"):
            table, place = _table(value) if isinstance(value, list) else {}, f"line {line}"
            for needed in ("id",) if key == "node" else ("source", "target"):
                if not isinstance(table.get(needed), str):
                    raise InputError(f"this {key} has no {needed}. Add it.", place)
            if key == "node":
                graph.node(table["id"], table, place)
            else:
                graph.edge(table["source"], table["target"], table, place)
    return graph.network()


def _table(items: Items) -> dict[str, Any]:
    return {key: _table(value) if isinstance(value, list) else value for key, value, _ in items}


def _parse(text: str) -> Items:
    lists: list[Items] = [[]]
    key, line, counted, nodes = None, 1, 0, 0
    for match in _TOKEN.finditer(text):
        token, line, counted = match[0], line + text.count("\n", counted, match.start()), match.start()
        if token[0] == "#":
            continue
        if key is None and token == "]" and len(lists) > 1:
            lists.pop()
        elif key is None and re.fullmatch(r"[^\W\d][\w.-]*", token):
            key = token.lower()
        elif key is None or token in ("]", '"'):
            raise InputError(
                f"{quoted(token)} is out of place. Check the quotes and brackets before it.", f"line {line}"
            )
        elif token == "[":
            lists[-1].append((key, inner := Items(), line))
            lists.append(inner)
            limits.NODES.check(nodes := nodes + (key == "node"))
            key = None
            if len(lists) > MOST_NESTING:
                raise InputError(f"is nested deeper than the limit of {MOST_NESTING}.", f"line {line}")
        else:
            lists[-1].append((key, _unescaped(token.strip('"')), line))
            key = None
    if key or len(lists) > 1:
        raise InputError("it ends before its last ]. It may have been cut short: fetch it again.")
    return lists[0]


def _unescaped(text: str) -> str:
    return re.sub(r"&#?\w{1,10};", lambda entity: html.unescape(entity[0]), text) if "&" in text else text

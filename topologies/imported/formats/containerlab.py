"""Reads a containerlab topology. A link's capacity and delay may be among its `vars` or `labels`."""

from typing import Any

import yaml

from netloop.topologies import limits
from netloop.topologies.errors import InputError, counted
from netloop.topologies.imported.attributed_graph import AttributedGraph
from netloop.topologies.imported.context import ImportContext
from netloop.topologies.imported.raw_network import RawNetwork

_OUTSIDE_THE_LAB = ("host", "mgmt-net", "macvlan")
_LINK_STRUCTURE = ("endpoints", "labels", "vars")
_MAX_YAML_EVENTS = 1_000_000  # keys, values and brackets


def read_containerlab(text: str, context: ImportContext) -> RawNetwork:
    """Returns the lab's nodes and the links between them, or raises InputError."""
    topology = _mapping(_mapping(_load(text)).get("topology"))
    nodes, links = topology.get("nodes"), topology.get("links") or []
    if not isinstance(nodes, dict) or not isinstance(links, list):
        raise InputError("its format is unknown. In YAML, netloop reads containerlab's topology.nodes and .links.")
    graph = AttributedGraph(context)
    for name in nodes:
        graph.add_node(name, {}, f"topology.nodes.{name}")
    leaving = 0
    for number, entry in enumerate(links):
        place = f"topology.links[{number}]"
        link = _mapping(entry)
        endpoints = link.get("endpoints")
        if endpoints is None and "endpoint" in link:  # a link to the host, a tunnel or a dummy
            leaving += 1
            continue
        if not isinstance(endpoints, list) or len(endpoints) != 2:
            raise InputError('it needs two endpoints, as in endpoints: ["a:eth1", "b:eth1"].', place)
        source, target = (_node_of(endpoint, place) for endpoint in endpoints)
        if any(end in _OUTSIDE_THE_LAB and end not in nodes for end in (source, target)):
            leaving += 1
            continue
        values = link | _mapping(link.get("labels")) | _mapping(link.get("vars"))
        attributes = {key: _shallow(value) for key, value in values.items() if key not in _LINK_STRUCTURE}
        graph.add_edge(source, target, attributes, place, oneway=False)
    if leaving:
        context.notes.assume(f"no use for {counted(leaving, 'link')} out of the lab")
    return graph.finish()


def _load(text: str) -> object:
    """Returns the YAML with every value as text, so that a node called `no` or `010` keeps its name."""
    try:
        depth = 0
        for count, event in enumerate(yaml.parse(text, yaml.CBaseLoader)):
            depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
            if depth > limits.MAX_NESTING:
                raise limits.nesting_error()
            if count > _MAX_YAML_EVENTS:
                raise InputError(f"is past the limit of {_MAX_YAML_EVENTS:,} items for YAML. Leave some out.")
        return yaml.load(text, yaml.CBaseLoader)
    except yaml.MarkedYAMLError as error:
        place = f"line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(f"this is not YAML ({error.problem}). Correct that.", place) from None
    except yaml.YAMLError:
        raise InputError("this is not YAML, as it has control characters. Remove them.") from None


def _mapping(value: object) -> dict[str, Any]:
    """Returns a mapping with what it merges in by `<<`, or an empty one for any other value."""
    if not isinstance(value, dict):
        return {}
    merged = value.get("<<")
    result: dict[str, Any] = {}
    for part in reversed(merged) if isinstance(merged, list) else [merged]:  # the first of several counts
        if isinstance(part, dict):
            result |= part
    return {key: item for key, item in (result | value).items() if key != "<<"}


def _shallow(value: object) -> object:
    """Returns a value without what is nested deeply in it, which YAML's aliases can make vast.

    A list with one value for each end becomes that value, if they are the same.
    """
    if isinstance(value, dict):
        return {key: item for key, item in value.items() if isinstance(item, str)}
    if isinstance(value, list):
        return " and ".join(dict.fromkeys(item for item in value[:2] if isinstance(item, str)))
    return value


def _node_of(endpoint: object, place: str) -> str:
    """Returns the node of an endpoint, which is written as "node:interface" or as a mapping."""
    node = endpoint.partition(":")[0] if isinstance(endpoint, str) else _mapping(endpoint).get("node")
    if not isinstance(node, str):
        raise InputError("an endpoint has no node. Add it.", place)
    return node

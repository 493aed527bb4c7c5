"""Reads GraphML, as the Internet Topology Zoo, networkx, Gephi and yEd write it."""

from collections.abc import Iterable
from xml.etree.ElementTree import Element

from netloop.topologies.errors import InputError, counted
from netloop.topologies.imported.attributed_graph import AttributedGraph
from netloop.topologies.imported.context import ImportContext
from netloop.topologies.imported.directions import as_drawn
from netloop.topologies.imported.raw_network import RawNetwork

_EDGE_STRUCTURE = ("source", "target", "directed", "sourceport", "targetport")


def read_graphml(root: Element, context: ImportContext) -> RawNetwork:
    """Returns the nodes and edges under a `<graphml>` element. Raises InputError if a value cannot be read."""
    keys = {key.get("id"): key for key in root.iter("key")}  # each <key> declares an attribute's name and default
    defaults = {tag: _defaults(keys.values(), (tag, "all")) for tag in ("node", "edge")}
    defaults["graph"] = _defaults(keys.values(), ("graph",))  # a default for "all" has reached each edge already

    def attributes(element: Element) -> dict[str, str]:
        values = dict(defaults[element.tag])
        for data in element.findall("data"):
            if len(data) == 0:  # data with elements inside is a drawing
                values[keys.get(data.get("key"), data).get("attr.name") or data.get("key", "")] = _text(data)
        return values

    if root.find(".//hyperedge") is not None:
        raise InputError("it has a hyperedge, but a link joins just two nodes. Put a node in its place.")
    top_graph = root.find("graph")
    graph = AttributedGraph(context, None if top_graph is None else attributes(top_graph))
    linked = {edge.get(end) for edge in root.iter("edge") for end in ("source", "target")}
    groups = {node for node in root.iter("node") if node.find("graph") is not None and node.get("id") not in linked}
    if groups:
        context.notes.assume_minor(f"no use for {counted(len(groups), 'group')} of nodes")
    for node in root.iter("node"):
        if node not in groups:
            graph.add_node(node.get("id"), _yed_node(node) | attributes(node), f"node {node.get('id')}")

    # A graph inside a node has its own default direction, and its edges come later here, so they take that.
    directed = {
        edge: inner.get("edgedefault") == "directed" for inner in root.iter("graph") for edge in inner.iter("edge")
    }
    for number, edge in enumerate(root.iter("edge"), start=1):
        source, target, oneway = _direction(edge, directed.get(edge, False))
        yed_label = " ".join(map(_text, edge.iterfind("data//EdgeLabel")))
        inline = {name: value for name, value in edge.attrib.items() if name not in _EDGE_STRUCTURE}
        values = {"EdgeLabel": yed_label} | inline | attributes(edge)
        graph.add_edge(source, target, values, f"edge {number}", oneway=oneway)
    return graph.finish()


def _text(element: Element) -> str:
    return (element.text or "").strip()


def _defaults(keys: Iterable[Element], domains: tuple[str, ...]) -> dict[str, str]:
    """Returns the default values that the `<key>` elements declare for any of `domains`, by attribute name."""
    return {
        key.get("attr.name") or key.get("id", ""): default
        for key in keys
        if key.get("for", "all") in domains and (default := key.findtext("default", "").strip())
    }


def _yed_node(node: Element) -> dict[str, str]:
    """Returns the first label with which yEd draws a node, if there is one."""
    labels = filter(None, map(_text, node.iterfind("data//NodeLabel")))
    return {"label": next(labels, "")}


def _direction(edge: Element, directed_by_default: bool) -> tuple[str, str, bool]:
    """Returns the edge's ends, and whether it runs one way."""
    source, target = edge.get("source", ""), edge.get("target", "")
    if stated := edge.get("directed"):
        return source, target, stated.lower() in ("true", "1")
    arrows = edge.find("data//Arrows")
    if arrows is not None and directed_by_default:  # yEd calls every graph directed, whatever was drawn
        at_source, at_target = (arrows.get(end, "none") != "none" for end in ("source", "target"))
        return as_drawn(source, target, at_source=at_source, at_target=at_target)
    return source, target, directed_by_default

"""Reads GraphML, as the Internet Topology Zoo, networkx and yEd write it."""

from collections.abc import Iterable
from xml.etree.ElementTree import Element

from netloop.topologies.imported.attributed_graph import AttributedGraph
from netloop.topologies.imported.raw_network import RawNetwork


def read_graphml(root: Element) -> RawNetwork:
    """Returns the nodes and edges under a `<graphml>` element. Raises InputError if a value cannot be read."""
    keys = {key.get("id"): key for key in root.iter("key")}  # each <key> declares an attribute's name and default
    defaults = {tag: _defaults(keys.values(), tag) for tag in ("node", "edge")}

    def attributes(element: Element) -> dict[str, str | None]:
        yed_label = element.findtext("data//NodeLabel")
        values = {"label": yed_label} | defaults[element.tag]
        for data in element.findall("data"):
            declaration = keys.get(data.get("key"), data)
            name = declaration.get("attr.name") or data.get("key", "")
            values[name] = (data.text or "").strip()
        return values

    graph = AttributedGraph(directed=any(child.get("edgedefault") == "directed" for child in root.findall("graph")))
    for node in root.iter("node"):
        graph.add_node(node.get("id"), attributes(node), f"node {node.get('id')}")
    for number, edge in enumerate(root.iter("edge"), start=1):
        graph.add_edge(edge.get("source"), edge.get("target"), attributes(edge), f"edge {number}")
    return graph.finish()


def _defaults(keys: Iterable[Element], tag: str) -> dict[str, str | None]:
    """Returns the default values that the `<key>` elements declare for nodes or for edges, by attribute name."""
    return {
        key.get("attr.name", ""): key.findtext("default")
        for key in keys
        if key.get("for") in (tag, "all") and key.findtext("default")
    }

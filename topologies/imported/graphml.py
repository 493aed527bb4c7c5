"""GraphML, and SNDlib's XML. Entities are never expanded."""

import io
from collections import Counter
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from netloop.topologies import limits
from netloop.topologies.errors import InputError
from netloop.topologies.imported.raw_network import AttributedGraph, RawDemand, RawEdge, RawNetwork, RawNode, finite
from netloop.topologies.imported.sndlib import sndlib_unit_bps
from netloop.topologies.toml_reader import MOST_NESTING

_LIMITS = {"node": limits.NODES, "demand": limits.DEMANDS}


def read_xml(text: str) -> RawNetwork:
    root = _parse(text)
    if root.tag not in ("graphml", "network"):
        raise InputError("this XML is neither GraphML nor an SNDlib network. Convert it to one of those.")
    return _graphml(root) if root.tag == "graphml" else _sndlib(root)


def _parse(text: str) -> Element:
    depth, tags = 0, Counter[str]()
    try:
        for event, element in iterparse(io.StringIO(text.lstrip()), ("start", "end")):
            element.tag = element.tag.rpartition("}")[2]
            if (depth := depth + (1 if event == "start" else -1)) > MOST_NESTING:
                raise InputError(f"is nested deeper than the limit of {MOST_NESTING}.")
            if event == "start" and (limit := _LIMITS.get(element.tag)):
                tags[element.tag] += 1
                limit.check(tags[element.tag])
    except DefusedXmlException:
        raise InputError("it declares XML entities, which are never expanded. Remove its DOCTYPE.") from None
    except ParseError as error:
        raise InputError(f"this is not well-formed XML ({error}). Correct that, or fetch it again.") from None
    root: Element = element
    return root


def _graphml(root: Element) -> RawNetwork:
    keys = {key.get("id"): key for key in root.iter("key")}
    defaults = {
        kind: {
            key.get("attr.name", ""): key.findtext("default")
            for key in keys.values()
            if key.get("for") in (kind, "all") and key.findtext("default")
        }
        for kind in ("node", "edge")
    }

    def attributes(element: Element) -> dict[str, str | None]:
        found = {"label": element.findtext("data//NodeLabel")} | defaults[element.tag]  # where yEd keeps a name
        for data in element.findall("data"):
            found[keys.get(data.get("key"), data).get("attr.name") or data.get("key", "")] = (data.text or "").strip()
        return found

    graph = AttributedGraph(directed=any(found.get("edgedefault") == "directed" for found in root.findall("graph")))
    for node in root.iter("node"):
        graph.node(node.get("id"), attributes(node), f"node {node.get('id')}")
    for number, edge in enumerate(root.iter("edge"), start=1):
        graph.edge(edge.get("source"), edge.get("target"), attributes(edge), f"edge {number}")
    return graph.network()


def _sndlib(root: Element) -> RawNetwork:
    network = RawNetwork(geographic=root.find(".//nodes[@coordinatesType='geographical']") is not None)
    unit_bps = sndlib_unit_bps(root.findtext("meta/unit"), network)

    def ends(element: Element) -> tuple[str, str]:
        return element.findtext("source", "").strip(), element.findtext("target", "").strip()

    def rates_bps(element: Element, path: str) -> list[float]:
        place = f"{element.tag} {element.get('id')}"
        return [finite(found.text, place, least=0) * unit_bps for found in element.findall(path)]

    for node in root.iter("node"):
        x, y = (node.findtext(f"coordinates/{axis}") for axis in "xy")
        place = f"node {node.get('id')}"
        network.nodes.append(
            RawNode(node.get("id", ""), "", *((finite(x, place), finite(y, place)) if x and y else ()))
        )
    for link in root.iterfind(".//links/link"):
        installed, offered = rates_bps(link, "preInstalledModule/capacity"), rates_bps(link, ".//addModule/capacity")
        network.edges.append(RawEdge(*ends(link), sum(installed) or None, guessed_bps=max(offered, default=None)))
    network.demands = [
        RawDemand(*ends(demand), sum(rates_bps(demand, "demandValue"))) for demand in root.iter("demand")
    ]
    return network

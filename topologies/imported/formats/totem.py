"""Reads the XML of the TOTEM toolbox, in which GEANT's traffic of 2005 was published: a domain, or one matrix."""

from xml.etree.ElementTree import Element

from netloop.topologies.errors import InputError
from netloop.topologies.imported.attributed_graph import AttributedGraph
from netloop.topologies.imported.context import TRAFFIC_UNIT, ImportContext
from netloop.topologies.imported.raw_network import RawDemand, RawNetwork, read_rate_bps


def read_totem_domain(root: Element, context: ImportContext) -> RawNetwork:
    """Returns the nodes and directed links under a `<domain>` element, or raises InputError."""
    units = {f"{quantity} unit": unit for quantity, unit in _units(root).items()}
    graph = AttributedGraph(context, units, usual_units={"capacity": "kbit/s", "delay": "ms"})
    for node in root.iterfind("topology/nodes/node"):
        location = node.find("location")
        graph.add_node(node.get("id"), {} if location is None else location.attrib, f"node {node.get('id')}")
    igp_links = {link.get("id"): link for link in root.iterfind("igp/igp-links/link")}
    for link in root.iterfind("topology/links/link"):
        place = f"link {link.get('id')}"
        source, target = link.find("from"), link.find("to")
        if source is None or target is None:
            raise InputError("it needs <from> and <to>. Add them.", place)
        igp_link = igp_links.get(link.get("id"), link)
        attributes = {
            "bandwidth": link.findtext("bw") or igp_link.findtext("static/mbw") or igp_link.findtext("static/te/mbw"),
            "delay": link.findtext("delay"),
            "metric": igp_link.findtext("static/metric"),
        }
        graph.add_edge(source.get("node"), target.get("node"), attributes, place, oneway=True)
    return graph.finish()


def read_totem_matrix(root: Element, context: ImportContext) -> RawNetwork:
    """Returns the demands under a `<TrafficMatrixFile>` or `<IntraTM>` element, or raises InputError."""
    if len(list(root.iter("IntraTM"))) != 1:
        raise InputError("it needs exactly one <IntraTM>. Give a file for each matrix, as in day/*.xml.")
    unit = _units(root).get("bandwidth") or context.unit_or_usual(TRAFFIC_UNIT, "kbit/s", "each demand")
    network = RawNetwork()
    for source in root.iter("src"):
        for target in source.iterfind("dst"):
            ends = source.get("id", ""), target.get("id", "")
            rate_bps = read_rate_bps(target.text, unit, context, f"src {ends[0]}, dst {ends[1]}")
            network.demands.append(RawDemand(*ends, rate_bps))
    return network


def _units(root: Element) -> dict[str, str]:
    """Returns the units that the file names, by "bandwidth" and "delay"."""
    return {unit.get("type", ""): unit.get("value", "") for unit in root.iterfind("info/units/unit")}

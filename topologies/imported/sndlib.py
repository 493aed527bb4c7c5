"""Reads SNDlib's networks and demands, in its native text format and in its XML.

An SNDlib link has a pre-installed capacity, which may be zero, and a list of modules of capacity that could be added.
"""

import re
from xml.etree.ElementTree import Element

from netloop.topologies.errors import InputError, quoted
from netloop.topologies.imported.raw_network import RawDemand, RawEdge, RawNetwork, RawNode, read_number
from netloop.topologies.imported.text_lines import content_lines, refuse_too_many

_UNITS_BPS = {"BITPERSEC": 1.0, "KBITPERSEC": 1e3, "MBITPERSEC": 1e6, "GBITPERSEC": 1e9}
_MIN_FIELDS = {"NODES": 1, "LINKS": 4, "DEMANDS": 5}  # for a line of each section that is read


def read_sndlib_native(text: str) -> RawNetwork:
    """Returns the NODES, LINKS and DEMANDS sections of a native file, or raises InputError. It skips other sections."""
    network = RawNetwork(geographic=True)
    unit_line = re.search(r"^[ \t]*unit[ \t]*=(.*)", text, re.MULTILINE)
    unit_bps = _unit_bps(unit_line[1] if unit_line else None, network.assumed)
    section = ""
    for place, line in content_lines(text):
        fields = line.replace("(", " ").replace(")", " ").split()
        if re.fullmatch(r"[A-Z_]+\s*\(", line) and not section:
            section = fields[0]
        elif not fields:
            # A lone bracket ends a section. ADMISSIBLE_PATHS has such lines inside it, so it runs to the file's end.
            if section != "ADMISSIBLE_PATHS":
                section = ""
        elif section in _MIN_FIELDS:
            lacks_one_coordinate = section == "NODES" and len(fields) == 2
            if len(fields) < _MIN_FIELDS[section] or lacks_one_coordinate:
                raise InputError(f"{quoted(line)} has too few fields for {section}. Complete it.", place)
            _add_native_line(network, section, fields, unit_bps, place)
            refuse_too_many(network)
    if section in _MIN_FIELDS:
        raise InputError(f"it ends inside {section}. It may have been cut short: fetch it again.")
    return network


def _add_native_line(network: RawNetwork, section: str, fields: list[str], unit_bps: float, place: str) -> None:
    if section == "NODES":  # id ( longitude latitude )
        coordinates = [read_number(field, place) for field in fields[1:3]]
        network.nodes.append(RawNode(fields[0], "", *coordinates))
    elif section == "LINKS":  # id ( source target ) capacity, three costs, ( capacity and cost of each module )
        installed_bps = read_number(fields[3], place, minimum=0) * unit_bps
        modules_bps = [read_number(field, place, minimum=0) * unit_bps for field in fields[7::2]]
        network.edges.append(_edge(fields[1], fields[2], installed_bps, modules_bps))
    else:  # id ( source target ) routing_unit value max_path_length
        rate_bps = read_number(fields[4], place, minimum=0) * unit_bps
        network.demands.append(RawDemand(fields[1], fields[2], rate_bps))


def read_sndlib_xml(root: Element) -> RawNetwork:
    """Returns the nodes, links and demands under a `<network>` element, or raises InputError."""
    network = RawNetwork(geographic=root.find(".//nodes[@coordinatesType='geographical']") is not None)
    unit_bps = _unit_bps(root.findtext("meta/unit"), network.assumed)

    def ends(element: Element) -> tuple[str, str]:
        return element.findtext("source", "").strip(), element.findtext("target", "").strip()

    def rates_bps(element: Element, path: str) -> list[float]:
        place = f"{element.tag} {element.get('id')}"
        return [read_number(child.text, place, minimum=0) * unit_bps for child in element.findall(path)]

    network.nodes = [_xml_node(node) for node in root.iter("node")]
    for link in root.iterfind(".//links/link"):
        installed_bps = sum(rates_bps(link, "preInstalledModule/capacity"))
        modules_bps = rates_bps(link, ".//addModule/capacity")
        network.edges.append(_edge(*ends(link), installed_bps, modules_bps))
    for demand in root.iter("demand"):
        network.demands.append(RawDemand(*ends(demand), sum(rates_bps(demand, "demandValue"))))
    return network


def _xml_node(node: Element) -> RawNode:
    x, y = node.findtext("coordinates/x"), node.findtext("coordinates/y")
    if not (x and y):
        return RawNode(node.get("id", ""))
    place = f"node {node.get('id')}"
    return RawNode(node.get("id", ""), x=read_number(x, place), y=read_number(y, place))


def _edge(source: str, target: str, installed_bps: float, modules_bps: list[float]) -> RawEdge:
    return RawEdge(source, target, installed_bps or None, largest_module_bps=max(modules_bps, default=None))


def _unit_bps(unit: str | None, assumed: list[str]) -> float:
    """Returns the size of the file's unit of rate. If the unit is missing or unknown, it assumes Mbit/s."""
    name = (unit or "").strip().upper()
    if name in _UNITS_BPS:
        return _UNITS_BPS[name]
    assumed.append("Mbit/s, as the file names no unit of rate")
    return 1e6

"""Reads SNDlib's networks and demands, in its native text format and in its XML.

An SNDlib link has a pre-installed capacity, which may be zero, and a list of modules of capacity that could be added.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from xml.etree.ElementTree import Element

from netloop.topologies import limits
from netloop.topologies.errors import InputError, quoted
from netloop.topologies.imported.context import CAPACITY_UNIT, TRAFFIC_UNIT, ImportContext
from netloop.topologies.imported.formats.text_lines import content_lines
from netloop.topologies.imported.quantities import is_missing
from netloop.topologies.imported.raw_network import RawDemand, RawEdge, RawNetwork, RawNode, read_number, read_rate_bps

_UNITS = {"BITPERSEC": "bit/s", "KBITPERSEC": "kbit/s", "MBITPERSEC": "Mbit/s", "GBITPERSEC": "Gbit/s"}
_MIN_FIELDS = {"NODES": 1, "LINKS": 4, "DEMANDS": 5}  # for a line of each section that is read


@dataclass(frozen=True)
class _Rates:
    """Reads a file's rates in the unit that it names, or else in the scenario's, or else in Mbit/s."""

    unit_name: str | None
    context: ImportContext

    def capacity_bps(self, value: object, place: str) -> float:
        return read_rate_bps(value, self._unit(CAPACITY_UNIT, "each capacity"), self.context, place)

    def demand_bps(self, value: object, place: str) -> float:
        return read_rate_bps(value, self._unit(TRAFFIC_UNIT, "each demand"), self.context, place)

    def _unit(self, key: str, what: str) -> str:
        return _UNITS.get((self.unit_name or "").strip().upper()) or self.context.unit_or_usual(key, "Mbit/s", what)


def read_sndlib_native(text: str, context: ImportContext) -> RawNetwork:
    """Returns the NODES, LINKS and DEMANDS sections of a native file, or raises InputError. It skips other sections."""
    network = RawNetwork(geographic=True)
    unit_line = re.search(r"^[ \t]*unit[ \t]*=(.*)", text, re.MULTILINE)
    rates = _Rates(unit_line[1] if unit_line else None, context)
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
            _add_native_line(network, section, fields, rates, place)
            limits.NODES.check(len(network.nodes))
            limits.DEMANDS.check(len(network.demands))
    if section in _MIN_FIELDS:
        raise InputError(f"it ends inside {section}. It may have been cut short: fetch it again.")
    return network


def _add_native_line(network: RawNetwork, section: str, fields: list[str], rates: _Rates, place: str) -> None:
    if section == "NODES":  # id ( longitude latitude )
        network.nodes.append(_node(fields[0], fields[1:3], place))
    elif section == "LINKS":  # id ( source target ) capacity, three costs, ( capacity and cost of each module )
        installed_bps = rates.capacity_bps(fields[3], place)
        modules_bps = [rates.capacity_bps(field, place) for field in fields[7::2]]
        network.edges.append(_edge(fields[1], fields[2], installed_bps, modules_bps))
    else:  # id ( source target ) routing_unit value max_path_length
        rate_bps = rates.demand_bps(fields[4], place)
        network.demands.append(RawDemand(fields[1], fields[2], rate_bps))


def read_sndlib_xml(root: Element, context: ImportContext) -> RawNetwork:
    """Returns the nodes, links and demands under a `<network>` element, or raises InputError."""
    network = RawNetwork(geographic=root.find(".//nodes[@coordinatesType='geographical']") is not None)
    rates = _Rates(root.findtext("meta/unit"), context)

    def ends(element: Element) -> tuple[str, str]:
        return element.findtext("source", "").strip(), element.findtext("target", "").strip()

    def capacities_bps(link: Element, path: str) -> list[float]:
        return [rates.capacity_bps(child.text, f"link {link.get('id')}") for child in link.findall(path)]

    network.nodes = [
        _node(node.get("id", ""), [node.findtext(f"coordinates/{axis}") for axis in "xy"], f"node {node.get('id')}")
        for node in root.iter("node")
    ]
    for link in root.iterfind(".//links/link"):
        installed_bps = sum(capacities_bps(link, "preInstalledModule/capacity"))
        modules_bps = capacities_bps(link, ".//addModule/capacity")
        network.edges.append(_edge(*ends(link), installed_bps, modules_bps))
    for demand in root.iter("demand"):
        rate_bps = rates.demand_bps(demand.findtext("demandValue"), f"demand {demand.get('id')}")
        network.demands.append(RawDemand(*ends(demand), rate_bps))
    return network


def _node(node_id: str, coordinates: Sequence[str | None], place: str) -> RawNode:
    if any(map(is_missing, coordinates)):
        return RawNode(node_id)
    return RawNode(node_id, "", *(read_number(coordinate, place) for coordinate in coordinates))


def _edge(source: str, target: str, installed_bps: float, modules_bps: list[float]) -> RawEdge:
    return RawEdge(
        source, target, installed_bps or None, largest_module_bps=max(modules_bps, default=0) or None, oneway=None
    )

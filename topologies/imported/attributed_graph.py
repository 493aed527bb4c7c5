"""Interprets the named attributes of nodes and edges, which GML, GraphML, node-link JSON and networkx all have."""

import re
from collections.abc import Mapping
from typing import Any

from netloop.topologies.errors import InputError
from netloop.topologies.imported.raw_network import RawEdge, RawNetwork, RawNode, read_number
from netloop.topologies.imported.speed_labels import speed_in_label
from netloop.topologies.units import Rate, Time

_PACKET_BITS = 4000  # a rate in packets a second is converted with the default packet size of 500 bytes


class AttributedGraph:
    """Builds a RawNetwork from nodes and edges with attributes. The case of an attribute's name does not matter."""

    def __init__(self, *, directed: bool) -> None:
        self._network = RawNetwork()
        self._directed = directed
        self._capacities_from_labels = 0
        self._capacities_without_unit = 0

    def add_node(self, node_id: object, attributes: Mapping[str, Any], place: str) -> None:
        """Adds a node with its label and position. Raises InputError at `place` if a coordinate is no number."""
        attributes = _normalised(attributes)
        x, y = self._position(attributes, place)
        label = _first_stated(attributes, "label", "name") or ""
        self._network.nodes.append(RawNode(str(node_id), str(label), x, y))

    def add_edge(self, source: object, target: object, attributes: Mapping[str, Any], place: str) -> None:
        """Adds an edge between two node ids. Raises InputError at `place` if one of its values cannot be read."""
        attributes = _normalised(attributes)
        delay = _first_stated(attributes, "delay", "delay_s", "latency")
        distance = _first_stated(attributes, "dist", "km", "distance", "length")
        buffer = _first_stated(attributes, "buffer")
        edge = RawEdge(
            str(source),
            str(target),
            capacity_bps=self._capacity_bps(attributes, place),
            delay_s=None if delay is None else _read_quantity(delay, Time(), place),
            # There is no Unit for distances. Time reads the bare number that is left without the "km".
            km=None if distance is None else _read_quantity(str(distance).removesuffix("km"), Time(), place),
            buffer=None if buffer is None else int(read_number(buffer, place, minimum=1)),
            oneway=self._directed,
        )
        self._network.edges.append(edge)

    def finish(self) -> RawNetwork:
        """Returns the network, with notes of what was assumed about its capacities. Call it once, at the end."""
        if self._capacities_from_labels:
            self._network.assumed.append(f"the speeds of {self._capacities_from_labels} links from their labels")
        if self._capacities_without_unit:
            self._network.assumed.append(f"bit/s for the {self._capacities_without_unit} capacities with no unit")
        return self._network

    def _position(self, attributes: Mapping[str, Any], place: str) -> tuple[float, float] | tuple[None, None]:
        """Returns the longitude and latitude, or else `pos`, or else the x and y at which the node is drawn."""
        longitude = _first_stated(attributes, "longitude", "lon", "lng")
        position = attributes.get("pos")
        if longitude is not None:
            self._network.geographic = True
            position = longitude, _first_stated(attributes, "latitude", "lat")
        if not isinstance(position, list | tuple) or len(position) < 2:
            graphics = attributes.get("graphics")  # where GML keeps a drawing
            drawing = _normalised(graphics) if isinstance(graphics, dict) else attributes
            position = drawing.get("x"), drawing.get("y")
        if any(coordinate in (None, "") for coordinate in position):
            return None, None
        return read_number(position[0], place), read_number(position[1], place)

    def _capacity_bps(self, attributes: Mapping[str, Any], place: str) -> float | None:
        """Returns the stated capacity. If that is missing or zero, returns any speed that a label gives."""
        stated = _first_stated(attributes, "capacity", "capacity_bps", "linkspeedraw", "bandwidth", "speed")
        if stated is not None:
            known_to_be_bps = "linkspeedraw" in attributes or "capacity_bps" in attributes
            if not known_to_be_bps and _is_bare_number(stated):
                self._capacities_without_unit += 1
            if capacity_bps := _read_quantity(stated, Rate(), place):
                return capacity_bps
        for key in ("linklabel", "linktype", "linknote", "label"):
            if speed_bps := speed_in_label(str(attributes.get(key, ""))):
                self._capacities_from_labels += 1
                return speed_bps
        return None


def _normalised(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """Returns the attributes with their names in lower case, and with numpy's values as plain ones."""
    return {
        str(key).lower(): value.tolist() if hasattr(value, "tolist") else value for key, value in attributes.items()
    }


def _first_stated(attributes: Mapping[str, Any], *keys: str) -> Any:
    """Returns the value of the first of `keys` that is present and not empty, or None."""
    return next((attributes[key] for key in keys if attributes.get(key) not in (None, "")), None)


def _is_bare_number(value: object) -> bool:
    return bool(re.fullmatch(r"\s*[-+]?[\d.]+(e[-+]?\d+)?\s*", str(value), re.IGNORECASE))


def _read_quantity(value: object, unit: Rate | Time, place: str) -> float:
    """Reads a value with a unit, or a bare number, which is taken to be in bit/s or in seconds."""
    if _is_bare_number(value):
        return read_number(value, place, minimum=0)
    try:
        return unit.read(value, _PACKET_BITS)
    except InputError as error:
        raise InputError(error.problem, place) from None

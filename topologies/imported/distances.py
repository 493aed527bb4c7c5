"""Estimates links' delays from their lengths, or from their nodes' longitudes and latitudes."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from netloop.topologies.errors import counted
from netloop.topologies.imported.raw_network import RawEdge, RawNetwork
from netloop.topologies.notes import Notes

_FIBRE_KM_PER_S = 200_000
_EARTH_RADIUS_KM = 6371
_SAME_PLACE_KM = 10  # the length assumed for a link whose ends are less than 1 km apart

_Positions = Mapping[str, tuple[float, float]]


def with_delays_from_distance(edges: Sequence[RawEdge], network: RawNetwork, notes: Notes) -> list[RawEdge]:
    """Gives each edge that has no delay that of a fibre of its length, or of the great circle between its ends."""
    positions = {node.id: (node.x, node.y) for node in network.nodes if node.x is not None and node.y is not None}
    # One position outside the range of degrees shows that all of them belong to a drawing.
    are_degrees = all(abs(x) <= 360 and abs(y) <= 90 for x, y in positions.values())
    # Real places do not all lie on whole degrees, but the points of a drawing's grid do.
    are_on_grid = all(x == round(x) and y == round(y) for x, y in positions.values())
    lengths_are_false = (not are_degrees or are_on_grid) and _lengths_are_great_circles(edges, positions)
    if (lengths_are_false or (network.geographic and not are_degrees)) and any(edge.delay_s is None for edge in edges):
        notes.assume("no distance from the nodes' positions, which are not in degrees")

    new_edges = []
    estimated = 0
    in_one_place = 0
    for edge in edges:
        km = None if lengths_are_false else edge.km
        if km is None and network.geographic and are_degrees and not lengths_are_false:
            km = _great_circle_km(edge, positions)
        if edge.delay_s is None and km is not None:
            estimated += 1
            if km < 1 and not edge.km:
                in_one_place += 1
                km = _SAME_PLACE_KM
            edge = replace(edge, delay_s=km / _FIBRE_KM_PER_S)
        new_edges.append(edge)
    if estimated:
        notes.assume(f"delays from distance, at {_FIBRE_KM_PER_S:,} km/s, for {counted(estimated, 'link')}")
    if in_one_place:
        notes.assume(f"{_SAME_PLACE_KM} km for {counted(in_one_place, 'link')} whose ends are in one place")
    return new_edges


def _lengths_are_great_circles(edges: Sequence[RawEdge], positions: _Positions) -> bool:
    """Returns whether the lengths were worked out by taking the positions for degrees, as topohub does with pixels."""
    for edge in edges:
        km = _great_circle_km(edge, positions)
        if km is None or edge.km is None or not math.isclose(km, edge.km, rel_tol=0.01, abs_tol=1):
            return False
    return True


def _great_circle_km(edge: RawEdge, positions: _Positions) -> float | None:
    """Returns the distance between the edge's ends by the haversine formula, or None if one has no position."""
    if edge.source not in positions or edge.target not in positions:
        return None
    lon1, lat1, lon2, lat2 = map(math.radians, (*positions[edge.source], *positions[edge.target]))
    haversine = math.sin((lat2 - lat1) / 2) ** 2 + math.cos(lat1) * math.cos(lat2) * math.sin((lon2 - lon1) / 2) ** 2
    return 2 * _EARTH_RADIUS_KM * math.asin(min(math.sqrt(max(haversine, 0)), 1))

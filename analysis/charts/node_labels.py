"""Finds a place for each node's label on a map, where it covers no link, node or other label.

All lengths are in points. A box is held as its centre and its half size, each of which is a pair (x, y).
"""

import numpy as np
from numpy.typing import NDArray

from netloop.analysis.charts.canvas import Box
from netloop.emulator.records import Floats

_Flags = NDArray[np.bool_]

_GAPS_PT = (1.2, 3, 5.5, 8.5, 12)  # between a node's dot and its label, in order of preference
# The directions in which a label is tried: right, left, up and down first, then the diagonals, then those between.
_DEGREES = sorted(range(0, 360, 15), key=lambda degrees: (degrees % 90 != 0, degrees % 45 != 0, degrees % 180))
_DIRECTIONS = np.column_stack([np.cos(np.radians(_DEGREES)), -np.sin(np.radians(_DEGREES))])
_CLEARANCE_PT = 0.5
_LABEL_GAP_PT = (3, 0.5)  # two labels side by side need more, or they would read as one


def place_labels(
    nodes: Floats, radius_pt: float, sizes: Floats, links: Floats, link_widths_pt: Floats, within: Box
) -> dict[int, Floats]:
    """Returns the centre of each label that has a place, by the number of its node.

    Args:
        nodes: The position of each node.
        radius_pt: The radius of a node's dot.
        sizes: The width and the height of each node's label.
        links: The two ends of each link.
        link_widths_pt: The width of each link's line.
        within: The area that the labels must stay in.
    """
    halves = sizes / 2
    places = {}
    for number, half in enumerate(halves):
        centres = _candidates(nodes[number], half, radius_pt)
        inside = (centres - half >= (within.left, within.top)) & (centres + half <= (within.right, within.bottom))
        centres = centres[inside.all(axis=1)]
        centres = centres[_belongs_to(number, nodes, centres, half, radius_pt)]
        places[number] = centres[~_touches_link(centres, half, links, link_widths_pt)]

    placed = {}
    while places := {number: centres for number, centres in places.items() if len(centres)}:
        chosen = min(places, key=lambda number: len(places[number]))  # the label with the fewest choices goes first
        placed[chosen] = places.pop(chosen)[0]
        for number, centres in places.items():
            apart = np.abs(centres - placed[chosen]) >= halves[number] + halves[chosen] + _LABEL_GAP_PT
            places[number] = centres[apart.any(axis=1)]
    return placed


def _candidates(node: Floats, half: Floats, radius_pt: float) -> Floats:
    """Returns the centres of boxes all around a node, the nearest first."""
    # A box that is straight above its node is centred on it, and one that is well to a side has its corner there.
    shifts = np.clip(2 * _DIRECTIONS, -1, 1) * half
    return np.concatenate([node + _DIRECTIONS * (radius_pt + gap) + shifts for gap in _GAPS_PT])


def _belongs_to(number: int, nodes: Floats, centres: Floats, half: Floats, radius_pt: float) -> _Flags:
    """Returns whether each box is clear of all dots, and nearer to this node than to any other by a clear margin."""
    distances = np.linalg.norm(np.maximum(np.abs(centres[:, None] - nodes) - half, 0), axis=2)
    own = distances[:, number]
    others = np.delete(distances, number, axis=1).min(axis=1, initial=np.inf)
    return np.asarray((own > radius_pt) & (others > 1.2 * own + 1))


def _touches_link(centres: Floats, half: Floats, links: Floats, widths_pt: Floats) -> _Flags:
    """Returns whether each box touches any link.

    A box and a line are apart if there is a gap between them along x, along y, or at right angles to the line.
    """
    middles, reaches = links.mean(axis=1), (links[:, 1] - links[:, 0]) / 2
    grown = half + widths_pt[:, None] / 2 + _CLEARANCE_PT
    offsets = centres[:, None] - middles
    apart_in_x_or_y = (np.abs(offsets) > grown + np.abs(reaches)).any(axis=2)
    normals = reaches[:, ::-1] * (1, -1)
    margins = (widths_pt / 2 + _CLEARANCE_PT) * np.linalg.norm(normals, axis=1)
    apart_across = np.abs((offsets * normals).sum(axis=2)) > np.abs(normals) @ half + margins
    return np.asarray((~apart_in_x_or_y & ~apart_across).any(axis=1))

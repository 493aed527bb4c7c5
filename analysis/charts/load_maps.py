"""Draws a `LoadMaps`: maps of the network, with each link's load as its colour and width."""

import numpy as np

from netloop.agents.scoring.figures import LoadMaps
from netloop.analysis.charts.canvas import Box, Canvas
from netloop.analysis.charts.colour_bar import draw_colour_bar
from netloop.analysis.charts.colour_scale import LOAD_COLOURS
from netloop.analysis.charts.node_labels import place_labels
from netloop.analysis.charts.pens import Pen
from netloop.analysis.charts.scales import linear_scale
from netloop.analysis.charts.text import shorten, text_width
from netloop.emulator.records import Floats
from netloop.topologies.network import Network, label

_MAX_LABELLED_NODES = 150  # a map with more has room for so few labels that the search is not worth its time
_MAX_LINKS = 2000  # more would hide each other, so a larger network's map has only its busiest links
_BUSIEST_LINKS = 30  # of each panel
_BACKGROUND_NODE = Pen("#cccccc", dashes="", marker="o", marker_pt=1.2)
_MIN_PANEL_WIDTH_PT = 200
_PANEL_GAP_PT = 18
_MAX_STRETCH = 1.5  # how far a map may be stretched in one direction, to make room for labels
_MAX_HEIGHT_SHARE = 0.95  # of a panel's width
_MAX_HEIGHT_PT = 320
_NODE_SPACING_PT = 48  # a map with few nodes is no taller than a square grid of them with this spacing
_MAX_LABEL_WIDTH = 8  # as a multiple of the font's size
_LABEL_HEIGHT = 1.05  # likewise


def draw_load_maps(canvas: Canvas, maps: LoadMaps, network: Network, positions: Floats) -> None:
    """Draws one panel for each set of loads, in as many rows as it takes, on one colour scale. Overload is red.

    `positions` is the result of `layout.positions`. A node's label is at the same place in every panel.
    """
    loads = np.array([[by_link[label(link.ends)] for link in network.links] for by_link in maps.loads.values()])
    loads = np.nan_to_num(loads)
    shown_links, shown_nodes = _shown_links_and_nodes(network, loads)
    loads = loads[:, shown_links]

    columns = max(1, min(len(maps.loads), int(canvas.width // _MIN_PANEL_WIDTH_PT)))
    font_pt = canvas.small_font_pt
    names = [
        shorten(network.nodes[node], _MAX_LABEL_WIDTH * font_pt, font_pt) for node in shown_nodes[:_MAX_LABELLED_NODES]
    ]
    sizes = np.array([(text_width(name, font_pt), _LABEL_HEIGHT * font_pt) for name in names])
    panel_width = (canvas.width - _PANEL_GAP_PT * (columns - 1)) / columns
    all_nodes, panel = _fit_in_panel(positions, panel_width, np.median(sizes, axis=0) * (0.6, 1) + 6)
    nodes, other_nodes = all_nodes[shown_nodes], np.delete(all_nodes, shown_nodes, axis=0)
    links = _link_ends(network, all_nodes)[shown_links]

    thickness = min(1, 5 / len(nodes) ** 0.5, panel_width / 300)  # a large network or a small map gets thinner lines
    widths_pt = (1 + 2.6 * np.minimum(loads, 1.25)) * thickness
    dot = Pen("#222222", dashes="", marker="o", marker_pt=5.5 * thickness)
    labels = {}
    if len(nodes) <= _MAX_LABELLED_NODES:
        labels = place_labels(nodes, dot.marker_pt / 2, sizes, links, widths_pt.max(axis=0), panel)

    top = canvas.bottom
    for number, title in enumerate(maps.loads):
        row, column = divmod(number, columns)
        x = canvas.left + column * (panel_width + _PANEL_GAP_PT)
        y = top + row * (panel.height + 4) + (row + 1) * canvas.line_pt
        canvas.text(x + panel_width / 2, y - canvas.line_pt / 2, shorten(title, panel_width, canvas.font_pt))
        corner = np.array([x, y])
        canvas.line(x + other_nodes[:, 0], y + other_nodes[:, 1], _BACKGROUND_NODE)
        order = np.argsort(loads[number])  # the busiest links are drawn on top
        colours = LOAD_COLOURS.colours(loads[number, order])
        canvas.coloured_strokes(links[order] + corner, colours, widths_pt[number, order])
        canvas.line(x + nodes[:, 0], y + nodes[:, 1], dot)
        for node, (label_x, label_y) in labels.items():
            canvas.text(x + label_x, y + label_y, names[node], small=True)
        canvas.bottom = y + panel.height

    scale = linear_scale("offered load / capacity", 0, 1)
    draw_colour_bar(canvas, scale, LOAD_COLOURS, (canvas.left + canvas.right) / 2)
    if len(links) < len(network.links):
        canvas.note(
            f"Of the {len(network.links):,} directed links, the maps show only the {_BUSIEST_LINKS} busiest of each "
            "panel, in both directions. The pale dots are the nodes that none of those touches."
        )
    if len(labels) < len(nodes):
        canvas.note(f"There is no room to label {len(nodes) - len(labels):,} of the {len(nodes):,} nodes.")


def _shown_links_and_nodes(network: Network, loads: Floats) -> tuple[list[int], list[int]]:
    """Returns the numbers of the links and nodes to draw. `loads` has a row for each panel."""
    if len(network.links) <= _MAX_LINKS:
        return list(range(len(network.links))), list(range(len(network.nodes)))
    busiest = np.argsort(-loads, axis=1, kind="stable")[:, :_BUSIEST_LINKS]
    pairs = {frozenset(network.links[link].ends) for link in busiest.flat}
    ends = {node for pair in pairs for node in pair}
    return (
        [number for number, link in enumerate(network.links) if frozenset(link.ends) in pairs],
        [number for number, node in enumerate(network.nodes) if node in ends],
    )


def _fit_in_panel(positions: Floats, width_pt: float, margins_pt: Floats) -> tuple[Floats, Box]:
    """Returns where the nodes lie in a panel of this width whose corner is at (0, 0), and the panel."""
    extent = np.maximum(np.ptp(positions, axis=0), 1e-9)
    height_pt = min(_MAX_HEIGHT_SHARE * width_pt, _MAX_HEIGHT_PT, _NODE_SPACING_PT * len(positions) ** 0.5)
    room = np.array([width_pt, height_pt]) - 2 * margins_pt
    factors = np.minimum(room / extent, _MAX_STRETCH * (room / extent).min())
    width, height = extent * factors
    x, y = ((positions - positions.min(axis=0)) * factors).T
    nodes = np.column_stack([x + (width_pt - width) / 2, margins_pt[1] + height - y])
    return nodes, Box(0, 0, width_pt, height + 2 * margins_pt[1])


def _link_ends(network: Network, nodes: Floats) -> Floats:
    """Returns the two ends of each link's line. Each direction of a two-way link gets the half nearer its source."""
    position_of = dict(zip(network.nodes, nodes, strict=True))
    ends = []
    for link in network.links:
        start, end = position_of[link.source], position_of[link.target]
        if (link.target, link.source) in network.link_numbers:
            end = (start + end) / 2
        ends.append((start, end))
    return np.array(ends).reshape(-1, 2, 2)

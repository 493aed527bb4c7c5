"""Draws a `LoadMaps`: maps of the network side by side, with each link's load as its colour and width."""

from collections.abc import Mapping

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize

from netloop.agents.scoring.figures import LoadMaps
from netloop.analysis.charts.axes import Canvas, shorten
from netloop.analysis.layout import positions
from netloop.emulator.records import Floats
from netloop.topologies.network import Network, label
from netloop.topologies.scenario import Scenario

_MAX_LABELLED_NODES = 60


def draw_load_maps(maps: LoadMaps, scenario: Scenario) -> Canvas:
    """Draws one panel for each set of loads, all on one colour scale. An overloaded link is red."""
    network = scenario.network
    node_positions = dict(zip(network.nodes, positions(scenario), strict=True))
    segments = _link_segments(network, node_positions)
    width_scale = min(1, 6 / len(node_positions) ** 0.5)  # a large network gets thinner lines
    colour_map = matplotlib.colormaps["viridis_r"].with_extremes(over="#ff2a00")
    canvas = Canvas(figsize=(9, 4))
    panel_width = 0.9 / len(maps.loads)
    for panel, (title, loads_by_link) in enumerate(maps.loads.items()):
        axes = canvas.add_axes((panel * panel_width, 0.02, panel_width, 0.9))
        loads = np.array([loads_by_link[label(link.ends)] for link in network.links])
        widths = (1 + 4 * np.minimum(loads, 1.5)) * width_scale
        lines = LineCollection(segments, array=loads, cmap=colour_map, norm=Normalize(0, 1), linewidths=widths)
        axes.add_collection(lines)
        if len(node_positions) <= _MAX_LABELLED_NODES:
            _label_nodes(axes, node_positions)
        axes.margins(0.07)
        axes.autoscale_view()
        axes.set_axis_off()
        axes.set_title(title)
    canvas.colorbar(lines, canvas.add_axes((0.915, 0.1, 0.015, 0.8)), extend="max", label="offered load / capacity")
    return canvas


def _link_segments(network: Network, node_positions: Mapping[str, Floats]) -> list[list[Floats]]:
    """Returns the two ends of each link's line. Each direction of a two-way link gets the half nearer its source."""
    segments = []
    for link in network.links:
        start, end = node_positions[link.source], node_positions[link.target]
        if (link.target, link.source) in network.link_numbers:
            end = (start + end) / 2
        segments.append([start, end])
    return segments


def _label_nodes(axes: Axes, node_positions: Mapping[str, Floats]) -> None:
    box = {"boxstyle": "round,pad=0.25", "facecolor": "white", "edgecolor": "#555555", "linewidth": 0.6}
    for node, (x, y) in node_positions.items():
        axes.text(x, y, shorten(node, 14), ha="center", va="center", fontsize=8, bbox=box)

"""Draws a `Timeline`: a horizontal lane for each node, and an arrow for each control message."""

from collections.abc import Mapping, Sequence
from itertools import cycle

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from netloop.agents.scoring.figures import Arrow, Timeline
from netloop.analysis.charts.axes import COLOURS, Canvas, add_legend, shorten


def draw_timeline(chart: Timeline) -> Canvas:
    """Draws each type of message in a colour of its own. The canvas grows taller with the number of lanes."""
    lanes = {node: number for number, node in enumerate(chart.lanes)}
    height_inches = 1.2 + 0.24 * max(len(chart.lanes), 6)
    canvas = Canvas(figsize=(9, height_inches))
    axes = canvas.add_axes((0.11, 0.5 / height_inches, 0.715, 1 - 0.6 / height_inches))
    kinds = list(dict.fromkeys(arrow.kind for arrow in chart.arrows))
    artists: list[Artist] = []
    for kind, colour in zip(kinds, cycle(COLOURS), strict=False):
        artists += axes.plot([], [], color=colour, linewidth=1)  # an empty line stands for the arrows in the legend
        _draw_arrows(axes, [arrow for arrow in chart.arrows if arrow.kind == kind], lanes, colour)

    margin_s = (chart.until_s - chart.from_s) / 100
    axes.set(xlim=(chart.from_s - margin_s, chart.until_s), ylim=(max(len(lanes), 1) - 0.5, -0.5), xlabel="time (s)")
    axes.set_yticks(range(len(lanes)), [shorten(node, 12) for node in lanes])
    axes.grid(axis="y")
    axes.set_axisbelow(True)
    add_legend(axes, artists, kinds)
    return canvas


def _draw_arrows(axes: Axes, arrows: Sequence[Arrow], lanes: Mapping[str, int], colour: str) -> None:
    """Draws an arrow for each message that arrived, and a cross in the receiver's lane for each that was lost."""
    ends = [(arrow.sent_s, lanes[arrow.sender], arrow.due_s, lanes[arrow.receiver]) for arrow in arrows]
    sent_s, from_lane, due_s, to_lane = np.array(ends).T
    arrived = np.isfinite(due_s)
    axes.quiver(
        sent_s[arrived],
        from_lane[arrived],
        (due_s - sent_s)[arrived],
        (to_lane - from_lane)[arrived],
        color=colour,
        angles="xy",
        scale_units="xy",
        scale=1,
        width=0.0011,
        headwidth=6,
        headlength=9,
        headaxislength=8,
    )
    axes.plot(sent_s[~arrived], to_lane[~arrived], "x", color=colour, markersize=5)

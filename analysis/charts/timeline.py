"""Draws a `Timeline`: a horizontal lane for each node, and an arrow for each control message."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import cycle

import numpy as np

from netloop.agents.scoring.figures import Arrow, Timeline
from netloop.analysis.charts.canvas import Canvas
from netloop.analysis.charts.frame import Frame
from netloop.analysis.charts.legend import Entry, draw_legend
from netloop.analysis.charts.pens import COLOURS, GREY, Pen, Shade
from netloop.analysis.charts.scales import named_scale, time_scale

_HEAD_LENGTH_PT = 4.5
_HEAD_WIDTH_PT = 3
_PENS = [*(Pen(colour) for colour in COLOURS), *(Pen(colour, dashes="--") for colour in COLOURS)]
_LOST = Pen(GREY, dashes="", marker="x")


def draw_timeline(canvas: Canvas, chart: Timeline) -> None:
    """Draws each type of message in a colour of its own. The canvas grows taller with the number of lanes."""
    pens = dict(zip(dict.fromkeys(arrow.kind for arrow in chart.arrows), cycle(_PENS), strict=False))
    entries: list[Entry] = list(pens.items())
    if not all(np.isfinite([arrow.due_s for arrow in chart.arrows])):
        entries.append(("lost", _LOST))
    draw_legend(canvas, entries)

    x_scale = time_scale(chart.from_s, chart.until_s, canvas.width)
    x_scale = replace(x_scale, low=chart.from_s - (chart.until_s - chart.from_s) / 100)
    lane_pt = max(canvas.line_pt, canvas.size.plot_height_pt / 10)
    y_scale = named_scale("", chart.lanes, reverse=True)
    frame = Frame.fitted(canvas, x_scale, y_scale, lane_pt * max(len(chart.lanes), 10)).draw_axes()
    lanes = {node: number for number, node in enumerate(chart.lanes)}
    for kind, pen in pens.items():
        _draw_arrows(frame, [arrow for arrow in chart.arrows if arrow.kind == kind], lanes, pen)


def _draw_arrows(frame: Frame, arrows: Sequence[Arrow], lanes: Mapping[str, int], pen: Pen) -> None:
    """Draws an arrow for each message that arrived, and a dotted line to a cross for each that was lost."""
    ends = np.array([(arrow.sent_s, lanes[arrow.sender], arrow.due_s, lanes[arrow.receiver]) for arrow in arrows])
    lost = ~np.isfinite(ends[:, 2])
    xs = frame.x(ends[lost, 0])
    frame.canvas.strokes(xs, frame.y(ends[lost, 1]), xs, frame.y(ends[lost, 3]), Pen(pen.colour, 0.55, ":"))
    frame.dots(ends[lost, 0], ends[lost, 3], replace(_LOST, colour=pen.colour))

    # An arrow that arrives after the end of the axis is cut off there, and has no head.
    sent_s, from_lane, due_s, to_lane = ends[~lost].T
    end_s = frame.x_scale.high
    late = due_s > end_s
    travelled = np.divide(end_s - sent_s, due_s - sent_s, out=np.ones(len(late)), where=late)
    tails = np.column_stack([frame.x(sent_s), frame.y(from_lane)])
    tips = np.column_stack([frame.x(due_s), frame.y(from_lane + travelled * (to_lane - from_lane))])
    frame.canvas.strokes(tails[:, 0], tails[:, 1], tips[:, 0], tips[:, 1], replace(pen, width_pt=0.55))

    tips, shafts = tips[~late], (tips - tails)[~late]
    along = shafts / np.maximum(np.linalg.norm(shafts, axis=1, keepdims=True), 1e-9)
    across = along[:, ::-1] * (1, -1) * _HEAD_WIDTH_PT / 2
    bases = tips - _HEAD_LENGTH_PT * along
    frame.canvas.fill(np.stack([tips, bases + across, bases - across], axis=1), Shade(pen.colour))

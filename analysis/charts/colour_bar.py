"""Draws the key to a figure's colours, as a horizontal bar below it."""

import numpy as np

from netloop.analysis.charts.canvas import Box, Canvas
from netloop.analysis.charts.colour_scale import ColourScale
from netloop.analysis.charts.frame import draw_x_axis
from netloop.analysis.charts.pens import Shade
from netloop.analysis.charts.scales import Scale

_STEPS = 48
_HEIGHT_PT = 6
_MAX_WIDTH_PT = 240


def draw_colour_bar(canvas: Canvas, scale: Scale, colour_scale: ColourScale, centre: float) -> None:
    """Draws the colours along a scale, around x = `centre`, and a tip if values beyond it have their own colour."""
    half_width = min(_MAX_WIDTH_PT / 2, canvas.right - centre - 4 * _HEIGHT_PT)
    top = canvas.bottom + 5
    bar = Box(centre - half_width, top, centre + half_width, top + _HEIGHT_PT)
    edges = np.linspace(bar.left, bar.right, _STEPS + 1)
    boxes = [Box(edges[step], bar.top, edges[step + 1], bar.bottom) for step in range(_STEPS)]
    canvas.coloured_boxes(boxes, colour_scale.colours((np.arange(_STEPS) + 0.5) / _STEPS))
    if colour_scale.over:
        tip = [(bar.right, bar.top), (bar.right + 2 * _HEIGHT_PT, top + _HEIGHT_PT / 2), (bar.right, bar.bottom)]
        canvas.fill([np.array(tip)], Shade(colour_scale.over))
    draw_x_axis(canvas, scale, bar)

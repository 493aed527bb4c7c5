"""Draws a `CurveChart`: one quantity against another, as lines and as points."""

import math
from itertools import cycle, islice

from netloop.agents.scoring.figures import CurveChart
from netloop.analysis.charts.canvas import Canvas
from netloop.analysis.charts.frame import Frame
from netloop.analysis.charts.legend import draw_legend
from netloop.analysis.charts.pens import COLOURS, Pen, line_pens
from netloop.analysis.charts.scales import finite, value_scale

_MAX_POINTS = 600  # of one series
_COLOURS = ("black", *COLOURS[2:])  # the first two colours are kept for points
_LINE_PENS = [*(Pen(colour) for colour in _COLOURS), *(Pen(colour, dashes="--") for colour in _COLOURS)]


def draw_curve_chart(canvas: Canvas, chart: CurveChart) -> None:
    """Draws the lines whole, and an evenly spaced sample of the points. Each series has its x values in `times_s`."""
    pens = list(islice(cycle(_LINE_PENS), len(chart.lines)))
    point_pens = [Pen(pen.colour, dashes="", marker=pen.marker or "o") for pen in line_pens(len(chart.points))]
    draw_legend(canvas, [*zip(chart.lines, pens, strict=True), *zip(chart.points, point_pens, strict=True)])

    everything = [*chart.lines.values(), *chart.points.values()]
    x_scale = value_scale(chart.x_axis, finite(series.times_s for series in everything))
    y_scale = value_scale(chart.axis, finite(series.values for series in everything))
    frame = Frame.fitted(canvas, x_scale, y_scale).draw_axes()
    for series, pen in zip(chart.lines.values(), pens, strict=True):
        frame.plot(series.times_s, series.values, pen)
    for (name, series), pen in zip(chart.points.items(), point_pens, strict=True):
        count = len(series.values)
        step = max(math.ceil(count / _MAX_POINTS), 1)
        frame.dots(series.times_s[::step], series.values[::step], pen)
        if step > 1:
            canvas.note(f"The figure shows one in {step:,} of the {count:,} points of {name}.")

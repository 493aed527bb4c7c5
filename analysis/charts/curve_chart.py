"""Draws a `CurveChart`: one quantity against another, as lines and as points."""

from itertools import cycle

from matplotlib.artist import Artist

from netloop.agents.scoring.figures import CurveChart
from netloop.analysis.charts.axes import COLOURS, HORIZONTAL_RESOLUTION, Canvas, add_legend, new_chart


def draw_curve_chart(chart: CurveChart) -> Canvas:
    """Draws the lines whole, and an evenly spaced sample of the points. Each series has its x values in `times_s`."""
    canvas, axes = new_chart()
    artists: list[Artist] = []
    for colour, series in zip(cycle(("black", *COLOURS[2:])), chart.lines.values(), strict=False):
        artists += axes.plot(series.times_s, series.values, color=colour, linewidth=1)
    for colour, series in zip(cycle(COLOURS), chart.points.values(), strict=False):
        step = len(series.values) // HORIZONTAL_RESOLUTION + 1
        artists += axes.plot(series.times_s[::step], series.values[::step], "o", color=colour, markersize=4, alpha=0.7)
    axes.set(xlabel=chart.x_axis, ylabel=chart.axis)
    add_legend(axes, artists, [*chart.lines, *chart.points])
    return canvas

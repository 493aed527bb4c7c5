"""Draws a `BandChart`: means with their confidence intervals, against a setting or against time."""

import math
from collections.abc import Mapping

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import NullFormatter

from netloop.agents.scoring.figures import Band, BandChart
from netloop.analysis.charts.axes import COLOURS, NUMBER_FORMATTER, Canvas, add_legend, new_chart, shorten
from netloop.analysis.charts.event_marks import mark_events

_MARKERS = "osD^vP"  # one for each colour
_LINE_STYLES = ("-", "--", ":")  # the next style is taken when the colours run out
_MAX_TICKS = 12
_LOG_Y_RATIO = 30  # the y axis is logarithmic if the highest mean is more than this many times the lowest
_LOG_X_RATIO = 10  # the x axis is logarithmic if the highest value is at least this many times the lowest


def draw_band_chart(chart: BandChart, event_labels: Mapping[float, str]) -> Canvas:
    """Draws each band, and picks linear or logarithmic axes. A chart without ticks has time as its x axis."""
    canvas, axes = new_chart()
    means = np.concatenate([band.mean for band in chart.bands.values()])
    lowest, highest = np.nanmin(means), np.nanmax(means)
    logarithmic = lowest > 0 and highest > _LOG_Y_RATIO * lowest
    log_bottom = lowest / 2 if logarithmic else None
    artists: list[Artist] = []
    for number, band in enumerate(chart.bands.values()):
        artists += _draw_band(axes, chart, number, band, log_bottom)

    if logarithmic:
        axes.set(yscale="log", ylim=(log_bottom, highest * 2.5))
        axes.yaxis.set_minor_formatter(NullFormatter())
    elif lowest >= 0:
        axes.set_ylim(bottom=max(axes.get_ylim()[0], 0))
    axes.yaxis.set_major_formatter(NUMBER_FORMATTER)
    if chart.ticks:
        _set_x_scale_and_ticks(axes, chart)
    else:
        axes.margins(x=0)
        mark_events(axes, event_labels, axes.get_xlim()[1])
    axes.set(xlabel=chart.x_axis, ylabel=chart.axis)
    add_legend(axes, artists, list(chart.bands))
    return canvas


def _draw_band(axes: Axes, chart: BandChart, number: int, band: Band, log_bottom: float | None) -> list[Artist]:
    """Draws a line with a shaded interval, or points with error bars, and returns what the legend is to show.

    `log_bottom` is the lower end of the y axis if that is logarithmic, and otherwise None.
    """
    colour_cycle, colour_number = divmod(number, len(COLOURS))
    colour = COLOURS[colour_number]
    marker = _MARKERS[colour_number] if chart.ticks else ""
    if chart.joined:
        x = band.x
        line_style = _LINE_STYLES[colour_cycle % len(_LINE_STYLES)]
    else:
        x = band.x + 0.3 * (number + 0.5) / len(chart.bands) - 0.15  # the bands' points stand side by side at a tick
        line_style = ""
    lines = axes.plot(x, band.mean, color=colour, linewidth=1, linestyle=line_style, marker=marker, markersize=4)
    if chart.joined:
        # A logarithmic axis cannot show 0 or less, so such an interval is drawn down to the bottom of the axis.
        low = band.low if log_bottom is None else np.where(band.low <= 0, log_bottom, band.low)
        axes.fill_between(x, low, band.high, color=colour, alpha=0.18, linewidth=0)
    else:
        axes.vlines(x, band.low, band.high, color=colour)
    return list(lines)


def _set_x_scale_and_ticks(axes: Axes, chart: BandChart) -> None:
    values = list(chart.ticks)
    if not chart.joined:
        axes.set_xlim(values[0] - 0.5, values[-1] + 0.5)
    elif min(values) > 0 and max(values) >= _LOG_X_RATIO * min(values):
        axes.set_xscale("log")
        axes.xaxis.set_minor_formatter(NullFormatter())
    elif len(values) > 2 and values[0] == 0 and values[-1] >= _LOG_X_RATIO * values[1]:
        # The axis is linear from 0 to the next value, and logarithmic from there on.
        axes.set_xscale("symlog", linthresh=values[1], linscale=0.5)
        axes.set_xlim(-0.1 * values[1], 1.1 * values[-1])
    labelled = values[:: math.ceil(len(values) / _MAX_TICKS)]
    axes.set_xticks(labelled, [shorten(chart.ticks[value], 18) for value in labelled])

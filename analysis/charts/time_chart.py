"""Draws a `TimeChart`: series against time, beside the values that they should reach."""

from collections.abc import Mapping
from itertools import cycle

import numpy as np
from matplotlib.artist import Artist
from matplotlib.ticker import NullFormatter

from netloop.agents.scoring.figures import TimeChart
from netloop.analysis.charts.axes import (
    COLOURS,
    HORIZONTAL_RESOLUTION,
    NUMBER_FORMATTER,
    TARGET_BAND_STYLE,
    Canvas,
    add_legend,
    new_chart,
)
from netloop.analysis.charts.event_marks import mark_events
from netloop.emulator.records import Series


def draw_time_chart(chart: TimeChart, event_labels: Mapping[float, str]) -> Canvas:
    """Draws the lines solid and the references dashed, and marks the events if the axis is the run's time."""
    canvas, axes = new_chart()
    artists: list[Artist] = []
    drawstyle = "steps-post" if chart.held else "default"
    for colour, series in zip(cycle(COLOURS), map(_downsample, chart.lines.values()), strict=False):
        artists += axes.plot(series.times_s, series.values, color=colour, linewidth=1, drawstyle=drawstyle)
    reference_colours = COLOURS if len(chart.references) > 1 else ("black",)
    for colour, series in zip(cycle(reference_colours), map(_downsample, chart.references.values()), strict=False):
        artists += axes.plot(series.times_s, series.values, color=colour, linewidth=1, linestyle="--")
    names = [*chart.lines, *chart.references]
    if chart.band:
        artists.append(axes.axhspan(*chart.band, **TARGET_BAND_STYLE))
        names.append("target band")

    end_s = max(float(series.times_s[-1]) for series in chart.lines.values())
    if chart.clock == TimeChart.clock:  # the default axis, which is emulated time
        mark_events(axes, event_labels, end_s)
    if chart.logarithmic:
        axes.set_yscale("log")
        axes.yaxis.set_minor_formatter(NullFormatter())
    elif all(series.values.min() >= 0 for series in chart.lines.values()):
        axes.set_ylim(0, axes.get_ylim()[1] * 1.05)
    axes.yaxis.set_major_formatter(NUMBER_FORMATTER)
    axes.set(xlim=(0, end_s or 1), xlabel=chart.clock, ylabel=chart.axis)
    add_legend(axes, artists, names)
    return canvas


def _downsample(series: Series) -> Series:
    """Keeps both ends of a long series, and the lowest and highest point of each short span, so no peak is hidden."""
    count = len(series.values)
    if count <= 2 * HORIZONTAL_RESOLUTION:
        return series
    indices = [0, count - 1]
    for span in np.array_split(np.arange(count), HORIZONTAL_RESOLUTION):
        values = series.values[span]
        indices += [span[values.argmin()], span[values.argmax()]]
    kept = np.unique(indices)
    return Series(series.times_s[kept], series.values[kept])

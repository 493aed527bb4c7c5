"""Draws a `BandChart`: means with their confidence intervals, against a setting or against time."""

from dataclasses import replace

import numpy as np

from netloop.agents.scoring.figures import Band, BandChart
from netloop.analysis.charts.canvas import Canvas
from netloop.analysis.charts.event_marks import EventLabels, EventMarks
from netloop.analysis.charts.frame import Frame
from netloop.analysis.charts.legend import Entry, draw_legend
from netloop.analysis.charts.pens import GREY, Pen, Shade, line_pens
from netloop.analysis.charts.scales import Scale, finite, named_scale, spans_decades, time_scale, value_scale

_LOG_X_RATIO = 10  # the x axis is logarithmic if the highest value is at least this many times the lowest
_INTERVAL = Shade(GREY, 0.18)
_RANGE = Pen(GREY, 0.8, ":")


def draw_band_chart(canvas: Canvas, chart: BandChart, event_labels: EventLabels) -> None:
    """Draws each band, and picks linear or logarithmic axes. A chart without ticks has time as its x axis."""
    bands = list(chart.bands.values())
    pens = line_pens(len(bands))
    if chart.ticks:
        pens = [replace(pen, marker=pen.marker or "o", dashes="-" if chart.joined else "") for pen in pens]
        x_scale = _setting_scale(chart)
    else:
        # Each x is the middle of a span of time, and the first span starts at 0.
        end_s = max((float(band.x[-1] + band.x[0]) for band in bands if len(band.x)), default=0)
        x_scale = time_scale(0, end_s or 1, canvas.width)
    marks = EventMarks.until(x_scale.high, {} if chart.ticks else event_labels)

    entries: list[Entry] = list(zip(chart.bands, pens, strict=True))
    if chart.joined and finite(band.low for band in bands).size:
        entries.append(("95% interval", _INTERVAL))
    if any(band.extremes for band in bands):
        entries.append(("lowest and highest", _RANGE))
    draw_legend(canvas, entries + marks.legend)
    frame = marks.draw_with_axes(Frame.fitted(canvas, x_scale, _y_scale(chart)))

    if not chart.joined:
        for number, (band, pen) in enumerate(zip(bands, pens, strict=True)):
            x = band.x + 0.6 * ((number + 0.5) / len(bands) - 0.5)  # the bands' points stand side by side at a tick
            canvas.strokes(frame.x(x), frame.y(band.low), frame.x(x), frame.y(band.high), Pen(pen.colour))
            frame.dots(x, band.mean, pen)
        return
    for band, pen in zip(bands, pens, strict=True):
        _draw_spread(frame, band, pen.colour)
    for number, (band, pen) in enumerate(zip(bands, pens, strict=True)):
        frame.plot(band.x, band.mean, pen)
        if chart.ticks:
            # Shading needs two neighbouring intervals, so one that stands alone would not show without a bar.
            xs = frame.x(band.x)
            canvas.strokes(xs, frame.y(band.low), xs, frame.y(band.high), Pen(pen.colour, 0.5))
            frame.dots(band.x, band.mean, pen)
        else:
            frame.mark_line(band.x, band.mean, pen, number, len(bands))


def _draw_spread(frame: Frame, band: Band, colour: str) -> None:
    """Shades the confidence interval, and draws the extremes as dotted lines."""
    frame.fill_between(band.x, band.low, band.high, replace(_INTERVAL, colour=colour))
    for extreme in band.extremes or ():
        frame.plot(band.x, extreme, replace(_RANGE, colour=colour))


def _y_scale(chart: BandChart) -> Scale:
    bands = chart.bands.values()
    means = finite(band.mean for band in bands)
    extremes = finite(extreme for band in bands for extreme in band.extremes or ())
    bounds = finite(bound for band in bands for bound in (band.low, band.high))
    logarithmic = spans_decades(means)
    if logarithmic:
        # An interval may reach down to 0 or below, and is then drawn to the bottom of the axis.
        bounds = np.maximum(bounds, means.min() / 2)
        extremes = np.maximum(extremes, means.min() / 10)
    elif means.min(initial=0) >= 0:
        bounds = np.maximum(bounds, 0)
    return value_scale(chart.axis, finite([means, bounds, extremes]), chart.unit, logarithmic=logarithmic)


def _setting_scale(chart: BandChart) -> Scale:
    """Returns an axis whose only ticks are the values that the setting took."""
    if not chart.joined:
        return named_scale(chart.x_axis, list(chart.ticks.values()))
    values = np.array(sorted(chart.ticks))
    if len(values) > 2 and values[0] == 0 and values[-1] >= _LOG_X_RATIO * values[1]:
        low, high = -0.1 * values[1], 1.15 * values[-1]
        return Scale(chart.x_axis, low, high, chart.ticks, logarithmic=True, linear_below=values[1] / 2)
    logarithmic = bool(values[0] > 0 and values[-1] >= _LOG_X_RATIO * values[0])
    scale = value_scale(chart.x_axis, values, logarithmic=logarithmic)
    low = scale.low if logarithmic else values[0] - (scale.high - values[-1])  # a marker at 0 needs room on its left
    return replace(scale, low=low, ticks=chart.ticks)

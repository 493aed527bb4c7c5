"""Draws a `TimeChart`: series against time, beside the values that they should reach."""

from dataclasses import replace
from itertools import islice

import numpy as np

from netloop.agents.scoring.figures import TimeChart
from netloop.analysis.charts.canvas import Canvas
from netloop.analysis.charts.downsampling import Spans, downsample, envelope
from netloop.analysis.charts.event_marks import EventLabels, EventMarks
from netloop.analysis.charts.frame import Frame
from netloop.analysis.charts.legend import Entry, draw_legend
from netloop.analysis.charts.pens import MAX_LINES, TARGET_BAND, Pen, Shade, line_pens
from netloop.analysis.charts.scales import finite, linear_scale, time_scale, value_scale
from netloop.emulator.records import Series

_SPAN_PT = 0.75  # a span of time this wide is thinner than a line, so only its extremes need drawing

# A line is a blur where it swings up and down by more than _SWING_PT at least once in every _BLUR_PERIOD_PT.
_SWING_PT = 8
_BLUR_PERIOD_PT = 4
_WINDOW_PT = 24  # swings are counted in windows of this width
_BLURRED_SHARE = 0.15  # of the windows, from which a line is drawn as a band


def draw_time_chart(canvas: Canvas, chart: TimeChart, event_labels: EventLabels) -> None:
    """Draws the lines solid and the references dashed, and marks the events if the axis is the run's time."""
    lines = dict(islice(chart.lines.items(), MAX_LINES))
    references = dict(islice(chart.references.items(), MAX_LINES))
    pens = line_pens(len(lines))
    colours = [pen.colour for pen in line_pens(len(references))] if len(references) != 1 else ["black"]
    reference_pens = [Pen(colour, dashes="--") for colour in colours]

    end = float(finite(series.times_s[-1:] for series in lines.values()).max(initial=0)) or 1
    is_run_time = chart.clock == TimeChart.clock
    x_scale = time_scale(0, end, canvas.width) if is_run_time else linear_scale(chart.clock, 0, end, whole=end >= 1)
    values = finite([*(series.values for series in (*lines.values(), *references.values())), chart.band or ()])
    y_scale = value_scale(chart.axis, values, chart.unit, logarithmic=chart.logarithmic, from_zero=True)
    marks = EventMarks.until(end, event_labels if is_run_time else {})

    entries: list[Entry] = [*zip(lines, pens, strict=True), *zip(references, reference_pens, strict=True)]
    if chart.band:
        entries.append(("target band", TARGET_BAND))
    draw_legend(canvas, entries + marks.legend)
    frame = marks.draw_with_axes(Frame.fitted(canvas, x_scale, y_scale))
    _draw_lines(frame, list(lines.values()), pens, held=chart.held)
    for series, pen in zip(references.values(), reference_pens, strict=True):
        reduced = _reduced(frame, series)
        frame.plot(reduced.times_s, reduced.values, pen)
    if chart.band:
        low, high = chart.band
        frame.fill_between(np.array([0, end]), np.full(2, low), np.full(2, high), TARGET_BAND)

    shown, total = len(lines) + len(references), len(chart.lines) + len(chart.references)
    if shown < total:
        canvas.note(f"The figure shows {shown} of {total:,} lines.")
    if empty := [name for name, series in lines.items() if not np.isfinite(series.values).any()]:
        canvas.note(f"There are no values for {', '.join(empty)}.")


def _draw_lines(frame: Frame, lines: list[Series], pens: list[Pen], *, held: bool) -> None:
    """Draws the lines. One that is a solid blur would hide the others, so it becomes a pale band beneath them."""
    drawn = []
    banded = False
    for series, pen in zip(lines, pens, strict=True):
        reduced = _reduced(frame, series)
        if len(lines) > 1 and _is_blur(frame, reduced):
            drawn.append(_draw_band(frame, series, pen))
            banded = True
        else:
            drawn.append(_as_steps(reduced) if held else reduced)
    for series, pen in zip(drawn, pens, strict=True):
        frame.plot(series.times_s, series.values, pen)
    for number, (series, pen) in enumerate(zip(drawn, pens, strict=True)):
        frame.mark_line(series.times_s, series.values, pen, number, len(lines))
    if banded:
        frame.canvas.note("A line that swings too fast to draw is shown as its mean, in a band of its full range.")


def _draw_band(frame: Frame, series: Series, pen: Pen) -> Series:
    """Shades the range of a series, and returns its mean."""
    times_s, lows, means, highs = envelope(series, _spans(frame, series, _BLUR_PERIOD_PT))
    frame.fill_between(times_s, lows, highs, Shade(pen.colour, 0.15))
    for edge in (lows, highs):
        frame.plot(times_s, edge, replace(pen, width_pt=0.4))
    return Series(times_s, means)


def _spans(frame: Frame, series: Series, width_pt: float) -> Spans:
    return ((frame.x(series.times_s) - frame.box.left) // width_pt).astype(np.int64)


def _reduced(frame: Frame, series: Series) -> Series:
    return downsample(series, _spans(frame, series, _SPAN_PT))


def _as_steps(series: Series) -> Series:
    """Returns the corners of a line that holds each value until the next."""
    return Series(np.repeat(series.times_s, 2)[1:], np.repeat(series.values, 2)[:-1])


def _is_blur(frame: Frame, series: Series) -> bool:
    """Returns whether the swings of a line are too close together to tell apart, over a good part of the chart."""
    present = np.isfinite(series.values)
    windows, heights = _spans(frame, series, _WINDOW_PT)[present], frame.y(series.values[present])
    moves = np.flatnonzero(np.diff(heights))
    turns = moves[1:][np.diff(np.sign(np.diff(heights)[moves])) != 0]
    swings = turns[1:][np.abs(np.diff(heights[turns])) > _SWING_PT]
    blurred = np.bincount(windows[swings]) >= 2 * _WINDOW_PT / _BLUR_PERIOD_PT  # a period has two swings
    return bool(blurred.sum() * _WINDOW_PT >= _BLURRED_SHARE * frame.box.width)

"""Draws a `Histogram`: a measured distribution of whole numbers as bars, and the exact one as dots."""

import math

import numpy as np

from netloop.agents.scoring.figures import Histogram
from netloop.analysis.charts.canvas import Box, Canvas
from netloop.analysis.charts.frame import Frame
from netloop.analysis.charts.legend import Entry, draw_legend
from netloop.analysis.charts.pens import COLOURS, TARGET_BAND, Pen, Shade
from netloop.analysis.charts.scales import finite, linear_scale, value_scale
from netloop.emulator.records import Floats

_MAX_BARS = 120  # when samples are counted, which is the default
_MAX_BARS_OF_OTHER_COUNTS = 30
_NEGLIGIBLE_SHARE = 1e-4  # the axis is not extended to show an exact share of this size or less
_BARS = Shade(COLOURS[0])
_EXACT = Pen(dashes="", marker="o", marker_pt=3)


def draw_histogram(canvas: Canvas, histogram: Histogram) -> None:
    """Draws the distribution, with several values to a bar if there would otherwise be too many bars."""
    first, stop = _shown_range(histogram)
    max_bars = _MAX_BARS if histogram.counted == Histogram.counted else _MAX_BARS_OF_OTHER_COUNTS
    bar_width = math.ceil((stop - first) / max_bars)
    bar_starts = np.arange(first, stop, bar_width)
    edges = np.append(bar_starts, bar_starts[-1] + bar_width) - 0.5
    shares = np.add.reduceat(np.pad(histogram.shares, (0, stop - len(histogram.shares))), bar_starts)

    entries: list[Entry] = [("measured", _BARS)]
    exact = np.zeros(0)
    if histogram.exact is not None:
        exact = _sum_by_bar(histogram.exact[first:], bar_width, len(bar_starts))
        entries.append((histogram.exact_name, _EXACT))
    band = np.zeros(0)
    if histogram.band:
        band = np.add(histogram.band, (-0.5, 0.5))
        entries.append(("target band", TARGET_BAND))
    draw_legend(canvas, entries)

    x_values = finite([edges, band])
    x_scale = linear_scale(histogram.axis, x_values.min(), x_values.max(), whole=True)
    y_scale = value_scale(f"share of {histogram.counted}", finite([shares, exact]), from_zero=True)
    frame = Frame.fitted(canvas, x_scale, y_scale).draw_axes()
    frame.fill_between(np.repeat(edges, 2)[1:-1], np.zeros(2 * len(shares)), np.repeat(shares, 2), _BARS)
    if band.size:
        left, right = frame.x(band)
        canvas.fill([Box(left, frame.box.top, right, frame.box.bottom).corners], TARGET_BAND)
    if exact.size:
        frame.dots(edges[:-1] + bar_width / 2, exact, _EXACT)


def _shown_range(histogram: Histogram) -> tuple[int, int]:
    """Returns the first value to show, and one more than the last.

    The range covers both distributions. It starts at 0, unless more than half of it would then be empty.
    """
    exact = np.zeros(0) if histogram.exact is None else histogram.exact
    exact_values = np.flatnonzero(exact > _NEGLIGIBLE_SHARE)
    stop = max(len(histogram.shares), int(exact_values.max(initial=0)) + 2)
    lowest = int(np.concatenate([np.flatnonzero(histogram.shares), exact_values]).min(initial=stop - 1))
    first = max(lowest - 2, 0) if 2 * lowest > stop else 0
    return first, stop


def _sum_by_bar(shares: Floats, bar_width: int, bar_count: int) -> Floats:
    """Adds up the shares that fall in each bar, and drops those beyond the last bar."""
    bar_numbers = np.arange(len(shares)) // bar_width
    return np.bincount(bar_numbers, weights=shares, minlength=bar_count)[:bar_count].astype(float)

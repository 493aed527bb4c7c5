"""Draws a `Histogram`: a measured distribution of whole numbers as bars, and the exact one as dots."""

import math

import numpy as np
from matplotlib.artist import Artist
from matplotlib.ticker import MaxNLocator

from netloop.agents.scoring.figures import Histogram
from netloop.analysis.charts.axes import COLOURS, TARGET_BAND_STYLE, Canvas, add_legend, new_chart
from netloop.emulator.records import Floats

_MAX_BARS = 120  # when samples are counted, which is the default
_MAX_BARS_OF_OTHER_COUNTS = 30
_NEGLIGIBLE_SHARE = 1e-4  # the axis is not extended to show an exact share of this size or less


def draw_histogram(histogram: Histogram) -> Canvas:
    """Draws the distribution, with several values to a bar if there would otherwise be too many bars."""
    canvas, axes = new_chart()
    first, stop = _shown_range(histogram)
    max_bars = _MAX_BARS if histogram.counted == Histogram.counted else _MAX_BARS_OF_OTHER_COUNTS
    bar_width = math.ceil((stop - first) / max_bars)
    bar_starts = np.arange(first, stop, bar_width)
    edges = np.append(bar_starts, bar_starts[-1] + bar_width) - 0.5

    shares = np.pad(histogram.shares, (0, stop - len(histogram.shares)))
    bars = axes.stairs(np.add.reduceat(shares, bar_starts), edges, fill=True, color=COLOURS[0])
    artists: dict[str, Artist] = {"measured": bars}
    if histogram.exact is not None:
        exact = _sum_by_bar(histogram.exact[first:], bar_width, len(bar_starts))
        (dots,) = axes.plot(edges[:-1] + bar_width / 2, exact, "o", color="black", markersize=3)
        artists[histogram.exact_name] = dots
    if histogram.band:
        artists["target band"] = axes.axvspan(histogram.band[0] - 0.5, histogram.band[1] + 0.5, **TARGET_BAND_STYLE)

    axes.set(xlabel=histogram.axis, ylabel=f"share of {histogram.counted}")
    axes.set_xlim(left=first - 0.5)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    add_legend(axes, list(artists.values()), list(artists))
    return canvas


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

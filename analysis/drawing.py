"""Draws a protocol's figures."""

import io
import warnings
from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure as Canvas
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter

from netloop.agents.scoring.figures import BandChart, CurveChart, Figure, Histogram, LoadMaps, TimeChart, Timeline
from netloop.agents.scoring.numbers import readable
from netloop.analysis.layout import positions
from netloop.emulator.records import Series
from netloop.topologies.events import KINDS
from netloop.topologies.network import label
from netloop.topologies.network_state import timeline
from netloop.topologies.scenario import Scenario

_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")  # Okabe and Ito's, for the colour-blind
_BAND: dict[str, Any] = {"color": "#E69F00", "alpha": 0.35, "linewidth": 0, "zorder": 3}
_NUMBERS = FuncFormatter(lambda value, _: readable(round(value, 12)) if value < 1e6 else f"{value:.2g}")
_BUCKETS = 600
_LETTER = 0.0088  # of a chart's width
_MOST_BARS = 120
_STYLE = {
    "text.parse_math": False,  # a node may be called "$x$"
    "svg.fonttype": "none",
    "pdf.fonttype": 42,  # publishers refuse Type 3
    "svg.hashsalt": "netloop",
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "grid.color": "#e6e6e6",
}


def draw(figure: Figure, scenario: Scenario | None, file_format: str) -> bytes:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        if isinstance(figure, LoadMaps):
            assert scenario
            canvas = _load_maps(figure, scenario)
        elif isinstance(figure, BandChart):
            canvas = _band_chart(figure, _marks(scenario))
        elif isinstance(figure, CurveChart):
            canvas = _curve_chart(figure)
        elif isinstance(figure, Timeline):
            canvas = _timeline(figure)
        elif isinstance(figure, Histogram):
            canvas = _histogram(figure)
        else:
            assert isinstance(figure, TimeChart)
            canvas = _time_chart(figure, _marks(scenario))
        image = io.BytesIO()
        canvas.savefig(image, format=file_format, dpi=200)
    return image.getvalue()


def thinned(series: Series) -> Series:
    """Keeps the lowest and the highest point of each short span, so that no peak is hidden."""
    if len(series.values) <= 2 * _BUCKETS:
        return series
    spans = np.array_split(np.arange(len(series.values)), _BUCKETS)
    extremes = [span[pick(series.values[span])] for span in spans for pick in (np.argmin, np.argmax)]
    kept = np.unique([0, *extremes, len(series.values) - 1])
    return Series(series.times_s[kept], series.values[kept])


def _time_chart(chart: TimeChart, marks: Mapping[float, str]) -> Canvas:
    canvas, axes = _chart()
    lines, style = list[Artist](), "steps-post" if chart.held else "default"
    for colour, series in zip(cycle(_COLOURS), map(thinned, chart.lines.values()), strict=False):
        lines += axes.plot(series.times_s, series.values, color=colour, linewidth=1, drawstyle=style)
    colours = _COLOURS if len(chart.references) > 1 else ("black",)
    for colour, series in zip(cycle(colours), map(thinned, chart.references.values()), strict=False):
        lines += axes.plot(series.times_s, series.values, color=colour, linewidth=1, linestyle="--")
    names = [*chart.lines, *chart.references]
    end_s = max(float(series.times_s[-1]) for series in chart.lines.values())
    if chart.band:
        lines.append(axes.axhspan(*chart.band, **_BAND))
        names.append("target band")
    if chart.clock == TimeChart.clock:
        _mark_events(axes, marks, end_s)
    if chart.logarithmic:
        axes.set_yscale("log")
        axes.yaxis.set_minor_formatter(NullFormatter())
    elif all(series.values.min() >= 0 for series in chart.lines.values()):
        axes.set_ylim(0, axes.get_ylim()[1] * 1.05)
    axes.yaxis.set_major_formatter(_NUMBERS)
    axes.set(xlim=(0, end_s or 1), xlabel=chart.clock, ylabel=chart.axis)
    _legend(axes, lines, names)
    return canvas


def _marks(scenario: Scenario | None) -> dict[float, str]:
    kinds = {schema: kind for kind, schema in KINDS.items()}
    return {
        at_s: kinds[type(switches[-1].event)] + " ends" * (not switches[-1].begins)
        for at_s, switches in timeline(scenario.events if scenario else ())
    }


def _mark_events(axes: Axes, marks: Mapping[float, str], end_s: float) -> None:
    across, named_s = axes.get_xaxis_transform(), -np.inf
    times_s = [at_s for at_s in marks if 0 < at_s < end_s]
    axes.vlines(times_s, 0, 1, transform=across, colors="#666666", linewidth=0.8, linestyles=":")
    for at_s in times_s:
        if at_s > named_s + end_s / 9:
            axes.text(named_s := at_s, 1.01, marks[at_s], transform=across, ha="center", fontsize=8, color="#555555")


def _band_chart(chart: BandChart, marks: Mapping[float, str]) -> Canvas:
    canvas, axes = _chart()
    lines: list[Artist] = []
    means = np.concatenate([band.mean for band in chart.bands.values()])
    logarithmic = np.nanmin(means) > 0 and np.nanmax(means) > 30 * np.nanmin(means)
    least = np.nanmin(means) if logarithmic else 0.0
    for n, band in enumerate(chart.bands.values()):
        colour, marker = _COLOURS[n % 6], "osD^vP"[n % 6] if chart.ticks else ""
        style = ("-", "--", ":")[n // 6 % 3] if chart.joined else ""
        x = band.x if chart.joined else band.x + 0.3 * (n + 0.5) / len(chart.bands) - 0.15
        lines += axes.plot(x, band.mean, color=colour, linewidth=1, linestyle=style, marker=marker, markersize=4)
        if chart.joined:
            # An interval that reaches below 0 would otherwise fall off a logarithmic axis in one step.
            axes.fill_between(
                x,
                np.where((band.low <= 0) & (least > 0), least / 2, band.low),
                band.high,
                color=colour,
                alpha=0.18,
                linewidth=0,
            )
        else:
            axes.vlines(x, band.low, band.high, color=colour)
    if logarithmic:
        axes.set(yscale="log", ylim=(least / 2, np.nanmax(means) * 2.5))
        axes.yaxis.set_minor_formatter(NullFormatter())
    elif np.nanmin(means) >= 0:
        axes.set_ylim(bottom=max(axes.get_ylim()[0], 0))
    axes.yaxis.set_major_formatter(_NUMBERS)
    if values := list(chart.ticks):
        if chart.joined and min(values) > 0 and max(values) >= 10 * min(values):
            axes.set_xscale("log")
            axes.xaxis.set_minor_formatter(NullFormatter())
        elif chart.joined and len(values) > 2 and values[0] == 0 and values[-1] >= 10 * values[1]:
            axes.set_xscale("symlog", linthresh=values[1], linscale=0.5)
            axes.set_xlim(-0.1 * values[1], 1.1 * values[-1])
        elif not chart.joined:
            axes.set_xlim(values[0] - 0.5, values[-1] + 0.5)
        named = values[:: -(-len(values) // 12)]
        axes.set_xticks(named, [_short(chart.ticks[value], 18) for value in named])
    else:
        axes.margins(x=0)
        _mark_events(axes, marks, axes.get_xlim()[1])
    axes.set(xlabel=chart.x_axis, ylabel=chart.axis)
    _legend(axes, lines, list(chart.bands))
    return canvas


def _curve_chart(chart: CurveChart) -> Canvas:
    canvas, axes = _chart()
    lines: list[Artist] = []
    for colour, series in zip(cycle(("black", *_COLOURS[2:])), chart.lines.values(), strict=False):
        lines += axes.plot(series.times_s, series.values, color=colour, linewidth=1)
    for colour, series in zip(cycle(_COLOURS), chart.points.values(), strict=False):
        every = len(series.values) // _BUCKETS + 1
        lines += axes.plot(series.times_s[::every], series.values[::every], "o", color=colour, markersize=4, alpha=0.7)
    axes.set(xlabel=chart.x_axis, ylabel=chart.axis)
    _legend(axes, lines, [*chart.lines, *chart.points])
    return canvas


def _timeline(chart: Timeline) -> Canvas:
    height = 1.2 + 0.24 * max(len(chart.lanes), 6)
    canvas, lanes = Canvas(figsize=(9, height)), {node: n for n, node in enumerate(chart.lanes)}
    axes = canvas.add_axes((0.11, 0.5 / height, 0.715, 1 - 0.6 / height))
    kinds = list(dict.fromkeys(arrow.kind for arrow in chart.arrows))
    lines: list[Artist] = []
    for kind, colour in zip(kinds, cycle(_COLOURS), strict=False):
        own = [arrow for arrow in chart.arrows if arrow.kind == kind]
        x, y, due_s, to = np.array([(a.sent_s, lanes[a.sender], a.due_s, lanes[a.receiver]) for a in own]).T
        came = np.isfinite(due_s)
        thin: dict[str, Any] = {"width": 0.0011, "headwidth": 6, "headlength": 9, "headaxislength": 8}
        axes.quiver(
            x[came],
            y[came],
            (due_s - x)[came],
            (to - y)[came],
            color=colour,
            angles="xy",
            scale_units="xy",
            scale=1,
            **thin,
        )
        lines += axes.plot([], [], color=colour, linewidth=1)
        axes.plot(x[~came], to[~came], "x", color=colour, markersize=5)
    margin_s = (chart.until_s - chart.from_s) / 100
    axes.set(xlim=(chart.from_s - margin_s, chart.until_s), ylim=(max(len(lanes), 1) - 0.5, -0.5), xlabel="time (s)")
    axes.set_yticks(range(len(lanes)), [_short(node, 12) for node in lanes])
    axes.grid(axis="y")
    axes.set_axisbelow(True)
    _legend(axes, lines, kinds)
    return canvas


def _histogram(histogram: Histogram) -> Canvas:
    canvas, axes = _chart()
    exact = np.zeros(0) if histogram.exact is None else histogram.exact
    shares = np.pad(
        histogram.shares, (0, max(int(np.flatnonzero(exact > 1e-4).max(initial=0)) + 2 - len(histogram.shares), 0))
    )
    first = int(np.concatenate([np.flatnonzero(shares), np.flatnonzero(exact > 1e-4)]).min(initial=len(shares) - 1))
    first = max(first - 2, 0) if 2 * first > len(shares) else 0
    width = -(-(len(shares) - first) // (_MOST_BARS if histogram.counted == Histogram.counted else _MOST_BARS // 4))
    starts = np.arange(first, len(shares), width)
    edges = np.append(starts, starts[-1] + width) - 0.5
    parts: dict[str, Artist] = {
        "measured": axes.stairs(np.add.reduceat(shares, starts), edges, fill=True, color=_COLOURS[0])
    }
    if histogram.exact is not None:
        exact = np.bincount(np.arange(len(exact[first:])) // width, exact[first:], len(starts))[: len(starts)].astype(
            float
        )
        (parts[histogram.exact_name],) = axes.plot(edges[:-1] + width / 2, exact, "o", color="black", markersize=3)
    if histogram.band:
        parts["target band"] = axes.axvspan(histogram.band[0] - 0.5, histogram.band[1] + 0.5, **_BAND)
    axes.set(xlabel=histogram.axis, ylabel=f"share of {histogram.counted}")
    axes.set_xlim(left=first - 0.5)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    _legend(axes, list(parts.values()), list(parts))
    return canvas


def _chart() -> tuple[Canvas, Axes]:
    canvas = Canvas(figsize=(9, 2.8))
    axes = canvas.add_axes((0.1, 0.17, 0.715, 0.76))
    axes.grid(axis="y")
    axes.set_axisbelow(True)
    return canvas, axes


def _legend(axes: Axes, lines: Sequence[Artist], names: Sequence[str]) -> None:
    legend = axes.legend(
        lines, ["x"] * len(lines), loc="upper left", bbox_to_anchor=(1.0, 1.0), frameon=False, labelspacing=0.3
    )
    for text, name in zip(legend.get_texts(), names, strict=True):  # set afterwards: a leading _ would hide a label
        text.set_text(_short(name, 40))
    left, bottom, width, height = axes.get_position().bounds
    letters = max((len(text.get_text()) for text in legend.get_texts()), default=0)
    axes.set_position((left, bottom, min(width, 0.94 - left - _LETTER * letters), height))


def _load_maps(maps: LoadMaps, scenario: Scenario) -> Canvas:
    network = scenario.network
    places = dict(zip(network.nodes, positions(scenario), strict=True))
    canvas, width = Canvas(figsize=(9, 4)), 0.9 / len(maps.loads)
    colours = matplotlib.colormaps["viridis_r"].with_extremes(over="#ff2a00")
    for panel, (title, loads) in enumerate(maps.loads.items()):
        axes = canvas.add_axes((panel * width, 0.02, width, 0.9))
        segments = []
        for link in network.links:
            start, end = places[link.source], places[link.target]
            segments.append([start, (start + end) / 2 if link.ends[::-1] in network.link_numbers else end])
        values = np.array([loads[label(link.ends)] for link in network.links])
        widths = (1 + 4 * np.minimum(values, 1.5)) * min(1, 6 / len(places) ** 0.5)
        links = LineCollection(segments, array=values, cmap=colours, norm=Normalize(0, 1), linewidths=widths)
        axes.add_collection(links)
        if len(places) <= 60:
            _name_nodes(axes, places)
        axes.margins(0.07)
        axes.autoscale_view()
        axes.set_axis_off()
        axes.set_title(title)
    canvas.colorbar(links, canvas.add_axes((0.915, 0.1, 0.015, 0.8)), extend="max", label="offered load / capacity")
    return canvas


def _name_nodes(axes: Axes, places: dict[str, np.typing.NDArray[np.float64]]) -> None:
    box = {"boxstyle": "round,pad=0.25", "facecolor": "white", "edgecolor": "#555555", "linewidth": 0.6}
    for node, (x, y) in places.items():
        axes.text(x, y, _short(node, 14), ha="center", va="center", fontsize=8, bbox=box)


def _short(name: str, most: int) -> str:
    return name if len(name) <= most else f"{name[: most // 2]}…{name[-(most // 2) + 1 :]}"

"""Renders a figure as an image. A protocol describes the figure as plain data, and a module in `charts` draws it."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Literal

import matplotlib

from netloop.agents.scoring.figures import (
    BandChart,
    Cdf,
    CurveChart,
    Figure,
    HeatMap,
    Histogram,
    LoadMaps,
    TimeChart,
    Timeline,
)
from netloop.analysis.charts.band_chart import draw_band_chart
from netloop.analysis.charts.canvas import Canvas, Size
from netloop.analysis.charts.cdf import draw_cdf
from netloop.analysis.charts.curve_chart import draw_curve_chart
from netloop.analysis.charts.event_marks import EventLabels, event_labels
from netloop.analysis.charts.heat_map import draw_heat_map
from netloop.analysis.charts.histogram import draw_histogram
from netloop.analysis.charts.load_maps import draw_load_maps
from netloop.analysis.charts.text import FONT
from netloop.analysis.charts.time_chart import draw_time_chart
from netloop.analysis.charts.timeline import draw_timeline
from netloop.analysis.layout import positions
from netloop.emulator.records import Floats
from netloop.topologies.scenario import Scenario

Width = Literal["screen", "column", "page"]

_SIZES: dict[Width, Size] = {
    "screen": Size(width_inches=9, plot_height_pt=150, font_pt=9, dpi=200),
    # These are the widths of one column and of both columns in an IEEE journal.
    "column": Size(width_inches=3.5, plot_height_pt=110, font_pt=8, dpi=600),
    "page": Size(width_inches=7.16, plot_height_pt=125, font_pt=8, dpi=600),
}
_STYLE = {
    "text.parse_math": False,  # a node may be called "$x$"
    "text.usetex": False,
    "text.hinting": "no_hinting",  # hinting would make text wider or narrower than it was measured
    "svg.fonttype": "none",  # text stays text, and is not turned into outlines
    "pdf.fonttype": 42,  # TrueType, because publishers refuse Type 3 fonts
    "svg.hashsalt": "netloop",  # the same figure always gets the same element ids
    "savefig.bbox": "standard",  # a user's own setting would otherwise crop the figure to another width
    "font.family": ["sans-serif"],
    "font.sans-serif": [FONT, "Verdana", "Arial"],
}


class Drawer:
    """Draws the figures of one scenario, and works out only once what they have in common.

    The scenario supplies the events that are marked on a time axis, and the network of a `LoadMaps`. It may be None
    for any other figure than a `LoadMaps`. `events` are marked in place of the scenario's.
    """

    def __init__(self, scenario: Scenario | None = None, events: EventLabels | None = None) -> None:
        self._scenario = scenario
        self._events = events

    def image(self, figure: Figure, file_format: str, width: Width = "screen") -> bytes:
        """Returns the figure as the content of a "png", "pdf" or "svg" file."""
        with self.drawn(figure, width) as canvas:
            return canvas.image(file_format)

    @contextmanager
    def drawn(self, figure: Figure, width: Width = "screen") -> Iterator[Canvas]:
        """Yields a canvas with the figure on it. netloop's settings for matplotlib apply until the block ends."""
        with matplotlib.rc_context(_STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
            # A node's name may use characters that the font lacks.
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
            canvas = Canvas(_SIZES[width])
            self._draw(canvas, figure)
            canvas.note(figure.note)
            yield canvas

    @cached_property
    def _event_labels(self) -> EventLabels:
        return self._events or event_labels(self._scenario)

    @cached_property
    def _positions(self) -> Floats:
        assert self._scenario
        return positions(self._scenario)

    def _draw(self, canvas: Canvas, figure: Figure) -> None:
        match figure:
            case TimeChart():
                draw_time_chart(canvas, figure, self._event_labels)
            case BandChart():
                draw_band_chart(canvas, figure, self._event_labels)
            case Cdf():
                draw_cdf(canvas, figure)
            case CurveChart():
                draw_curve_chart(canvas, figure)
            case HeatMap():
                draw_heat_map(canvas, figure)
            case Histogram():
                draw_histogram(canvas, figure)
            case Timeline():
                draw_timeline(canvas, figure)
            case _:
                assert isinstance(figure, LoadMaps)
                assert self._scenario
                draw_load_maps(canvas, figure, self._scenario.network, self._positions)

"""Renders a figure as an image. A protocol describes the figure as plain data, and a module in `charts` draws it."""

from functools import cached_property
from typing import Literal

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
from netloop.analysis.charts.svg import svg_element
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
        canvas = self.drawn(figure, width)
        if file_format == "svg":
            return f'<?xml version="1.0" encoding="utf-8"?>\n{svg_element(canvas, figure.title)}\n'.encode()
        from netloop.analysis.charts.matplotlib_image import image  # slow to load, and a report does not need it

        return image(canvas, file_format)

    def drawn(self, figure: Figure, width: Width = "screen") -> Canvas:
        """Returns a canvas with the figure on it."""
        canvas = Canvas(_SIZES[width])
        self._draw(canvas, figure)
        canvas.note(figure.note)
        return canvas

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

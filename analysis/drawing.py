"""Renders a figure as an image. A protocol describes the figure as plain data, and a module in `charts` draws it."""

import io
import warnings

import matplotlib

from netloop.agents.scoring.figures import BandChart, CurveChart, Figure, Histogram, LoadMaps, TimeChart, Timeline
from netloop.analysis.charts.axes import Canvas
from netloop.analysis.charts.band_chart import draw_band_chart
from netloop.analysis.charts.curve_chart import draw_curve_chart
from netloop.analysis.charts.event_marks import event_labels
from netloop.analysis.charts.histogram import draw_histogram
from netloop.analysis.charts.load_maps import draw_load_maps
from netloop.analysis.charts.time_chart import draw_time_chart
from netloop.analysis.charts.timeline import draw_timeline
from netloop.topologies.scenario import Scenario

_STYLE = {
    "text.parse_math": False,  # a node may be called "$x$"
    "svg.fonttype": "none",  # text stays text, and is not turned into outlines
    "pdf.fonttype": 42,  # TrueType, because publishers refuse Type 3 fonts
    "svg.hashsalt": "netloop",  # the same figure always gets the same element ids
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "grid.color": "#e6e6e6",
}


def draw(figure: Figure, scenario: Scenario | None, file_format: str) -> bytes:
    """Returns the figure as the content of a "png", "pdf" or "svg" file.

    The scenario supplies the events that are marked on a time axis, and the network of a `LoadMaps`. It may be None
    for any other figure than a `LoadMaps`.
    """
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        # A node's name may use characters that the font lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        image = io.BytesIO()
        _canvas_of(figure, scenario).savefig(image, format=file_format, dpi=200)
    return image.getvalue()


def _canvas_of(figure: Figure, scenario: Scenario | None) -> Canvas:
    if isinstance(figure, LoadMaps):
        assert scenario
        return draw_load_maps(figure, scenario)
    if isinstance(figure, BandChart):
        return draw_band_chart(figure, event_labels(scenario))
    if isinstance(figure, CurveChart):
        return draw_curve_chart(figure)
    if isinstance(figure, Timeline):
        return draw_timeline(figure)
    if isinstance(figure, Histogram):
        return draw_histogram(figure)
    assert isinstance(figure, TimeChart)
    return draw_time_chart(figure, event_labels(scenario))

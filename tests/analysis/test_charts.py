"""What the drawn figures show. Positions are read back from matplotlib, and not from netloop's own measurements."""

import io
import re
from itertools import combinations
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib import colormaps
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgb
from matplotlib.font_manager import FontProperties
from matplotlib.image import imread
from matplotlib.lines import Line2D
from matplotlib.path import Path
from matplotlib.text import Text
from matplotlib.textpath import text_to_path

from netloop.agents.scoring.evaluator import Table
from netloop.agents.scoring.figures import (
    Arrow,
    Band,
    BandChart,
    Cdf,
    CurveChart,
    HeatMap,
    Histogram,
    LoadMaps,
    TimeChart,
    Timeline,
)
from netloop.analysis import drawing, trace
from netloop.analysis.charts.canvas import Canvas, Size
from netloop.analysis.charts.colour_scale import VALUE_COLOURS
from netloop.analysis.charts.downsampling import downsample
from netloop.analysis.charts.matplotlib_image import as_figure
from netloop.analysis.charts.pens import COLOURS, MAX_LINES, Pen, line_pens
from netloop.analysis.charts.svg import svg_element
from netloop.analysis.charts.text import FONT, text_width
from netloop.analysis.drawing import Drawer
from netloop.analysis.page import Page
from netloop.emulator.records import Series
from netloop.topologies.network import label

NAMED = {"title": "Title", "caption": "Caption."}
LONG_NAME = "a run whose folder has a name that is much longer than one column of a journal is wide"
DAY_S = np.arange(1, 289) * 300.0


class Drawn:
    """A figure's pieces of text with their boxes, and its lines, in pixels."""

    def __init__(self, figure, width="screen", scenario=None):
        with as_figure(Drawer(scenario).drawn(figure, width)) as self.sheet:
            renderer = FigureCanvasAgg(self.sheet).get_renderer()
            texts = [artist for artist in self.sheet.artists if isinstance(artist, Text)]
            self.boxes = [(text.get_text(), text.get_window_extent(renderer)) for text in texts]
        self.texts = [text for text, _ in self.boxes]
        self.prose = " ".join(self.texts)
        self.lines = [artist for artist in self.sheet.artists if isinstance(artist, Line2D)]

    def clipped(self):
        page = self.sheet.bbox
        return [text for text, box in self.boxes if not (page.contains(*box.min) and page.contains(*box.max))]

    def overlapping(self):
        return [
            (one, other) for (one, box), (other, other_box) in combinations(self.boxes, 2) if box.overlaps(other_box)
        ]


def time_chart(values, end_s=60.0, **fields):
    series = Series(np.linspace(0, end_s, len(values)), np.array(values, float))
    return TimeChart(**NAMED, axis="y", lines={"line": series}, **fields)


def cdf(*values, **fields):
    series = Series(np.array(values, float), np.arange(1, len(values) + 1) / max(len(values), 1))
    return Cdf(**NAMED, x_axis="x", axis="share", lines={"one": series, "other": series}, **fields)


def heat_map(values, **fields):
    rows, columns = ([f"value {number}" for number in range(count)] for count in np.shape(values))
    values = np.array(values, float)
    return HeatMap(**NAMED, x_axis="x", y_axis="y", axis="z", rows=rows, columns=columns, values=values, **fields)


def load_maps(scenario):
    loads = {label(link.ends): 1.2 for link in scenario.network.links}
    return LoadMaps(**NAMED, loads={"before": loads, "after": loads})


@pytest.fixture(scope="module")
def day(read, diamond):
    """A demand that changes every five minutes, and a few faults, some close together and some at the very edges."""
    events = [{"at": f"{at_s}s", "kind": "demand", "from": "a", "to": "d", "rate": "5Mbps"} for at_s in DAY_S[:-1]]
    events += [{"at": f"{at_s}s", "kind": "crash", "node": "b", "for": "200s"} for at_s in (10, 40_000, 86_100)]
    return read(diamond, {"duration": "86400s", "events": events})


def crowded_figures():
    x, ones = np.arange(5.0), np.ones(5)
    names = [LONG_NAME, "x" * 200, *(f"run {number}" for number in range(8))]
    ticks = dict(enumerate(["shortest-path", "spsa, a=0.1", "ecmp", LONG_NAME, "fdsa"]))
    arrows = [Arrow("Probe", LONG_NAME, "b", 86_000.1, 86_003), Arrow("Reply", "b", LONG_NAME, 86_000.2, np.inf)]
    return [
        TimeChart(**NAMED, axis=LONG_NAME, lines={name: Series(DAY_S, DAY_S * 1e4) for name in names}, note=LONG_NAME),
        cdf(1.0, 1.00001, 1.00002),
        Histogram(**NAMED, axis="queue", shares=ones / 5, exact=ones / 5, band=(1, 9)),
        CurveChart(**NAMED, x_axis=LONG_NAME, axis="y", lines={"a": Series(x * 1e6, -x)}, points={"b": Series(x, x)}),
        BandChart(**NAMED, x_axis="x", axis="y", bands={"a": Band(x, x, x - 1, x + 1)}, ticks=ticks, joined=False),
        heat_map(np.arange(1.0, 61).reshape(5, 12) ** 3),
        Timeline(**NAMED, lanes=[LONG_NAME, "b"], arrows=arrows, from_s=86_000, until_s=86_001),
    ]


@pytest.mark.parametrize("width", ["screen", "column", "page"])
@pytest.mark.parametrize("figure", crowded_figures(), ids=lambda figure: type(figure).__name__)
def test_no_text_is_clipped_or_covers_other_text(figure, width, day):
    drawn = Drawn(figure, width, day)
    assert (drawn.clipped(), drawn.overlapping()) == ([], [])


@pytest.mark.parametrize("width", ["screen", "column", "page"])
@pytest.mark.parametrize("name", ["mci", "mate"])
def test_no_label_on_a_map_covers_a_link_or_another_label(read, name, width):
    scenario = read(name)
    drawn = Drawn(load_maps(scenario), width, scenario)
    assert (drawn.clipped(), drawn.overlapping()) == ([], [])
    for links in (artist for artist in drawn.sheet.artists if isinstance(artist, LineCollection)):
        half_width = max(links.get_linewidths()) / 2 * drawn.sheet.dpi / 72
        for ends in links.get_segments():
            path = Path(links.get_transform().transform(ends))
            # The box grows only by what a line at 45 degrees would reach at its corner.
            covering = [
                text for text, box in drawn.boxes if path.intersects_bbox(box.padded(half_width / 2**0.5), False)
            ]
            assert covering == []
    labelled = set(drawn.texts) & set(scenario.network.nodes)
    assert len(labelled) >= len(scenario.network.nodes) - 1


def test_a_map_says_how_many_nodes_have_no_label(read):
    pairs = [(one, other) for one, other in combinations(range(16), 2) if one * other % 3 != 1]
    links = [{"from": f"router {one}", "to": f"router {other}"} for one, other in pairs]
    topology = {"capacity": "1Mbps", "delay": "1ms", "links": links}
    scenario = read({"duration": "1s", "topology": topology, "protocol": {"name": "ecmp"}})
    drawn = Drawn(load_maps(scenario), "column", scenario)
    missing = set(scenario.network.nodes) - set(drawn.texts)
    assert f"no room to label {len(missing)} of the 16 nodes" in drawn.prose


@pytest.mark.parametrize(("width", "inches"), [("column", 3.5), ("page", 7.16)])
def test_a_saved_figure_has_the_width_of_the_journal_and_8_point_type(width, inches):
    figure = cdf(1, 2)
    media_box = re.search(rb"/MediaBox \[ 0 0 ([\d.]+)", Drawer().image(figure, "pdf", width))
    assert float(media_box[1]) == pytest.approx(72 * inches)
    assert set(re.findall(rb"font(?:-size)?: ([\d.]+)px", Drawer().image(figure, "svg", width))) == {b"8"}


def test_a_width_without_a_format_writes_pdf_files(cli, virtual, diamond):
    files = cli("report", virtual(diamond, {"duration": "5s"}).summary.out, "--width", "column", "--json").json[
        "figures"
    ]
    assert files
    for name in files:
        with open(name, "rb") as file:
            assert b"/MediaBox [ 0 0 252 " in file.read()


@pytest.mark.parametrize(
    ("unit", "highest", "axis", "tick"),
    [
        ("bps", 40e6, "y (Mbit/s)", "40"),
        ("bps", 40e3, "y (kbit/s)", "40"),
        ("bps", 40e9, "y (Gbit/s)", "40"),
        ("s", 0.04, "y (ms)", "40"),
        ("s", 40e-6, "y (µs)", "40"),
        ("s", 40, "y (s)", "40"),
        ("s", 0, "y (ms)", "0"),
    ],
)
def test_values_are_shown_in_a_readable_multiple_of_their_unit(unit, highest, axis, tick):
    assert {axis, tick} <= set(Drawn(time_chart([0, np.nan, highest], end_s=1, unit=unit)).texts)


@pytest.mark.parametrize(
    ("end_s", "expected"),
    [
        (600, "0 100 200 300 400 500 600 time (s)"),
        (3600, "0 10 20 30 40 50 60 time (min)"),
        (86_400, "0 3 6 9 12 15 18 21 24 time (h)"),
    ],
)
def test_time_axes_have_round_ticks_in_a_unit_that_suits_their_length(end_s, expected):
    assert expected in Drawn(time_chart([1, 2], end_s)).prose


@pytest.mark.parametrize(
    "figure",
    [
        time_chart([]),
        time_chart([np.nan] * 5000, unit="s", logarithmic=True),
        time_chart([0, 0], logarithmic=True),
        time_chart([5e-324, 1e-323]),
        time_chart([1, np.inf, -1], held=True),
        cdf(),
        cdf(0, 0),
        cdf(np.nan, unit="bps"),
        heat_map([[np.nan] * 2] * 2),
        heat_map([[3] * 2] * 2),
        Timeline(**NAMED, lanes=[], arrows=[], from_s=0, until_s=1),
    ],
    ids=lambda figure: type(figure).__name__,
)
def test_a_figure_with_missing_or_equal_values_is_still_drawn(figure):
    assert not re.search(rb"\b(nan|inf)\b", Drawer().image(figure, "svg"))


def test_a_cdf_is_logarithmic_only_if_its_values_span_decades():
    assert "1 10 100 1,000 x (ms)" in Drawn(cdf(0.001, 0.02, 1, unit="s")).prose
    assert "1.0000 1.0005 1.0010 1.0015 1.0020 x" in Drawn(cdf(1, 1.002)).prose
    assert "at or near 0" in Drawn(cdf(0, 0.001, 1)).prose


def test_a_day_of_events_gets_lines_only_for_the_rare_kind(day):
    drawn = Drawn(time_chart([1, 2], 86_400), scenario=day)
    (dotted,) = (line for line in drawn.lines if line.get_linestyle() == ":")
    assert np.isnan(dotted.get_xdata()).sum() == 6  # three crashes begin and end
    assert {"demand events (287 times)", "crash", "crash ends"} <= set(drawn.texts)


def test_a_page_goes_through_the_events_once(day, monkeypatch):
    calls = []
    monkeypatch.setattr(drawing, "event_labels", lambda scenario: calls.append(scenario) or {})
    Page("Title", [time_chart([1, 2])] * 2, day).html()
    assert len(calls) == 1


def test_downsampling_keeps_every_spike_and_a_long_gap():
    values = np.ones(10_000)
    values[[1234, 1235, 7777]] = 9, np.nan, -9
    values[4000:5000] = np.nan
    reduced = downsample(Series(np.arange(10_000.0), values), np.arange(10_000) // 100)
    assert len(reduced.values) <= 400
    assert {1234, 7777} <= set(reduced.times_s)
    assert np.isnan(reduced.values[(reduced.times_s >= 4000) & (reduced.times_s < 5000)]).all()
    assert np.isnan(reduced.values).any()


def test_each_of_several_lines_that_oscillate_over_the_same_range_stays_visible():
    times_s = np.arange(20_000.0)
    lines = {name: Series(times_s, np.sin(times_s + phase)) for phase, name in enumerate("abc")}
    pixels = imread(io.BytesIO(Drawer().image(TimeChart(**NAMED, axis="y", lines=lines), "png")))[..., :3]
    below_legend = pixels[len(pixels) // 5 :]
    for colour in COLOURS[:3]:
        assert (np.abs(below_legend - to_rgb(colour)).max(axis=2) < 0.02).sum() > 100


def test_no_two_lines_of_a_chart_look_alike():
    assert len(set(line_pens(MAX_LINES))) == MAX_LINES


def test_a_figure_that_leaves_something_out_says_so_on_the_image(read, diamond):
    many = Series(np.arange(6000.0), np.arange(6000.0))
    assert (
        "one in 10 of the 6,000" in Drawn(CurveChart(**NAMED, x_axis="x", axis="y", lines={}, points={"p": many})).prose
    )
    lines = {str(number): Series(np.arange(2.0), np.ones(2)) for number in range(30)}
    assert "24 of 30 lines" in Drawn(TimeChart(**NAMED, axis="y", lines=lines)).prose
    sent = [Arrow("Probe", "a", "b", 0, 1), Arrow("Probe", "a", "c", 0, 1)]
    timeline = trace.timeline(read(diamond), sent, 0, 1, ["a", "b"])
    assert "1 of 2 messages, and 2 of 3 active nodes" in Drawn(timeline).prose


def test_a_heat_map_writes_its_values_in_the_unit_of_its_scale_and_marks_missing_cells():
    drawn = Drawn(heat_map([[0.0123, np.nan], [0.456, 7.89]], unit="s"))
    assert {"12.3", "456", "7,890", "z (ms)", "A crossed cell has no value."} <= set(drawn.texts)


@pytest.mark.parametrize(("rows", "start_tag"), [(24, "<details open>"), (288, "<details>")])
def test_a_headline_table_starts_collapsed_if_it_is_long(rows, start_tag):
    assert start_tag in Page("Title", [Table("Table", ("x",), [("1",)] * rows, headline=True)]).html()


def test_colours_are_those_of_matplotlibs_viridis():
    shares = np.arange(256) / 255
    assert VALUE_COLOURS.colours(shares) == pytest.approx(colormaps["viridis"](shares)[:, :3], abs=0.02)


@pytest.mark.parametrize("text", ["offered load / capacity", "AVATAR To", "1,000 µs", "Genève→東京"])
@pytest.mark.filterwarnings("ignore:Glyph")
def test_text_is_measured_as_wide_as_matplotlib_draws_it(text):
    font = FontProperties(family=[FONT], size=9)
    width, _, _ = text_to_path.get_text_width_height_descent(text, font, ismath=False)
    assert text_width(text, 9) == pytest.approx(width, rel=0.005)


def test_an_svg_line_keeps_its_corners_and_its_gaps():
    canvas = Canvas(Size(width_inches=1, plot_height_pt=10, font_pt=8, dpi=72))
    canvas.line([0, 1, 2, 3, 4, 5, 6, 5], [7, 7, 7, 9, np.nan, 1, 1, 1], Pen())
    canvas.text(0, 0, "a<b&c")
    _, path, text = ElementTree.fromstring(svg_element(canvas, 'a "label"'))
    assert path.get("d").replace(".00", "") == "M0 7 2 7 3 9M5 1 6 1 5 1"
    assert text.text == "a<b&c"


@pytest.mark.parametrize("character", ["\x00", "\x1b", "\ud800", "\uffff"], ids=ascii)
def test_an_svg_file_can_be_read_whatever_an_agent_calls_its_series(character):
    canvas = Canvas(Size(width_inches=1, plot_height_pt=10, font_pt=8, dpi=72))
    canvas.text(0, 0, f"a{character}b")
    svg = ElementTree.fromstring(svg_element(canvas, f"c{character}d").encode())
    assert (svg[-1].text, svg.get("aria-label")) == ("a\ufffdb", "c\ufffdd")

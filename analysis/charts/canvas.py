"""The sheet on which a figure is drawn. Its coordinates are points, from the top left corner, and y grows downwards.

A canvas only collects shapes. `svg.py` writes them for reports, and `matplotlib_image.py` as PNG or PDF.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from netloop.analysis.charts.pens import GREY, Pen, Shade
from netloop.analysis.charts.shapes import Align, Area, Line, Segments, Shape, Text, Tiles
from netloop.analysis.charts.text import LINE_SPACING, wrap
from netloop.emulator.records import Floats

MARGIN_PT = 3.0  # is kept clear along each edge
POINTS_PER_INCH = 72

_BASELINE = 0.32  # how far the baseline is from the middle of a line of text, as a share of the font's size


@dataclass(frozen=True)
class Size:
    """The dimensions that depend on where a figure is to be shown. A figure is as tall as its contents need."""

    width_inches: float
    plot_height_pt: float  # of the area between a chart's axes
    font_pt: float
    dpi: int  # of a PNG file


@dataclass(frozen=True)
class Box:
    """A rectangle on a canvas."""

    left: float
    top: float
    right: float
    bottom: float

    @property
    def width(self) -> float:
        """The distance from the left edge to the right edge."""
        return self.right - self.left

    @property
    def height(self) -> float:
        """The distance from the top edge to the bottom edge."""
        return self.bottom - self.top

    @property
    def corners(self) -> Floats:
        """A row (x, y) for each corner, in clockwise order."""
        return np.array(
            [(self.left, self.top), (self.right, self.top), (self.right, self.bottom), (self.left, self.bottom)], float
        )


class Canvas:
    """A sheet of fixed width, which grows downwards. What is drawn later covers what was drawn earlier.

    Attributes:
        left: The least x at which anything may be drawn.
        right: The greatest such x.
        bottom: The y down to which the sheet is in use. Whoever draws below it moves it down.
        font_pt: The size of ordinary text.
        small_font_pt: The size of notes, and of the labels of events and nodes.
        line_pt: The height of a line of ordinary text.
        shapes: What has been drawn, in order.
    """

    def __init__(self, size: Size) -> None:
        self.size = size
        self.left = MARGIN_PT
        self.right = size.width_inches * POINTS_PER_INCH - MARGIN_PT
        self.bottom = MARGIN_PT
        self.font_pt = size.font_pt
        self.small_font_pt = size.font_pt - 1
        self.line_pt = LINE_SPACING * size.font_pt
        self.shapes: list[Shape] = []

    @property
    def sheet_pt(self) -> tuple[float, float]:
        """The width and the height of the whole sheet, with its margins, if it is cut off below its contents."""
        return self.right + MARGIN_PT, self.bottom + MARGIN_PT

    @property
    def width(self) -> float:
        """The width that may be drawn on."""
        return self.right - self.left

    def text(
        self,
        x: float,
        y: float,
        text: str,
        align: Align = "center",
        *,
        small: bool = False,
        colour: str = "black",
        upwards: bool = False,
    ) -> None:
        """Writes one line of text, whose middle is level with the point. Text that runs upwards is beside it."""
        font_pt = self.small_font_pt if small else self.font_pt
        shift = _BASELINE * font_pt
        x, y = (x + shift, y) if upwards else (x, y + shift)
        self.shapes.append(Text(x, y, text, align, font_pt, colour, upwards))

    def centred_lines(self, x: float, lines: Iterable[str]) -> None:
        """Writes lines of text below all that has been drawn, centred on `x`."""
        for line in lines:
            self.text(x, self.bottom + self.line_pt / 2, line)
            self.bottom += self.line_pt

    def note(self, text: str) -> None:
        """Writes a remark in small grey type below all that has been drawn. An empty one takes no room."""
        if not text:
            return
        line_pt = LINE_SPACING * self.small_font_pt
        self.bottom += 2
        for line in wrap(text, self.width, self.small_font_pt):
            self.text(self.left, self.bottom + line_pt / 2, line, "left", small=True, colour=GREY)
            self.bottom += line_pt

    def line(self, x: ArrayLike, y: ArrayLike, pen: Pen) -> None:
        """Draws a line through the points, with the pen's marker at each. The line has a gap at each NaN."""
        self.shapes.append(Line(np.asarray(x, float), np.asarray(y, float), pen))

    def strokes(self, x1: ArrayLike, y1: ArrayLike, x2: ArrayLike, y2: ArrayLike, pen: Pen) -> None:
        """Draws separate straight lines, each from (x1, y1) to (x2, y2). A single number applies to all of them."""
        from_x, from_y, to_x, to_y, gaps = np.broadcast_arrays(x1, y1, x2, y2, np.nan)
        if gaps.size:
            self.line(np.column_stack([from_x, to_x, gaps]).ravel(), np.column_stack([from_y, to_y, gaps]).ravel(), pen)

    def fill(self, polygons: Iterable[Floats], shade: Shade) -> None:
        """Fills polygons, each of which has a row (x, y) for every corner."""
        if listed := list(polygons):
            self.shapes.append(Area(listed, shade))

    def coloured_strokes(self, ends: Floats, colours: Floats, widths_pt: Floats) -> None:
        """Draws straight lines, each with its own two ends, RGB colour and width."""
        self.shapes.append(Segments(ends, colours, widths_pt))

    def coloured_boxes(self, boxes: Sequence[Box], colours: Floats) -> None:
        """Fills boxes, each with its own RGB colour."""
        self.shapes.append(Tiles([box.corners for box in boxes], colours))

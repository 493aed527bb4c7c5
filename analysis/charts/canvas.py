"""The sheet on which a figure is drawn. Its coordinates are points, from the top left corner, and y grows downwards.

Charts put lines, shapes and text straight on a matplotlib figure, and use none of its `Axes`. Those spend most of a
chart's time on tick objects, and find the room that their labels need only by drawing everything twice.
"""

import io
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal

import matplotlib.figure
import numpy as np
from matplotlib.artist import Artist
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.lines import Line2D
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.text import Text
from matplotlib.transforms import Affine2D
from numpy.typing import ArrayLike

from netloop.analysis.charts.pens import GREY, Pen, Shade
from netloop.analysis.charts.text import LINE_SPACING, wrap
from netloop.emulator.records import Floats

MARGIN_PT = 3.0  # is kept clear along each edge

_POINTS_PER_INCH = 72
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
    """

    def __init__(self, size: Size) -> None:
        self.size = size
        self.left = MARGIN_PT
        self.right = size.width_inches * _POINTS_PER_INCH - MARGIN_PT
        self.bottom = MARGIN_PT
        self.font_pt = size.font_pt
        self.small_font_pt = size.font_pt - 1
        self.line_pt = LINE_SPACING * size.font_pt
        self._figure = matplotlib.figure.Figure(dpi=size.dpi)
        self._to_inches = Affine2D()  # is set by `finish`, once the height is known
        self._transform = self._to_inches + self._figure.dpi_scale_trans

    @property
    def width(self) -> float:
        """The width that may be drawn on."""
        return self.right - self.left

    def text(
        self,
        x: float,
        y: float,
        text: str,
        align: Literal["left", "center", "right"] = "center",
        *,
        small: bool = False,
        colour: str = "black",
        upwards: bool = False,
    ) -> None:
        """Writes one line of text, whose middle is level with the point. Text that runs upwards is beside it."""
        font_pt = self.small_font_pt if small else self.font_pt
        shift = _BASELINE * font_pt
        x, y = (x + shift, y) if upwards else (x, y + shift)
        rotation = 90 if upwards else 0
        self._add(Text(x, y, text, color=colour, size=font_pt, ha=align, rotation=rotation, rotation_mode="anchor"))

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
        line = Line2D(
            np.asarray(x, float),
            np.asarray(y, float),
            color=pen.colour,
            linewidth=pen.width_pt,
            linestyle=pen.dashes,
            marker=pen.marker,
            markersize=pen.marker_pt,
            markeredgewidth=pen.width_pt if pen.marker in ("x", "|") else 0,  # these two have no inside to fill
            solid_capstyle="butt",
        )
        self._add(line)

    def strokes(self, x1: ArrayLike, y1: ArrayLike, x2: ArrayLike, y2: ArrayLike, pen: Pen) -> None:
        """Draws separate straight lines, each from (x1, y1) to (x2, y2). A single number applies to all of them."""
        from_x, from_y, to_x, to_y, gaps = np.broadcast_arrays(x1, y1, x2, y2, np.nan)
        if gaps.size:
            self.line(np.column_stack([from_x, to_x, gaps]).ravel(), np.column_stack([from_y, to_y, gaps]).ravel(), pen)

    def fill(self, polygons: Iterable[Floats], shade: Shade) -> None:
        """Fills polygons, each of which has a row (x, y) for every corner."""
        paths = [Path(np.vstack([corners, corners[:1]]), closed=True) for corners in polygons]
        if paths:
            outline = Path.make_compound_path(*paths)
            self._add(PathPatch(outline, facecolor=shade.colour, alpha=shade.opacity, linewidth=0))

    def coloured_strokes(self, ends: Floats, colours: Floats, widths_pt: Floats) -> None:
        """Draws straight lines, each with its own two ends, RGBA colour and width."""
        self._add(LineCollection(list(ends), colors=colours, linewidths=widths_pt))

    def coloured_boxes(self, boxes: Sequence[Box], colours: Floats) -> None:
        """Fills boxes, each with its own RGBA colour."""
        # Without an edge of its own colour, a box would be parted from its neighbour by a pale seam.
        corners = [box.corners for box in boxes]
        self._add(PolyCollection(corners, facecolors=colours, edgecolors=colours, linewidths=0.3))

    def finish(self) -> matplotlib.figure.Figure:
        """Cuts the sheet off below its contents, and returns it as a matplotlib figure."""
        height_inches = (self.bottom + MARGIN_PT) / _POINTS_PER_INCH
        self._figure.set_size_inches(self.size.width_inches, height_inches)
        self._to_inches.clear().scale(1 / _POINTS_PER_INCH, -1 / _POINTS_PER_INCH).translate(0, height_inches)
        return self._figure

    def image(self, file_format: str) -> bytes:
        """Returns the content of a "png", "pdf" or "svg" file."""
        file = io.BytesIO()
        self.finish().savefig(file, format=file_format, dpi=self.size.dpi)
        return file.getvalue()

    def _add(self, artist: Artist) -> None:
        artist.set_transform(self._transform)
        artist.set_zorder(0)  # matplotlib would otherwise draw all shapes first, then all lines, and then all text
        self._figure.add_artist(artist)

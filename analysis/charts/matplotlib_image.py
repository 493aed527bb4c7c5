"""Writes a canvas as PNG or PDF, through matplotlib. Only a command that asks for those formats imports this module."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import matplotlib
import matplotlib.text
import numpy as np
from matplotlib.artist import Artist
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.transforms import Affine2D

from netloop.analysis.charts.canvas import POINTS_PER_INCH, Canvas
from netloop.analysis.charts.shapes import TILE_EDGE_PT, Area, Line, Segments, Shape, Text, Tiles
from netloop.analysis.charts.text import FONT

_STYLE = {
    "text.parse_math": False,  # a node may be called "$x$"
    "text.usetex": False,
    "text.hinting": "no_hinting",  # hinting would make text wider or narrower than it was measured
    "pdf.fonttype": 42,  # TrueType, because publishers refuse Type 3 fonts
    "savefig.bbox": "standard",  # a user's own setting would otherwise crop the figure to another width
    "font.family": ["sans-serif"],
    "font.sans-serif": [FONT, "Verdana", "Arial"],
}


def image(canvas: Canvas, file_format: str) -> bytes:
    """Returns the content of a "png" or "pdf" file."""
    file = io.BytesIO()
    with as_figure(canvas) as figure:
        figure.savefig(file, format=file_format, dpi=canvas.size.dpi)
    return file.getvalue()


@contextmanager
def as_figure(canvas: Canvas) -> Iterator[Figure]:
    """Yields the canvas as a matplotlib figure. netloop's settings for matplotlib apply until the block ends."""
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        # A node's name may use characters that the font lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        width_inches, height_inches = (length_pt / POINTS_PER_INCH for length_pt in canvas.sheet_pt)
        figure = Figure((width_inches, height_inches), dpi=canvas.size.dpi)
        to_inches = Affine2D().scale(1 / POINTS_PER_INCH, -1 / POINTS_PER_INCH).translate(0, height_inches)
        for shape in canvas.shapes:
            artist = _artist(shape)
            artist.set_transform(to_inches + figure.dpi_scale_trans)
            artist.set_zorder(0)  # matplotlib would otherwise draw all areas first, then all lines, and then all text
            figure.add_artist(artist)
        yield figure


def _artist(shape: Shape) -> Artist:
    match shape:
        case Text():
            return matplotlib.text.Text(
                shape.x,
                shape.y,
                shape.text,
                color=shape.colour,
                size=shape.font_pt,
                ha=shape.align,
                rotation=90 if shape.upwards else 0,
                rotation_mode="anchor",
            )
        case Line(pen=pen):
            return Line2D(
                shape.x,
                shape.y,
                color=pen.colour,
                linewidth=pen.width_pt,
                linestyle=pen.dashes,
                marker=pen.marker,
                markersize=pen.marker_pt,
                markeredgewidth=pen.width_pt if pen.marker in ("x", "|") else 0,  # these two have no inside to fill
                solid_capstyle="butt",
            )
        case Area(shade=shade):
            paths = [Path(np.vstack([corners, corners[:1]]), closed=True) for corners in shape.polygons]
            return PathPatch(Path.make_compound_path(*paths), facecolor=shade.colour, alpha=shade.opacity, linewidth=0)
        case Segments():
            return LineCollection(list(shape.ends), colors=shape.colours, linewidths=shape.widths_pt)
        case Tiles(colours=colours):
            return PolyCollection(shape.polygons, facecolors=colours, edgecolors=colours, linewidths=TILE_EDGE_PT)

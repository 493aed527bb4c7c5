"""What a canvas holds, as plain data. Coordinates are points from the top left corner, and y grows downwards."""

from dataclasses import dataclass
from typing import Literal

from netloop.analysis.charts.pens import Pen, Shade
from netloop.emulator.records import Floats

Align = Literal["left", "center", "right"]

# Without an edge of its own colour, a tile would be parted from its neighbour by a pale seam.
TILE_EDGE_PT = 0.3


@dataclass(frozen=True)
class Text:
    """One line of text. The point is on its baseline, at the end that `align` names or in the middle."""

    x: float
    y: float
    text: str
    align: Align
    font_pt: float
    colour: str
    upwards: bool


@dataclass(frozen=True)
class Line:
    """A line through points, with the pen's marker at each. It has a gap at each NaN."""

    x: Floats
    y: Floats
    pen: Pen


@dataclass(frozen=True)
class Area:
    """Polygons of one shade, each of which has a row (x, y) for every corner."""

    polygons: list[Floats]
    shade: Shade


@dataclass(frozen=True)
class Segments:
    """Straight lines, each with its own two ends, RGB colour and width."""

    ends: Floats
    colours: Floats
    widths_pt: Floats


@dataclass(frozen=True)
class Tiles:
    """Polygons that may touch each other, each with its own RGB colour."""

    polygons: list[Floats]
    colours: Floats


Shape = Text | Line | Area | Segments | Tiles

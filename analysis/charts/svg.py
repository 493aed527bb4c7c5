"""Writes a canvas as SVG. Text stays text, so that a reader can search for it and select it.

matplotlib could write SVG too, but importing it takes as long as all the rest of a short run.
"""

import re
from html import escape
from itertools import groupby

import numpy as np
from numpy.typing import NDArray

from netloop.analysis.charts.canvas import Canvas
from netloop.analysis.charts.shapes import TILE_EDGE_PT, Area, Line, Segments, Shape, Text, Tiles
from netloop.analysis.charts.text import FONT
from netloop.emulator.records import Floats

_NOT_IN_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")  # not even if they are escaped
_ANCHORS = {"left": "start", "center": "middle", "right": "end"}

# These are as matplotlib draws them, so that a figure looks the same in every format.
_DASHES = {"--": (3.7, 1.6), ":": (1, 1.65)}  # a dash and a gap, as multiples of the line's width
_PLUS = [(-1, -3), (1, -3), (1, -1), (3, -1), (3, 1), (1, 1), (1, 3), (-1, 3), (-1, 1), (-3, 1), (-3, -1), (-1, -1)]
_CROSS = [(-1, -2), (0, -1), (1, -2), (2, -1), (1, 0), (2, 1), (1, 2), (0, 1), (-1, 2), (-2, 1), (-1, 0), (-2, -1)]
_FILLED_MARKERS = {  # the corners of a marker of size 1
    "s": np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)]) / 2,
    "^": np.array([(0, -1), (1, 1), (-1, 1)]) / 2,
    "v": np.array([(0, 1), (1, -1), (-1, -1)]) / 2,
    "D": np.array([(0, -1), (1, 0), (0, 1), (-1, 0)]) / 2**0.5,
    "P": np.array(_PLUS) / 6,
    "X": np.array(_CROSS) / 4,
}
_STROKED_MARKERS = {  # the two ends of each stroke
    "x": np.array([[(-1, -1), (1, 1)], [(-1, 1), (1, -1)]]) / 2,
    "|": np.array([[(0, -1), (0, 1)]]) / 2,
}


def svg_element(canvas: Canvas, label: str) -> str:
    """Returns the `svg` element, which a web page can hold as it is. Screen readers call it by `label`."""
    width, height = (f"{length_pt:.2f}" for length_pt in canvas.sheet_pt)
    style = f"font-family: '{FONT}', Verdana, Arial, sans-serif; font-size: {canvas.font_pt:g}px; white-space: pre"
    start = (
        f'<svg role="img" aria-label="{_escaped(label)}" xmlns="http://www.w3.org/2000/svg" width="{width}pt" '
        f'height="{height}pt" viewBox="0 0 {width} {height}" fill="none" stroke-linejoin="round" style="{style}">'
    )
    background = f'<rect width="{width}" height="{height}" fill="white"/>'
    return "\n".join([start, background, *(_shape(shape, canvas.font_pt) for shape in canvas.shapes), "</svg>"])


def _shape(shape: Shape, usual_font_pt: float) -> str:
    match shape:
        case Text():
            return _text(shape, usual_font_pt)
        case Line():
            return _line(shape) + _markers(shape)
        case Area():
            outlines = "".join(map(_outline, shape.polygons))
            return f'<path d="{outlines}" fill="{shape.shade.colour}" fill-opacity="{shape.shade.opacity:g}"/>'
        case Segments():
            return _segments(shape)
        case Tiles():
            return "".join(
                f'<path d="{_outline(corners)}" fill="{colour}" stroke="{colour}" stroke-width="{TILE_EDGE_PT}"/>'
                for corners, colour in zip(shape.polygons, _hex_colours(shape.colours), strict=True)
            )


def _text(text: Text, usual_font_pt: float) -> str:
    attributes = f'x="{text.x:.2f}" y="{text.y:.2f}" text-anchor="{_ANCHORS[text.align]}" fill="{text.colour}"'
    if text.font_pt != usual_font_pt:
        attributes += f' font-size="{text.font_pt:g}"'
    if text.upwards:
        attributes += f' transform="rotate(-90 {text.x:.2f} {text.y:.2f})"'
    return f"<text {attributes}>{_escaped(text.text, quote=False)}</text>"


def _escaped(text: str, *, quote: bool = True) -> str:
    return escape(_NOT_IN_XML.sub("\N{REPLACEMENT CHARACTER}", text), quote)


def _line(line: Line) -> str:
    pen = line.pen
    if not pen.dashes:
        return ""
    points = np.column_stack([line.x, line.y]).round(2)
    points = points[~_is_within_level_run(points)]
    present = np.isfinite(points).all(axis=1)
    starts = np.flatnonzero(np.diff(present, prepend=False) & present)
    stops = np.flatnonzero(np.diff(present, append=False) & present) + 1
    path = "".join(_polyline(points[start:stop]) for start, stop in zip(starts, stops, strict=True))
    dashes = ""
    if pen.dashes in _DASHES:
        dash, gap = _DASHES[pen.dashes]
        dashes = f' stroke-dasharray="{dash * pen.width_pt:g} {gap * pen.width_pt:g}"'
    return _stroked(path, pen.colour, pen.width_pt, dashes)


def _is_within_level_run(points: Floats) -> NDArray[np.bool_]:
    """Returns whether each point lies on a horizontal line from the one before it to the next, and so adds nothing."""
    steps = np.diff(points, axis=0)
    is_level = (steps[:, 1] == 0) & (steps[:, 0] >= 0)
    is_within = np.zeros(len(points), bool)
    is_within[1:-1] = is_level[:-1] & is_level[1:]
    return is_within


def _markers(line: Line) -> str:
    pen = line.pen
    if not pen.marker:
        return ""
    points = np.column_stack([line.x, line.y])
    points = points[np.isfinite(points).all(axis=1)]
    if pen.marker == "o":  # a line of no length with round ends is the shortest way to write a dot
        path = "".join(f"M{x:.2f} {y:.2f}h0" for x, y in points.tolist())
        return _stroked(path, pen.colour, pen.marker_pt, ' stroke-linecap="round"')
    if pen.marker in _STROKED_MARKERS:
        strokes = pen.marker_pt * _STROKED_MARKERS[pen.marker]
        path = "".join(_polyline(point + ends) for point in points for ends in strokes)
        return _stroked(path, pen.colour, pen.width_pt)
    corners = pen.marker_pt * _FILLED_MARKERS[pen.marker]
    return f'<path d="{"".join(_outline(point + corners) for point in points)}" fill="{pen.colour}"/>'


def _segments(segments: Segments) -> str:
    """Writes one element for each run of segments that look alike."""
    looks = zip(_hex_colours(segments.colours), segments.widths_pt.round(2).tolist(), strict=True)
    return "".join(
        _stroked("".join(_polyline(ends) for _, ends in alike), colour, width_pt)
        for (colour, width_pt), alike in groupby(zip(looks, segments.ends, strict=True), key=lambda pair: pair[0])
    )


def _stroked(path: str, colour: str, width_pt: float, attributes: str = "") -> str:
    return f'<path d="{path}" stroke="{colour}" stroke-width="{width_pt:g}"{attributes}/>'


def _polyline(points: Floats) -> str:
    return "M" + " ".join(f"{value:.2f}" for value in points.ravel().tolist())


def _outline(corners: Floats) -> str:
    return _polyline(corners) + "Z"


def _hex_colours(colours: Floats) -> list[str]:
    return [f"#{bytes(rgb).hex()}" for rgb in (255 * colours).round().astype(int).tolist()]

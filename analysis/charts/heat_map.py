"""Draws a `HeatMap`: a grid of cells, each coloured by its value."""

import numpy as np
from numpy.typing import NDArray

from netloop.agents.scoring.figures import HeatMap
from netloop.analysis.charts.canvas import Box, Canvas
from netloop.analysis.charts.colour_bar import draw_colour_bar
from netloop.analysis.charts.colour_scale import VALUE_COLOURS
from netloop.analysis.charts.frame import Frame
from netloop.analysis.charts.multiples import multiple
from netloop.analysis.charts.pens import COLOURS, GREY, Pen
from netloop.analysis.charts.scales import finite, named_scale, spread_scale
from netloop.analysis.charts.text import LINE_SPACING, text_width
from netloop.emulator.records import Floats

_LUMINANCE = (0.299, 0.587, 0.114)  # the weights of red, green and blue
_MAX_DIGITS = 6
_OUTLINE = Pen(COLOURS[1], 2.5)


def draw_heat_map(canvas: Canvas, chart: HeatMap) -> None:
    """Draws the cells with the first row at the bottom, and writes their values in them if all of those fit."""
    values = finite([chart.values])
    scale = spread_scale(chart.axis, values, chart.unit, padding=0)

    plot_height_pt = canvas.size.plot_height_pt
    height_pt = float(np.clip(2.2 * canvas.line_pt * len(chart.rows), 0.6 * plot_height_pt, 2.2 * plot_height_pt))
    x_scale, y_scale = named_scale(chart.x_axis, chart.columns), named_scale(chart.y_axis, chart.rows)
    frame = Frame.fitted(canvas, x_scale, y_scale, height_pt)
    xs, ys = frame.x(np.arange(len(chart.columns) + 1) - 0.5), frame.y(np.arange(len(chart.rows) + 1) - 0.5)
    present = np.isfinite(chart.values)
    cells = [Box(xs[column], ys[row + 1], xs[column + 1], ys[row]) for row, column in np.argwhere(present)]
    colours = VALUE_COLOURS.colours(scale.share(values))
    canvas.coloured_boxes(cells, colours)
    rows, columns = np.nonzero(~present)
    for start, end in ((rows, rows + 1), (rows + 1, rows)):
        canvas.strokes(xs[columns], ys[start], xs[columns + 1], ys[end], Pen(GREY, 0.5))
    _write_values(canvas, cells, values / multiple("", chart.unit, values)[1], colours)
    frame.draw_axes(grid=False)
    if chart.outlined_up_to is not None:
        _outline(canvas, xs, ys, chart.values <= chart.outlined_up_to)

    draw_colour_bar(canvas, scale, VALUE_COLOURS, (frame.box.left + frame.box.right) / 2)
    if scale.logarithmic and values.min() < scale.low:
        canvas.note("Values at or near 0 have the lowest colour of the logarithmic scale.")
    if not present.all():
        canvas.note("A crossed cell has no value.")


def _outline(canvas: Canvas, xs: Floats, ys: Floats, inside: NDArray[np.bool]) -> None:
    """Draws each edge that has a cell of the region on only one side. `xs` and `ys` are the lines of the grid."""
    padded = np.pad(inside, 1)
    rows, columns = np.nonzero(padded[1:-1, 1:] != padded[1:-1, :-1])
    canvas.strokes(xs[columns], ys[rows], xs[columns], ys[rows + 1], _OUTLINE)
    rows, columns = np.nonzero(padded[1:, 1:-1] != padded[:-1, 1:-1])
    canvas.strokes(xs[columns], ys[rows], xs[columns + 1], ys[rows], _OUTLINE)


def _write_values(canvas: Canvas, cells: list[Box], values: Floats, colours: Floats) -> None:
    """Writes the values with as many digits as tell them apart and fit, or not at all if two digits do not fit."""
    font_pt = canvas.small_font_pt
    if not cells or cells[0].height < LINE_SPACING * font_pt:
        return
    # Values that are close together, such as 1.0004 and 1.0019, need more than the usual three digits.
    closeness = np.abs(values).max() / np.ptp(values) if np.ptp(values) else 1
    wanted = int(np.clip(np.ceil(np.log10(closeness)) + 2, 3, _MAX_DIGITS))
    for digits in range(wanted, 1, -1):
        texts = [f"{value:,.0f}" if 10**digits <= abs(value) + 1 < 1e7 else f"{value:.{digits}g}" for value in values]
        if all(text_width(text, font_pt) <= cells[0].width - 2 for text in texts):
            for cell, text, luminance in zip(cells, texts, colours @ _LUMINANCE, strict=True):
                x, y = cell.corners.mean(axis=0)
                canvas.text(x, y, text, small=True, colour="black" if luminance > 0.5 else "white")
            return

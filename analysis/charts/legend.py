"""Draws a chart's legend. It goes above the axes, where it fits at any width and covers nothing."""

from collections.abc import Sequence
from dataclasses import replace

from netloop.analysis.charts.canvas import Box, Canvas
from netloop.analysis.charts.pens import Pen, Shade
from netloop.analysis.charts.text import text_width, wrap

Entry = tuple[str, Pen | Shade]  # a name, and how the thing of that name is drawn

_SAMPLE_PT = 16  # the length of the sample of a line
_INDENT_PT = _SAMPLE_PT + 4
_GAP_PT = 10  # between entries


def draw_legend(canvas: Canvas, entries: Sequence[Entry]) -> None:
    """Draws the entries in one row if they fit, and otherwise in as many columns as do. A long name is wrapped."""
    if not entries:
        return
    names = [wrap(name, canvas.width - _INDENT_PT, canvas.font_pt) for name, _ in entries]
    widths = [_INDENT_PT + max(text_width(line, canvas.font_pt) for line in lines) for lines in names]
    column_widths = _column_widths(widths, canvas.width)
    count = len(column_widths)
    left = canvas.left + (canvas.width - sum(column_widths) - _GAP_PT * (count - 1)) / 2
    for first in range(0, len(entries), count):
        row = slice(first, first + count)
        x = left
        y = canvas.bottom + canvas.line_pt / 2
        for (_, style), lines, width in zip(entries[row], names[row], column_widths, strict=False):
            _draw_sample(canvas, x, y, style)
            for number, line in enumerate(lines):
                canvas.text(x + _INDENT_PT, y + number * canvas.line_pt, line, "left")
            x += width + _GAP_PT
        canvas.bottom += canvas.line_pt * max(map(len, names[row]))
    canvas.bottom += 2


def _column_widths(widths: Sequence[float], room_pt: float) -> list[float]:
    """Returns the width of each column, for the most columns that fit when the entries fill them row by row."""
    for count in range(len(widths), 1, -1):
        columns = [max(widths[column::count]) for column in range(count)]
        if sum(columns) + _GAP_PT * (count - 1) <= room_pt:
            return columns
    return [max(widths)]


def _draw_sample(canvas: Canvas, x: float, y: float, style: Pen | Shade) -> None:
    if isinstance(style, Shade):
        canvas.fill([Box(x, y - 3, x + _SAMPLE_PT, y + 3).corners], style)
        return
    if style.dashes:
        canvas.line([x, x + _SAMPLE_PT], [y, y], replace(style, marker=""))
    if style.marker:
        canvas.line([x + _SAMPLE_PT / 2], [y], style)

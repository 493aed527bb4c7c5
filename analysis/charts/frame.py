"""A chart's two axes, with their ticks and labels, and the area between them in which the data is drawn."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from netloop.analysis.charts.canvas import Box, Canvas
from netloop.analysis.charts.pens import Pen, Shade
from netloop.analysis.charts.scales import Scale
from netloop.analysis.charts.text import shorten, text_width, wrap
from netloop.emulator.records import Floats

_AXIS = Pen(width_pt=0.7)
_GRID = Pen("#e6e6e6", 0.7)
_TICK_PT = 3
_LABEL_OFFSET_PT = _TICK_PT + 2  # from an axis to the labels of its ticks
_LABEL_GAP_PT = 4  # the least between two labels that stand side by side
_NAME_SHARE = 0.3  # of the canvas's width, is the longest that a tick's label may be
_MARKER_SPACING_PT = 70


@dataclass(frozen=True)
class Frame:
    """The area of a chart's data on a canvas, and the scales that place values in it."""

    canvas: Canvas
    x_scale: Scale
    y_scale: Scale
    box: Box

    @classmethod
    def fitted(cls, canvas: Canvas, x_scale: Scale, y_scale: Scale, height_pt: float | None = None) -> Self:
        """Returns the widest frame that leaves room for its labels, below all that has been drawn. It draws nothing."""
        height_pt = height_pt or canvas.size.plot_height_pt
        font_pt = canvas.font_pt
        names = {value: shorten(text, _NAME_SHARE * canvas.width, font_pt) for value, text in y_scale.ticks.items()}
        names_pt = max((text_width(text, font_pt) for text in names.values()), default=0)
        label_pt = canvas.line_pt * len(wrap(y_scale.label, height_pt, font_pt)) + 3 if y_scale.label else 0
        # The least margin is enough for most numbers, so that the time axes of a report's charts line up.
        left = canvas.left + label_pt + max(names_pt, 3 * font_pt if canvas.width > 400 else 0) + _LABEL_OFFSET_PT
        top = canvas.bottom + canvas.line_pt / 2
        box = Box(left, top, canvas.right - font_pt, top + height_pt)
        return cls(canvas, x_scale, replace(y_scale, ticks=names), box)

    def lowered(self, distance_pt: float) -> Self:
        """Returns the same frame further down, which leaves room above it."""
        box = replace(self.box, top=self.box.top + distance_pt, bottom=self.box.bottom + distance_pt)
        return replace(self, box=box)

    def x(self, values: ArrayLike) -> Floats:
        """Returns where on the canvas these values of the x axis lie."""
        return self.box.left + self.x_scale.share(values) * self.box.width

    def y(self, values: ArrayLike) -> Floats:
        """Returns where on the canvas these values of the y axis lie."""
        return self.box.bottom - self.y_scale.share(values) * self.box.height

    def draw_axes(self, *, grid: bool = True) -> Self:
        """Draws both axes with their labels, and a horizontal grid. Returns the frame."""
        canvas, box = self.canvas, self.box
        ys = self.y(list(self.y_scale.ticks))
        if grid:
            canvas.strokes(box.left, ys, box.right, ys, _GRID)
        canvas.line([box.left, box.left, box.right], [box.top, box.bottom, box.bottom], _AXIS)
        canvas.strokes(box.left - _TICK_PT, ys, box.left, ys, _AXIS)
        texts = list(self.y_scale.ticks.values())
        for number in _clear_of_each_other(ys, [canvas.line_pt] * len(ys)):
            canvas.text(box.left - _LABEL_OFFSET_PT, ys[number], texts[number], "right")
        for number, line in enumerate(wrap(self.y_scale.label, box.height, canvas.font_pt)):
            x = canvas.left + (number + 0.5) * canvas.line_pt
            canvas.text(x, (box.top + box.bottom) / 2, line, upwards=True)
        draw_x_axis(canvas, self.x_scale, box)
        return self

    def plot(self, x: ArrayLike, y: ArrayLike, pen: Pen) -> None:
        """Draws a line through the data, without markers. A point between two gaps becomes a dot."""
        xs, ys = self.x(x), self.y(y)
        self.canvas.line(xs, ys, replace(pen, marker=""))
        present = np.pad(np.isfinite(ys), 1)
        alone = present[1:-1] & ~present[:-2] & ~present[2:]
        if alone.any():
            self.canvas.line(xs[alone], ys[alone], Pen(pen.colour, dashes="", marker="o", marker_pt=2.5 * pen.width_pt))

    def dots(self, x: ArrayLike, y: ArrayLike, pen: Pen) -> None:
        """Draws the pen's marker at each point of the data."""
        self.canvas.line(self.x(x), self.y(y), replace(pen, dashes=""))

    def mark_line(self, x: Floats, y: Floats, pen: Pen, number: int, count: int) -> None:
        """Draws a few markers along line `number` of `count`. No two of those lines get theirs at the same x."""
        if not pen.marker or len(x) == 0:
            return
        xs = self.x(x)
        markers = max(3, round(self.box.width / max(_MARKER_SPACING_PT, 8 * count)))
        wanted = xs[0] + (np.arange(markers) + (number + 0.5) / count) / markers * (xs[-1] - xs[0])
        self.canvas.line(wanted, np.interp(wanted, xs, self.y(y)), replace(pen, dashes=""))

    def fill_between(self, x: Floats, low: Floats, high: Floats, shade: Shade) -> None:
        """Shades the area between two lines, except where either is NaN."""
        xs, lows, highs = self.x(x), self.y(low), self.y(high)
        present = np.flatnonzero(np.isfinite(lows + highs))
        runs = np.split(present, np.flatnonzero(np.diff(present) > 1) + 1)
        outlines = [
            np.column_stack([np.append(xs[run], xs[run[::-1]]), np.append(lows[run], highs[run[::-1]])])
            for run in runs
            if len(run) > 1
        ]
        self.canvas.fill(outlines, shade)


def draw_x_axis(canvas: Canvas, scale: Scale, box: Box) -> None:
    """Draws the ticks and labels of a scale under a box, and moves the canvas's bottom below them."""
    font_pt = canvas.font_pt
    xs = box.left + scale.share(list(scale.ticks)) * box.width
    canvas.strokes(xs, box.bottom, xs, box.bottom + _TICK_PT, _AXIS)
    canvas.bottom = box.bottom + _LABEL_OFFSET_PT
    texts = list(scale.ticks.values())
    if scale.named and texts:
        _draw_names(canvas, xs, texts, box.width / len(texts) - _LABEL_GAP_PT)
    else:
        texts = [shorten(text, _NAME_SHARE * canvas.width, font_pt) for text in texts]
        widths = np.array([text_width(text, font_pt) for text in texts])
        centres = np.clip(xs, canvas.left + widths / 2, canvas.right - widths / 2)
        for number in _clear_of_each_other(centres, list(widths + _LABEL_GAP_PT)):
            canvas.text(centres[number], canvas.bottom + canvas.line_pt / 2 - 1, texts[number])
        canvas.bottom += canvas.line_pt
    canvas.centred_lines((box.left + box.right) / 2, wrap(scale.label, box.width, font_pt))


def _draw_names(canvas: Canvas, xs: Floats, names: Sequence[str], room_pt: float) -> None:
    """Writes each name under its tick. If a word is wider than the room that a name has, they all run upwards."""
    font_pt, top = canvas.font_pt, canvas.bottom
    if all(text_width(word, font_pt) <= room_pt for name in names for word in name.split()):
        wrapped = [wrap(name, room_pt, font_pt) for name in names]
        for x, lines in zip(xs, wrapped, strict=True):
            for number, line in enumerate(lines):
                canvas.text(x, top + (number + 0.5) * canvas.line_pt - 1, line)
        canvas.bottom += canvas.line_pt * max(map(len, wrapped))
        return
    names = [shorten(name, 12 * font_pt, font_pt) for name in names]
    for number in _clear_of_each_other(xs, [canvas.line_pt] * len(xs)):
        canvas.text(xs[number], top, names[number], "right", upwards=True)
    canvas.bottom += max(text_width(name, font_pt) for name in names) + 2


def _clear_of_each_other(centres: Floats, lengths: Sequence[float]) -> list[int]:
    """Returns the indices of the labels to draw along an axis: each one that is clear of the previous one drawn."""
    kept = []
    end = -math.inf
    for number in np.argsort(centres).tolist():
        if centres[number] - lengths[number] / 2 >= end - 1e-6:
            kept.append(number)
            end = centres[number] + lengths[number] / 2
    return kept

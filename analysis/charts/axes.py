"""The look that the charts share: their size, colours, number format and legend."""

from collections.abc import Sequence
from typing import Any

import matplotlib.figure
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter

from netloop.agents.scoring.numbers import readable

Canvas = matplotlib.figure.Figure  # "Figure" is netloop's name for the data that is to be drawn

# Okabe and Ito's palette, whose colours colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
TARGET_BAND_STYLE: dict[str, Any] = {"color": "#E69F00", "alpha": 0.35, "linewidth": 0, "zorder": 3}
NUMBER_FORMATTER = FuncFormatter(lambda value, _: readable(round(value, 12)) if value < 1e6 else f"{value:.2g}")
HORIZONTAL_RESOLUTION = 600  # a long series is reduced to about this many positions before it is drawn

_CHARACTER_WIDTH = 0.0088  # in a legend, as a share of the canvas's width


def new_chart() -> tuple[Canvas, Axes]:
    """Returns an empty chart with a horizontal grid, and with room for a legend on its right."""
    canvas = Canvas(figsize=(9, 2.8))
    axes = canvas.add_axes((0.1, 0.17, 0.715, 0.76))
    axes.grid(axis="y")
    axes.set_axisbelow(True)
    return canvas, axes


def add_legend(axes: Axes, artists: Sequence[Artist], names: Sequence[str]) -> None:
    """Adds a legend to the right of the axes, and narrows the axes if its longest name would not fit."""
    # The names are set afterwards, because matplotlib leaves out a label that starts with an underscore.
    placeholders = ["x"] * len(artists)
    legend = axes.legend(
        artists, placeholders, loc="upper left", bbox_to_anchor=(1.0, 1.0), frameon=False, labelspacing=0.3
    )
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set_text(shorten(name, 40))
    left, bottom, width, height = axes.get_position().bounds
    longest = max((len(text.get_text()) for text in legend.get_texts()), default=0)
    axes.set_position((left, bottom, min(width, 0.94 - left - _CHARACTER_WIDTH * longest), height))


def shorten(name: str, max_length: int) -> str:
    """Returns the name, with an ellipsis in place of its middle if it is longer than `max_length`."""
    if len(name) <= max_length:
        return name
    half = max_length // 2
    return f"{name[:half]}…{name[-half + 1 :]}"

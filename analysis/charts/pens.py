"""The colours, dashes and markers by which a reader tells the lines of a chart apart."""

from dataclasses import dataclass
from typing import Literal

# Okabe and Ito's palette, whose colours colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
GREY = "#555555"
MAX_LINES = 24  # in one chart

_MARKERS = "os^DvPX"  # one more than there are colours, so that a pair of the two repeats only after 42 lines


@dataclass(frozen=True)
class Pen:
    """How a line is drawn. `dashes` and `marker` are in matplotlib's notation, and an empty one draws nothing."""

    colour: str = "black"
    width_pt: float = 1.0
    dashes: Literal["-", "--", ":", ""] = "-"
    marker: str = ""
    marker_pt: float = 4.0


@dataclass(frozen=True)
class Shade:
    """How an area is filled."""

    colour: str
    opacity: float = 1.0


TARGET_BAND = Shade("#E69F00", 0.35)


def line_pens(count: int) -> list[Pen]:
    """Returns a pen for each line of a chart.

    If there are several, each has a marker as well as a colour. Markers survive printing in grey, and they show a line
    that lies exactly under another.
    """
    if count == 1:
        return [Pen(COLOURS[0])]
    return [Pen(COLOURS[number % len(COLOURS)], marker=_MARKERS[number % len(_MARKERS)]) for number in range(count)]

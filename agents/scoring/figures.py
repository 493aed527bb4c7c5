"""Descriptions of the figures in a report. They are plain data, and `netloop.analysis` draws them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from netloop.emulator.records import Floats, Series

# The unit of a figure's values. The chart shows them in a multiple of it, such as Mbit/s or ms, and says which.
Unit = Literal["bps", "s"]

MAX_LINES = 6  # in a chart that has a line for each link, demand or other subject


@dataclass(frozen=True, kw_only=True)
class Figure:
    """The base of all figures.

    Attributes:
        title: The heading in a report. It also names the figure's file, when it is saved.
        caption: The explanation in a report. A saved figure lacks it.
        note: What the figure leaves out, if anything. It is printed on the figure itself, so a saved one has it too.
    """

    title: str
    caption: str
    note: str = ""


@dataclass(frozen=True, kw_only=True)
class TimeChart(Figure):
    """Series that are drawn against time, with the scenario's events marked.

    Attributes:
        axis: The label of the y axis: the quantity, and its unit unless `unit` gives that.
        unit: The unit of the lines, the references and the band, if they are bit rates or times.
        lines: The series, by their names in the legend. A value that is missing is NaN.
        references: Series that are drawn dashed, to show what the lines should reach.
        logarithmic: Whether the y axis is logarithmic.
        held: Whether the lines are drawn as steps, and not as straight segments between their points.
        band: A range of y that is shaded, to show where the lines should stay.
        clock: The label of the x axis. Events are marked only if it is the default.
    """

    axis: str
    unit: Unit | None = None
    lines: Mapping[str, Series]
    references: Mapping[str, Series] = field(default_factory=dict)
    logarithmic: bool = False
    held: bool = False
    band: tuple[float, float] | None = None
    clock: str = "time (s)"


@dataclass(frozen=True, kw_only=True)
class Cdf(Figure):
    """Cumulative distribution functions of one quantity.

    Attributes:
        x_axis: The quantity, for the label of the x axis.
        unit: Its unit, if it is a bit rate or a time.
        axis: The label of the y axis, such as "share of the time".
        lines: The distributions, by their names in the legend. Each holds rising values of the quantity in `times_s`,
            and in `values` the share that is at or below each.
    """

    x_axis: str
    unit: Unit | None = None
    axis: str
    lines: Mapping[str, Series]


@dataclass(frozen=True, kw_only=True)
class Histogram(Figure):
    """The measured distribution of a whole number, such as a queue's length.

    Attributes:
        axis: The label of the x axis.
        shares: The share of the observations that were 0, 1, 2 and so on.
        exact: The same shares by a model, which are drawn as dots.
        band: A range of x that is shaded, to show where the values should stay.
        exact_name: The name of `exact` in the legend.
        counted: What was observed, in the plural, for the label of the y axis.
    """

    axis: str
    shares: Floats
    exact: Floats | None = None
    band: tuple[float, float] | None = None
    exact_name: str = "exact"
    counted: str = "samples"


@dataclass(frozen=True, kw_only=True)
class CurveChart(Figure):
    """One quantity against another. Each series holds its x values in `times_s`.

    Attributes:
        x_axis: The label of the x axis.
        axis: The label of the y axis.
        lines: The curves, by their names in the legend. The first is the main one, and is drawn in black.
        points: Series that are drawn as dots, such as the values that a controller visited.
    """

    x_axis: str
    axis: str
    lines: Mapping[str, Series]
    points: Mapping[str, Series] = field(default_factory=dict)


@dataclass(frozen=True)
class Band:
    """A mean and the ends of its confidence interval, at each x. A value that is missing is NaN."""

    x: Floats
    mean: Floats
    low: Floats
    high: Floats
    extremes: tuple[Floats, Floats] | None = None  # the lowest and the highest of the values behind each mean


@dataclass(frozen=True, kw_only=True)
class BandChart(Figure):
    """Means with their confidence intervals, against time or against a setting that a sweep varies.

    Attributes:
        x_axis: The label of the x axis. Without ticks, x is a time in seconds, and the chart labels the axis itself.
        axis: The label of the y axis.
        unit: The unit of the bands, if they are bit rates or times.
        bands: The bands, by their names in the legend.
        ticks: Labels by x. If there are any, they are the only ticks on the x axis, and each mean gets a marker.
        joined: Whether a line joins the means. It is false where x stands for categories, such as protocols.
    """

    x_axis: str
    axis: str
    unit: Unit | None = None
    bands: Mapping[str, Band]
    ticks: Mapping[float, str] = field(default_factory=dict)
    joined: bool = True


@dataclass(frozen=True, kw_only=True)
class HeatMap(Figure):
    """One quantity over the values of two settings, as a grid of coloured cells.

    Attributes:
        x_axis: The label of the x axis.
        y_axis: The label of the y axis.
        axis: The quantity, for the label of the colour scale.
        unit: Its unit, if it is a bit rate or a time.
        columns: The label of each column, from the left.
        rows: The label of each row, from the bottom.
        values: The value of each cell, by row and then by column. A value that is missing is NaN.
        outlined_up_to: If it is given, a line is drawn round the cells whose values are at most this.
    """

    x_axis: str
    y_axis: str
    axis: str
    unit: Unit | None = None
    columns: Sequence[str]
    rows: Sequence[str]
    values: Floats
    outlined_up_to: float | None = None


@dataclass(frozen=True)
class Arrow:
    """One control message in a `Timeline`, from the sender's node to the receiver's."""

    kind: str  # the name of the message's type
    sender: str
    receiver: str
    sent_s: float
    due_s: float  # when it arrived, or infinity if it was lost


@dataclass(frozen=True, kw_only=True)
class Timeline(Figure):
    """A message sequence chart, with one lane for each node, between two times."""

    lanes: Sequence[str]
    arrows: Sequence[Arrow]
    from_s: float
    until_s: float


@dataclass(frozen=True, kw_only=True)
class LoadMaps(Figure):
    """Maps of the network side by side, with each link coloured by its load."""

    loads: Mapping[str, Mapping[str, float]]  # offered load over capacity, by the map's title and the link's label

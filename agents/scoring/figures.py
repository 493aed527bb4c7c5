"""What a protocol wants drawn. These are plain data: the report does the drawing."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from netloop.emulator.records import Floats, Series


@dataclass(frozen=True, kw_only=True)
class Figure:
    title: str
    caption: str


@dataclass(frozen=True, kw_only=True)
class TimeChart(Figure):
    axis: str  # the quantity and its unit
    lines: Mapping[str, Series]
    references: Mapping[str, Series] = field(default_factory=dict)  # dashed: what the lines should reach
    logarithmic: bool = False
    held: bool = False  # each value holds until the next
    band: tuple[float, float] | None = None  # shaded: where the lines should stay
    clock: str = "time (s)"


@dataclass(frozen=True, kw_only=True)
class Histogram(Figure):
    axis: str
    shares: Floats  # of each whole number from 0
    exact: Floats | None = None
    band: tuple[float, float] | None = None
    exact_name: str = "exact"
    counted: str = "samples"


@dataclass(frozen=True, kw_only=True)
class CurveChart(Figure):
    """One quantity against another. The first line is the curve, and the points are visits to it, in order."""

    x_axis: str
    axis: str
    lines: Mapping[str, Series]
    points: Mapping[str, Series] = field(default_factory=dict)


@dataclass(frozen=True)
class Band:
    """Means with their intervals. NaN where there is none."""

    x: Floats
    mean: Floats
    low: Floats
    high: Floats


@dataclass(frozen=True, kw_only=True)
class BandChart(Figure):
    x_axis: str
    axis: str
    bands: Mapping[str, Band]
    ticks: Mapping[float, str] = field(default_factory=dict)  # if given, the means are marked, and only these named
    joined: bool = True  # False for values that are no quantities


@dataclass(frozen=True)
class Arrow:
    kind: str
    sender: str
    receiver: str
    sent_s: float
    due_s: float  # infinite if it was lost


@dataclass(frozen=True, kw_only=True)
class Timeline(Figure):
    lanes: Sequence[str]
    arrows: Sequence[Arrow]
    from_s: float
    until_s: float


@dataclass(frozen=True, kw_only=True)
class LoadMaps(Figure):
    loads: Mapping[str, Mapping[str, float]]  # for each panel, each link's offered load over its capacity

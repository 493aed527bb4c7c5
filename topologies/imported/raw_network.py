"""A network as its file states it, with gaps and duplicates left in. Every reader and generator returns one."""

import math
from dataclasses import dataclass, field

from netloop.topologies.errors import InputError, quoted
from netloop.topologies.units import MAX_QUANTITY


@dataclass(frozen=True)
class RawNode:
    """A node in a file. Edges refer to it by its `id`. Its `label` may be empty, or the same as another node's."""

    id: str
    label: str = ""
    x: float | None = None
    y: float | None = None


@dataclass(frozen=True)
class RawEdge:
    """A link in a file, between the nodes whose ids are `source` and `target`. What the file omits is None."""

    source: str
    target: str
    capacity_bps: float | None = None
    delay_s: float | None = None
    km: float | None = None
    buffer: int | None = None
    largest_module_bps: float | None = None  # the largest capacity that an SNDlib file offers to install
    oneway: bool = False


@dataclass(frozen=True)
class RawDemand:
    """One entry of a traffic matrix. In a series of matrices, `at_s` is the time at which its matrix starts."""

    source: str
    target: str
    rate_bps: float
    at_s: float = 0.0


@dataclass
class RawNetwork:
    """Everything that was read from one file.

    Attributes:
        nodes: The nodes, in the file's order.
        edges: The links, with any parallel links and self-loops.
        demands: The demands, if the format has any. They refer to nodes by id.
        geographic: Whether the nodes' `x` and `y` are meant as longitude and latitude.
        assumed: A phrase for each thing that the reader had to assume, such as a unit.
    """

    nodes: list[RawNode] = field(default_factory=list)
    edges: list[RawEdge] = field(default_factory=list)
    demands: list[RawDemand] = field(default_factory=list)
    geographic: bool = False
    assumed: list[str] = field(default_factory=list)


def read_number(value: object, place: str, *, minimum: float = -MAX_QUANTITY) -> float:
    """Returns a file's value as a float. Raises InputError at `place` if it is no number, or is out of range."""
    try:
        number = float(str(value))
    except ValueError:
        number = math.nan
    if not minimum <= number <= MAX_QUANTITY:
        expected = "number from 0" if minimum == 0 else "number"
        raise InputError(f"{quoted(value)} is not a {expected}. Correct it.", place)
    return number

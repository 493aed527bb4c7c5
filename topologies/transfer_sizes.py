"""The distribution from which a demand draws the sizes of its transfers."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Annotated, Self

from netloop.topologies import limits, schema
from netloop.topologies.errors import InputError, quoted, suggestion
from netloop.topologies.units import Ratio, Size

_ROUNDING = 0.001  # how far the last probability may be from 1
_DIGITS = 12  # that are kept of a probability

_StatedPoint = tuple[Annotated[float, Size()], Annotated[float, Ratio()]]


@dataclass(frozen=True)
class SizeDistribution:
    """A cumulative distribution of sizes, which is linear between its points.

    Attributes:
        sizes_bytes: The size at each point. They never fall.
        cumulative: The probability of a size up to that. They never fall, and run from 0 to 1.
        name: The name of a built-in distribution, or None.
    """

    sizes_bytes: tuple[float, ...]
    cumulative: tuple[float, ...]
    name: str | None = None

    @classmethod
    def of(cls, points: Sequence[tuple[float, float, str]]) -> Self:
        """Returns the distribution through these points, each a size, a cumulative probability and its place.

        The points may be in any order, and the probabilities may be percentages. If the first is above 0, that share
        of the transfers has exactly the first size. Raises InputError if the points are no cumulative distribution.
        """
        points = sorted(points)
        sizes_bytes, shares, places = zip(*points, strict=True)
        for (_, before, _), (size_bytes, share, place) in pairwise(points):
            if share < before:
                problem = f"the probability falls from {before:g} to {share:g} at {size_bytes:,.0f} bytes"
                raise InputError(f"{problem}. Give the share of transfers up to each size, which only rises.", place)
        if not any(abs(shares[-1] / whole - 1) <= _ROUNDING for whole in (1, 100)):
            problem = f"the cumulative probability ends at {shares[-1]:g}"
            raise InputError(f"{problem}. Add the largest size, with 1 or 100%.", places[-1])
        cumulative = tuple(round(share / shares[-1], _DIGITS) for share in shares)
        if cumulative[0] > 0:
            sizes_bytes, cumulative = (sizes_bytes[0], *sizes_bytes), (0.0, *cumulative)
        limits.SIZE_POINTS.check(len(cumulative))
        distribution = cls(sizes_bytes, cumulative)
        if distribution.mean_bytes < 1:
            raise InputError("the mean size is below 1 byte. Give each size in bytes, and then its probability.")
        return distribution

    @cached_property
    def mean_bytes(self) -> float:
        """The mean size."""
        steps = zip(pairwise(self.sizes_bytes), pairwise(self.cumulative), strict=True)
        return sum((small + large) / 2 * (after - before) for (small, large), (before, after) in steps)


# The measurements of the DCTCP paper (Alizadeh et al., SIGCOMM 2010) and the VL2 paper (Greenberg et al., SIGCOMM
# 2009), as Cisco's empirical-traffic-gen tabulates them (Apache 2.0).
BUILT_IN = {
    "websearch": SizeDistribution(
        sizes_bytes=(0, 1e4, 2e4, 3e4, 5e4, 8e4, 2e5, 1e6, 2e6, 5e6, 1e7, 3e7),
        cumulative=(0, 0.15, 0.2, 0.3, 0.4, 0.53, 0.6, 0.7, 0.8, 0.9, 0.97, 1),
        name="websearch",
    ),
    "datamining": SizeDistribution(
        sizes_bytes=(0, 180, 216, 560, 900, 1100, 1870, 3160, 1e4, 4e5, 3.16e6, 1e8, 1e9),
        cumulative=(0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.98, 1),
        name="datamining",
    ),
}


def built_in_sizes(name: str) -> SizeDistribution | None:
    """Returns the built-in distribution of this name, ignoring case, spaces, hyphens and underscores."""
    return BUILT_IN.get(schema.normalised_word(name))


@dataclass(frozen=True)
class _SizesNotation(schema.Notation):
    """Writes a distribution as its name, or as a list of sizes with their cumulative probabilities."""

    def read(self, value: object, place: str, packet_bits: float) -> SizeDistribution:
        if isinstance(value, str):
            if distribution := built_in_sizes(value):
                return distribution
            raise InputError(f"{quoted(value)} is not known. {suggestion(value, BUILT_IN)}")
        if not (value and isinstance(value, list | tuple) and isinstance(value[0], list | tuple)):
            raise InputError(
                f'{quoted(value)} is no distribution. Give "websearch", "datamining", a file, or sizes with their '
                'cumulative probabilities, as in [["1kB", 0], ["10kB", 0.8], ["1MB", 1]].'
            )
        limits.SIZE_POINTS.check(len(value))
        points = schema.read(tuple[_StatedPoint, ...], value, place)
        return SizeDistribution.of([(*point, f"{place}[{index}]") for index, point in enumerate(points)])

    def write(self, value: SizeDistribution) -> object:
        return value.name or [list(point) for point in zip(value.sizes_bytes, value.cumulative, strict=True)]

    def describe(self, value: SizeDistribution) -> object:
        return value.name or f"{len(value.sizes_bytes):,} points, with a mean of {value.mean_bytes:,.0f} bytes"


StatedSizes = Annotated[SizeDistribution, _SizesNotation()]
"""A field that holds a distribution of sizes."""

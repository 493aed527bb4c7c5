"""The interface by which a protocol scores its runs, and the values that it returns."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

from netloop.agents.scoring.figures import Figure
from netloop.emulator.records import Records


@dataclass(frozen=True)
class Solution:
    """An exact answer, in the form of a run's summary: flat `metrics`, and nested `details`."""

    metrics: dict[str, float | None]
    details: dict[str, Any]


@dataclass(frozen=True)
class Table:
    title: str
    header: tuple[str, ...]
    rows: list[tuple[str, ...]]
    headline: bool = False  # shown in the terminal after a run, and first in its report


@dataclass(frozen=True)
class Evaluation(Solution):
    verdict: str = ""
    series: Records = field(default_factory=dict)  # derived from the records
    figures: list[Figure] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)


@dataclass(frozen=True)
class Snapshot:
    """The state of a live run."""

    readings: Mapping[str, str]
    loads: Mapping[str, float]  # the busiest links' offered load over capacity
    score: Mapping[str, float] = field(default_factory=dict)  # what is optimised, beside its "optimum"


class Evaluator(ABC):
    """Sees the whole scenario and all records, so it lives in the launcher and never in a node."""

    headline: ClassVar[tuple[str, ...]] = ()  # the metrics that a sweep shows first

    @abstractmethod
    def solve(self) -> Evaluation:
        """The exact answer, with no run."""

    @abstractmethod
    def snapshot(self, time_s: float, latest: Mapping[str, Mapping[str, float]]) -> Snapshot:
        """`latest` holds the last value of each series, by metric and subject."""

    @abstractmethod
    def evaluate(self, records: Records, end_s: float) -> Evaluation:
        """The records may stop short of the scenario's duration, and may be empty."""

"""The interface by which a protocol scores its runs, and the values that it returns.

An `Evaluator` answers three questions:

    solve()       What is the best that the scenario allows?    an Evaluation
    evaluate()    How well did a run do?                        an Evaluation
    snapshot()    How is a live run doing at this moment?       a Snapshot

A `Solution` holds numbers only: metrics and details. An `Evaluation` is a `Solution` with what people read added: a
verdict, tables and figures. Only `Solution` is public, so `netloop.solve` copies the numbers into one and drops the
rest. A `Snapshot` is related to neither. It is a few values for a live display, and is never stored.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

from netloop.agents.scoring.figures import Figure
from netloop.emulator.records import Records


@dataclass(frozen=True)
class Solution:
    """The exact answer for a scenario, which `netloop.solve` computes without a run.

    It has the form of a run's `Result`, so that the two can be compared. The keys depend on the protocol, and its page
    in the docs lists them.

    Attributes:
        metrics: Single numbers by name, such as "cost_optimum". A value is None where it could not be computed.
        details: Nested lists and dictionaries, such as the best rate on each path.

    Example:
        ```python
        best = netloop.solve("mci")
        print(best.metrics["cost_optimum"])
        for path in best.details["paths"]:
            print(path["nodes"], path["rate_bps"])
        ```
    """

    metrics: dict[str, float | None]
    details: dict[str, Any]


@dataclass(frozen=True)
class Table:
    """A table of formatted text, for the terminal and for reports."""

    title: str
    header: tuple[str, ...]
    rows: list[tuple[str, ...]]
    headline: bool = False  # if true, it is printed when a run ends, and comes first in the run's report


@dataclass(frozen=True)
class Evaluation(Solution):
    """The metrics and details of a run or of the exact answer, together with their presentation.

    Attributes:
        verdict: A few sentences that sum up the result.
        series: Series that are derived from the records, such as the network's cost. They are exported with them.
        figures: The figures of the report, in order.
        tables: The tables of the report, in order.
    """

    verdict: str = ""
    series: Records = field(default_factory=dict)
    figures: list[Figure] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)


@dataclass(frozen=True)
class Snapshot:
    """The state of a live run at one moment, for the terminal and the dashboard.

    Attributes:
        readings: Formatted values by label, for the terminal's status line.
        loads: The offered load over capacity of the busiest links, by the link's label.
        score: The quantity that the protocol optimises, by name, and its best value under the key "optimum".
    """

    readings: Mapping[str, str]
    loads: Mapping[str, float]
    score: Mapping[str, float] = field(default_factory=dict)


class Evaluator(ABC):
    """Scores the runs of one scenario. It sees the whole scenario and all records, so no agent may use it."""

    headline: ClassVar[tuple[str, ...]] = ()  # the metrics that a sweep shows first

    @abstractmethod
    def solve(self) -> Evaluation:
        """Computes the exact answer, without a run. Raises InputError if there is none."""

    @abstractmethod
    def snapshot(self, time_s: float, latest: Mapping[str, Mapping[str, float]]) -> Snapshot:
        """Describes a live run at `time_s`. `latest` holds the last value of each series, by metric and subject."""

    @abstractmethod
    def evaluate(self, records: Records, end_s: float) -> Evaluation:
        """Scores a run that lasted until `end_s`. That may be before the scenario's end, and `records` may be empty."""

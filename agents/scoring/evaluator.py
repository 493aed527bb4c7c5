"""The interface by which a protocol scores its runs, and the values that it returns.

Every run gets the scorecard, whatever its protocol. An `Evaluator` adds what is its protocol's own:

    solve()       What is the best that the scenario allows?    an Evaluation
    evaluate()    How well did a run do?                        an Evaluation
    snapshot()    How is a live run doing at this moment?       a Snapshot

A `Solution` holds numbers only: metrics and details. An `Evaluation` is a `Solution` with what people read added: a
verdict, tables and figures. Only `Solution` is public, so `netloop.solve` copies the numbers into one and drops the
rest. A `Snapshot` is related to neither. It is a few values for a live display, and is never stored.
"""

from abc import ABC, abstractmethod
from bisect import bisect_left
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from netloop.agents.scoring.ack_load import with_acks
from netloop.agents.scoring.figures import Figure
from netloop.agents.scoring.optima import Best, Optima
from netloop.agents.scoring.path_matrix import LARGE_LINKS, Mask
from netloop.agents.scoring.stretches import Stretch, stretches_of
from netloop.agents.scoring.subjects import Subjects
from netloop.emulator.records import Records
from netloop.topologies.scenario import Scenario

if TYPE_CHECKING:  # node processes load this module, and they never score a run
    from netloop.agents.scoring.measured_run import MeasuredRun

MAX_HEADLINE_STRETCHES = 12  # with more, the table of all stretches goes among the details
MAX_HEADLINE_ROWS = 8  # so does a table of hosts or of TCP demands with more
MAX_UNSORTED_ROWS = 40  # a longer table has its most notable rows first, as a report may show only those
SNAPSHOT_LINKS = 5  # how many of the busiest links a live view shows

# These families of protocols control rates, so these metrics mean the same in all of them.
RATE_FAMILIES = ("rate", "ABR")
RATE_HEADLINE = ("utility_gap", "converge_s", "fairness", "oscillation")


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
        verdict: A few sentences that sum up the result. A run's has a line each for caveats, scorecard and protocol.
        caveats: Sentences that a reader needs before any number. A run's verdict begins with them.
        series: Series that are derived from the records, such as the network's cost. They are exported with them.
        figures: The figures of the report, in order.
        tables: The tables of the report, in order.
    """

    verdict: str = ""
    caveats: list[str] = field(default_factory=list)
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


@dataclass(frozen=True)
class Ranking:
    """Which of a protocol's own metrics compare its runs. Sweeps and comparisons show them after the scorecard.

    Attributes:
        family: The protocols among which they mean the same. A name such as "gap" means something else in each family.
        headline: The metrics to show first.
        unranked: Metrics that measure a run against a goal which the protocol does not have. Comparisons omit them.
    """

    family: str
    headline: tuple[str, ...]
    unranked: tuple[str, ...] = ()


class Evaluator(ABC):
    """Scores the runs of one scenario. It sees the whole scenario and all records, so no agent may use it.

    Attributes:
        scenario: The scenario.
        optima: The exact answers that have been found. Anything that is slow to solve is kept there.
        added_paths: How many of the scenario's paths were added during the run.
        widened: The evaluator that `registry.over_added_paths` last made from this one.
        ranking: The protocol's own metrics by which runs are ranked.
        routes: Whether the protocol's job is to split demands among their paths.
        own_traffic: If the agents model the demands' traffic themselves, the metric in which they record the bits that
            each demand has been delivered since its last point.
    """

    ranking = Ranking("none", ())
    routes = False
    own_traffic: ClassVar[str | None] = None

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.optima = Optima(has_many_links=len(scenario.network.links) > LARGE_LINKS)
        self.added_paths = 0
        self.widened: Evaluator | None = None

    @cached_property
    def subjects(self) -> Subjects:
        """The network's links, paths and demands."""
        return Subjects.of(self.scenario.network)

    @cached_property
    def stretches(self) -> list[Stretch]:
        """The stretches of the whole scenario."""
        return stretches_of(self.scenario)

    @cached_property
    def least_mlus(self) -> list[Best | None]:
        """The least MLU of every stretch that states its rates, over the paths that the protocol may use.

        Solving them has no budget.
        """
        from netloop.agents.scoring.network_optima import every_least_mlu  # it loads HiGHS

        matrix = with_acks(self.subjects.matrix, self.scenario)
        return every_least_mlu(matrix, self.stretches, self.usable_paths, self.optima)

    @property
    def usable_paths(self) -> Mask:
        """The paths that the protocol may use. One that does not route has only each demand's first."""
        matrix = self.subjects.matrix
        if self.assigned_paths is not None:
            return self.assigned_paths
        return np.ones(matrix.path_count, bool) if self.routes else matrix.is_first_path

    @property
    def assigned_paths(self) -> Mask | None:
        """The paths that may be used, if the scenario gives different demands to different protocols."""
        return None

    def stretch_at(self, time_s: float) -> int:
        """Returns the index of the stretch in which a sample that ends at this time lies."""
        return max(bisect_left(self.stretches, time_s, key=lambda stretch: stretch.start_s) - 1, 0)

    @abstractmethod
    def solve(self) -> Evaluation:
        """Computes the exact answer, without a run. Raises InputError if there is none."""

    @abstractmethod
    def snapshot(self, time_s: float, latest: Mapping[str, Mapping[str, float]]) -> Snapshot:
        """Describes a live run at `time_s`. `latest` holds the last value of each series, by metric and subject."""

    @abstractmethod
    def evaluate(self, run: "MeasuredRun") -> Evaluation:
        """Scores a run, which may have ended early or recorded nothing.

        If `details` has "stretches", that is a dictionary for each of `run.stretches`.
        """


def shared_headline(rankings: Sequence[Ranking]) -> tuple[str, ...]:
    """Returns the headline metrics by which runs of all these protocols can be ranked against each other."""
    first, *others = rankings
    if all(other.family == first.family for other in others):
        return tuple(metric for metric in first.headline if all(metric in other.headline for other in others))
    if all(ranking.family in RATE_FAMILIES for ranking in rankings):
        return RATE_HEADLINE
    return ()

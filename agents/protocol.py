"""What a protocol is: its options, its agents, and the judge of its runs."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self, dataclass_transform

from netloop.agents.scoring.figures import Figure
from netloop.agents.tuning import Tuned, TuningRequest
from netloop.emulator.node import Agent
from netloop.emulator.records import Records
from netloop.topologies.errors import InputError
from netloop.topologies.network import Network
from netloop.topologies.scenario import ProtocolOptions, Scenario

_NO_INIT = "Remove __init__, and keep state in an agent's local variables."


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


@dataclass_transform(kw_only_default=True, frozen_default=True)
class Protocol(ProtocolOptions, ABC):
    """A subclass's annotated attributes are its options, and the first line of its docstring is its title."""

    def __init_subclass__(cls) -> None:
        if "__init__" in vars(cls):
            raise TypeError(f"all agents share {cls.__name__}, so it holds only options. {_NO_INIT}")
        dataclass(frozen=True, kw_only=True)(cls)

    @abstractmethod
    def agents(self, network: Network) -> Iterable[Agent]:
        """Every agent of the run, in the same order in every process."""

    def evaluator(self, scenario: Scenario) -> Evaluator:
        """Unless a protocol has an oracle of its own, its metrics are the final values of what its agents record."""
        from netloop.agents.scoring.default import DefaultEvaluator  # not for node processes

        return DefaultEvaluator(scenario)

    def portable(self) -> tuple[Self, Mapping[str, bytes]]:
        """Its options as they read from a folder that holds the files that they name, and those files."""
        return self, {}

    def tune(self, scenario: Scenario, request: TuningRequest) -> Tuned:
        problem = f"{self.name} has no policy to tune. Pick one that has, as with --set protocol.name=structured."
        raise InputError(problem, "protocol.name")

    def instant_messages(self, scenario: Scenario) -> int:
        """How many messages in a row a feedback loop with no delay at all sends. In real time, each takes a while."""
        return 0

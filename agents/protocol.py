"""What a protocol is: its options, its agents, and the judge of its runs."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Self, dataclass_transform

from netloop.agents.scoring.evaluator import Evaluator
from netloop.agents.tuning import Tuned, TuningRequest
from netloop.emulator.node import Agent
from netloop.topologies.errors import InputError
from netloop.topologies.network import Network
from netloop.topologies.scenario import ProtocolOptions, Scenario

_NO_INIT = "Remove __init__, and keep state in an agent's local variables."


@dataclass_transform(kw_only_default=True, frozen_default=True)
class Protocol(ProtocolOptions, ABC):
    """A subclass's annotated attributes are its options, and the first line of its docstring is its title."""

    def __init_subclass__(cls) -> None:
        if "__init__" in vars(cls):
            raise TypeError(f"all agents share {cls.__name__}, so it holds only options. {_NO_INIT}")
        dataclass(frozen=True, kw_only=True)(cls)

    @classmethod
    def check_definition(cls, name: str) -> None:
        """Raises InputError if a subclass is written wrongly. A base class overrides it to check its own methods."""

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

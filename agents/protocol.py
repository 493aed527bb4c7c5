"""`Protocol`, the base class of every control protocol."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import ClassVar, Self, dataclass_transform

from netloop.agents.code_names import mentions
from netloop.agents.scoring.evaluator import Evaluator
from netloop.agents.tuning import TuningRequest, TuningResult
from netloop.emulator.node import Agent
from netloop.topologies import schema
from netloop.topologies.errors import InputError
from netloop.topologies.network import Network
from netloop.topologies.scenario import ProtocolOptions, Scenario


@dataclass(frozen=True)
class LoopDelay:
    """The time that the feedback of one demand takes to go round its loop, as `netloop check` shows it."""

    demand: str
    delay_s: float  # all of it: the propagation, and the mean delay that `[asynchrony]` adds at each hop
    propagation_s: float
    hops: int  # the number of times that a message is sent on the way


@dataclass_transform(kw_only_default=True, frozen_default=True)
class Protocol(ProtocolOptions, ABC):
    """The base class of a control protocol: a set of options, and the agents that run on the network's nodes.

    Subclass it and write `agents`. To split demands among their paths, subclass `RoutingProtocol` instead, and to
    limit their rates, `RateProtocol`.

    Each annotated attribute of a subclass is an option, which a scenario sets in its `[protocol]` table. Its type can
    be `int`, `float`, `bool`, `str`, a `Literal`, a tuple, `Duration`, `Delay`, `Bps`, `Pps`, `Fraction` or `Factor`.
    The key leaves out the unit in the attribute's name, so `wait_s` is set by `wait`. The first line of the subclass's
    docstring is its title in `netloop list`.

    All agents share one instance, so it is frozen, and a subclass that defines `__init__` raises TypeError. An agent
    keeps its state in local variables. A `protocol` event changes an option under the running agents, so read
    `self.gain` each time that you use it.

    Attributes:
        name: The name by which the scenario selects the protocol: an installed name, or `file.py:Name`.
        period_s: The period: the interval at which the protocol measures, in seconds.
        reads_feedback: Whether agents call `Flow.feedback`. Feedback costs time, so a protocol gets it only if the code
            of its class names `feedback`, or if the class sets this to True. Set it if the call is in another module.

    Example:
        ```python
        class DropWatcher(netloop.Protocol):
            "Records how many packets the links of one node have dropped."

            at: str = "a"

            def agents(self, network):
                yield netloop.Agent(netloop.Address(self.at, "watcher"), self.watch)

            async def watch(self, node):
                while True:
                    await asyncio.sleep(self.period_s)
                    node.record("dropped", sum(port.counters().dropped for port in node.links.values()))
        ```
    """

    _scored_options: ClassVar[tuple[str, ...]] = ()  # the keys that define the run's optimum, so no event changes them
    _keeps_starting_split: ClassVar[bool] = False  # whether `split` applies although the protocol does not route

    def __init_subclass__(cls) -> None:
        if "__init__" in vars(cls):
            raise TypeError(
                f"all agents share {cls.__name__}, so it holds only options. "
                "Remove __init__, and keep state in an agent's local variables."
            )
        dataclass(frozen=True, kw_only=True)(cls)

    @classmethod
    def check_definition(cls, name: str) -> None:
        """Raises InputError if a subclass is written wrongly. `name` is what the error calls the subclass.

        The base class of a family of protocols overrides this to check the methods that it asks its subclasses for.
        """

    @abstractmethod
    def agents(self, network: Network) -> Iterable[Agent]:
        """Returns or yields every agent of the run.

        Each agent needs an address of its own, on one of `network.nodes`. Every process of a run calls this method and
        numbers the agents by their position, so the order must always be the same. Do not iterate over a set.
        """

    def demands_with_feedback(self, network: Network) -> Collection[str]:
        """Returns all demands if the class sets `reads_feedback`, or if it is a user's whose code names `feedback`."""
        return network.paths if self.reads_feedback or mentions(type(self), "feedback") else ()

    def evaluator(self, scenario: Scenario) -> Evaluator:
        """Returns the object that scores runs of `scenario`.

        The default one knows no optimum. It adds to the scorecard a summary of each series that the agents record.
        """
        from netloop.agents.scoring.default import DefaultEvaluator  # imported late, as node processes never score

        return DefaultEvaluator(scenario)

    def _restarts_for(self, key: str) -> bool:
        """Returns whether the agents must start afresh when an event changes this option, as they read it only once."""
        return key == "period"

    def _options_in_use(self, network: Network) -> dict[str, object]:
        """Returns the value of each option that has an effect on the agents, by key. The dashboard offers these."""
        values = {key: getattr(self, info.field_name) for key, info in schema.key_info(type(self)).items()}
        return {key: value for key, value in values.items() if value is not None}

    def portable(self) -> tuple[Self, Mapping[str, bytes]]:
        """Returns a copy whose options name files by relative name, and the content of those files by that name.

        With the files saved beside the scenario, the copy works in any folder and on any machine. A protocol overrides
        this if one of its options names a file.
        """
        return self, {}

    def tune(self, scenario: Scenario, request: TuningRequest) -> TuningResult:
        """Tunes the protocol's policy off line, for `netloop tune`. Raises InputError if it has no such policy."""
        problem = f"{self.name} has no policy to tune. Only ABR protocols have one, as in netloop tune abr-single."
        raise InputError(problem, "protocol.name")

    def loop_delays(self, scenario: Scenario) -> list[LoopDelay]:
        """Returns the delay of each demand's feedback loop, if the protocol passes its feedback from hop to hop."""
        return []

    def instant_messages(self, scenario: Scenario) -> int:
        """Returns how many messages in a row make up a feedback loop that has no delay, or 0 if there is no such loop.

        Each message takes some wall time to cross a broker, so this number limits the speed of a real-time run.
        """
        return 0

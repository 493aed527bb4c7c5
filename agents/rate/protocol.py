"""`RateProtocol`, the base class of protocols that decide how fast each demand is sent."""

import inspect
import math
from collections.abc import AsyncIterator, Callable, Collection, Iterable
from dataclasses import replace
from functools import partial
from typing import Annotated, Any, ClassVar, Self

from netloop.agents.protocol import LoopDelay, Protocol
from netloop.agents.rate.link_controller import LinkController
from netloop.agents.rate.loops import PathLinks, default_period_s, loops_of, round_trip
from netloop.agents.rate.per_network import cached_per_network
from netloop.agents.rate.probe import Probe
from netloop.agents.rate.probing import AnyProbe, PathCallback, Prober, halve_rate, return_to_minimum
from netloop.agents.rate.signalling import Routes, switch_address
from netloop.agents.rate.switch_agent import SwitchAgent, SwitchSettings
from netloop.agents.rate.switches import Conditions, Loop
from netloop.agents.scoring.evaluator import Evaluator
from netloop.agents.scoring.numbers import duration
from netloop.agents.signatures import takes_arguments
from netloop.agents.source_address import source_address
from netloop.emulator.flow import Flow
from netloop.emulator.node import Agent, Node
from netloop.topologies import schema
from netloop.topologies.errors import InputError
from netloop.topologies.network import Link, Network
from netloop.topologies.scenario import OtherProtocols, Scenario
from netloop.topologies.toml_reader import Document
from netloop.topologies.validation import MAX_STEPS

# A run with real hosts cannot be slowed down, and timers must be on time to a tenth of a period.
_MIN_PERIOD_WITH_HOSTS_S = 0.1


class RateProtocol(Protocol):
    """The base class of a rate controller, in which one agent for each demand limits its rate.

    Subclass it and write `source`. If the switches take part, write `switch` too. The base class carries your probes
    along the paths, and scores each run against the exact fair rates. Options are declared as for any `Protocol`.

    Unless the scenario says otherwise, the links are packet links, and `period_s` is a fraction of the round trips.

    Attributes:
        steers: Whether `source` also splits its demand among its paths. A subclass sets this. Unused paths are then
            probed too, and the optimum may use them.

    Example:
        ```python
        class Backoff(netloop.RateProtocol):
            "Speeds up until packets are lost, and then halves its rate."

            async def source(self, node, flow):
                lost = 0
                while True:
                    before, lost = lost, flow.feedback().lost
                    flow.limit(flow.rate_pps / 2 if lost > before else flow.rate_pps + 10)
                    await asyncio.sleep(self.period_s)
        ```
    """

    conditions: Annotated[Conditions, schema.Derived()] = Conditions()
    other_protocols: Annotated[OtherProtocols, schema.Derived()] = OtherProtocols()

    steers = False  # it has no annotation, so that a subclass may make it an option
    limits_rates: ClassVar[bool] = True
    prefers_packets: ClassVar[bool] = True
    _replies_directly: ClassVar[bool] = False  # whether a reply goes straight to the source, and passes no switch

    async def source(self, node: Node, flow: Flow) -> None:
        """The agent of one demand. The demand sends nothing until this calls `flow.limit`.

        It starts with the run, and starts afresh when its node restarts after a crash. It learns of the network from
        `probes`, or from `flow.feedback`.
        """

    def switch(self, node: Node, link: Link) -> LinkController:
        """Returns a new controller for one of the node's output links. The default one does nothing.

        It is called for each link of the demands' paths, when the run starts and when the node restarts.
        """
        return LinkController()

    def probes(
        self,
        node: Node,
        flow: Flow,
        make_probe: Callable[[int], AnyProbe],
        *,
        on_silence: PathCallback | None = None,
        on_idle: PathCallback | None = None,
    ) -> AsyncIterator[AnyProbe]:
        """Sends a probe on each path in use once a period, and yields each as it returns. Use it with `async for`.

        A reply's `path` says which of `flow.paths` it is about. One that a newer reply has overtaken is left out. A
        protocol that `steers` also probes the paths that it does not use.

        Args:
            node: The source's node.
            flow: The source's traffic.
            make_probe: Takes the index of a path, and returns the probe to send on it.
            on_silence: Is called in each period with the index of each path that has had no reply for four periods.
                The default halves that path's rate.
            on_idle: Is called in each period with the index of each path that is not probed, because it has nothing
                to send. The default limits it to its minimum rate, from which it will start again.
        """
        if isinstance(make_probe, type):
            raise TypeError(f"`probes` takes a function of the path. Write `lambda path: {make_probe.__name__}()`")
        prober = Prober(
            node,
            flow,
            self._routes(node.network),
            self._probe_period_s,
            probes_unused_paths=self.splits_demands,
            make_probe=make_probe,
            on_silence=on_silence or partial(halve_rate, flow),
            on_idle=on_idle or partial(return_to_minimum, flow),
        )
        return prober.replies()

    def agents(self, network: Network) -> Iterable[Agent]:
        """Yields a switch agent for each node that probes may pass through, and then a source for each demand."""
        routes = self._routes(network)
        has_queues = self.conditions.has_queues
        settings = SwitchSettings(routes, self.period_s, has_queues, self.switch, self._reply, self._replies_directly)
        neighbours: dict[str, list[str]] = {}  # by node, the far ends of its controlled links
        for number in sorted(self._controlled_links(network)):
            link = network.links[number]
            neighbours.setdefault(link.source, []).append(link.target)

        async def run_switch(node: Node) -> None:
            await SwitchAgent(node, settings, neighbours.get(node.name, ())).run()

        if routes.may_take_any_path:
            addresses = list(map(switch_address, network.nodes))
        else:
            addresses = list(dict.fromkeys(hop.address for route in routes.on_first_paths for hop in route[1:]))
        for address in addresses:
            yield Agent(address, run_switch)
        for demand in network.paths:
            yield Agent(source_address(network, demand), partial(self._run_source, demand=demand), holds=demand)

    @property
    def splits_demands(self) -> bool:
        """Whether the protocol splits demands among their paths."""
        return self.steers

    def among_other_protocols(self, others: OtherProtocols) -> Self:
        """Returns a copy that knows what the scenario's other protocols do."""
        return replace(self, other_protocols=others)

    def fitted_to(self, scenario: Scenario, document: Document) -> tuple[Self, list[str]]:
        """Returns a copy that knows the scenario's conditions, with a period that suits them unless one is stated."""
        fitted = replace(self, conditions=Conditions.of(scenario))
        if "period" in document.get("protocol", {}) or not self._fits_period():
            return fitted, []
        period_s = fitted._default_period_s(scenario)
        periods = math.ceil(round(scenario.duration_s / period_s, 6))
        note = f"a period of {duration(period_s)}, of which the run has {periods:,}"
        return replace(fitted, period_s=period_s), [note]

    def loop_delays(self, scenario: Scenario) -> list[LoopDelay]:
        """Returns the longest round trip of each demand's probes, if the switches take part."""
        if not self._overrides("switch") or self._replies_directly:
            return []
        network = scenario.network
        controlled = self._controlled_links(network)
        return [
            max(
                (round_trip(network, demand, path, controlled, self.conditions) for path in paths),
                key=lambda loop: loop.delay_s,
            )
            for demand, paths in self._usable_paths(network).items()
        ]

    def instant_messages(self, scenario: Scenario) -> int:
        """Returns the number of messages in the longest round trip that has no delay, or 0 if all have some."""
        if scenario.asynchrony.delay_s:
            return 0
        network = scenario.network
        paths = [path for paths in self._usable_paths(network).values() for path in paths]
        undelayed = [path for path in paths if not any(network.links[link].delay_s for link in path)]
        return max((2 * len(path) for path in undelayed), default=0)

    def evaluator(self, scenario: Scenario) -> Evaluator:
        """Returns an evaluator that compares a run with the max-min fair and the proportionally fair rates."""
        from netloop.agents.scoring.rate_evaluator import RateEvaluator  # keeps the solvers out of node processes

        return RateEvaluator(scenario, routes=self.splits_demands)

    @classmethod
    def check_definition(cls, name: str) -> None:
        """Raises InputError unless `source` and `switch` are functions of the right kinds, with the right arguments."""
        if not cls._overrides("source"):
            raise InputError(f"{name} lacks the method source. Add it.")
        _check_method(cls.source, f"{name}.source", "async def source(self, node, flow)")
        _check_method(cls.switch, f"{name}.switch", "def switch(self, node, link)")

    def _restarts_for(self, key: str) -> bool:
        return key == "steers" or super()._restarts_for(key)

    def _options_in_use(self, network: Network) -> dict[str, object]:
        return {key: value for key, value in super()._options_in_use(network).items() if key != "steers"}

    @classmethod
    def _overrides(cls, method: str) -> bool:
        return getattr(cls, method) is not getattr(RateProtocol, method)

    @property
    def _probe_period_s(self) -> float:
        return self.period_s

    def _peak_pps(self, node: Node, flow: Flow) -> float:
        """Returns the most that a demand could send now.

        Arriving transfers can fill the node's links. Held to their mean rate, they would queue without bound.
        """
        if flow.name not in self.conditions.arriving_transfers:
            return flow.demand_pps
        network, first_links = node.network, {path[0] for path in flow.links}
        return sum(network.links[link].capacity_bps for link in first_links) / network.packet_bits

    def _reply(self, probe: Any) -> Probe:
        """Returns what a destination sends back for a probe."""
        return probe  # type: ignore[no-any-return]

    def _fits_period(self) -> bool:
        """Returns True if no subclass sets `period_s`. The default period is then derived from the network."""
        subclasses = [base for base in type(self).__mro__ if issubclass(base, RateProtocol)]
        return not any("period_s" in vars(subclass) for subclass in subclasses)

    def _default_period_s(self, scenario: Scenario) -> float:
        """Returns a period that suits the round trips, lengthened if the run could not keep up with so many periods."""
        network = scenario.network
        loops = loops_of(network, self._usable_paths(network), self._controlled_links(network), self.conditions)
        # A subclass may round the period down by as much as a half.
        period_s = max(self._suitable_period_s(loops.values()), 2 * scenario.duration_s / MAX_STEPS)
        return max(period_s, _MIN_PERIOD_WITH_HOSTS_S) if scenario.hosts else period_s

    def _suitable_period_s(self, loops: Collection[Loop]) -> float:
        return default_period_s(loops)

    def _usable_paths(self, network: Network) -> PathLinks:
        """Returns the scenario's paths that each demand may use, which is only its first unless something splits it."""
        return {
            demand: paths if self.splits_demands or demand in self.other_protocols.routed else paths[:1]
            for demand, paths in network.path_links.items()
        }

    def _crossed_links(self, network: Network) -> set[int]:
        return {link for paths in self._usable_paths(network).values() for path in paths for link in path}

    def _controlled_links(self, network: Network) -> Collection[int]:
        """Returns the numbers of the links that have a controller from the start."""
        return self._crossed_links(network)

    @cached_per_network
    def _routes(self, network: Network) -> Routes:
        uncontrolled = self._crossed_links(network).difference(self._controlled_links(network))
        is_split = self.splits_demands or bool(self.other_protocols.routed)
        return Routes(network, {network.links[number].ends for number in uncontrolled}, may_take_any_path=is_split)

    async def _run_source(self, node: Node, demand: str) -> None:
        await self.source(node, node.flows[demand])


def _check_method(method: Callable[..., object], name: str, signature: str) -> None:
    """Raises InputError if a user's method does not match `signature`.

    The method must take two arguments after `self`. It must be async if `signature` is, and plain if not.
    """
    if not takes_arguments(method, 3):
        raise InputError(f"{name} has the wrong arguments. Write `{signature}`.")
    if inspect.iscoroutinefunction(method) != signature.startswith("async"):
        raise InputError(f"{name} is the wrong kind of function. Write `{signature}`.")

"""The bases of ABR protocols. Each demand is a connection on its first path, and its `rate` is its peak."""

from abc import abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any, ClassVar, Self

import numpy as np

from netloop.agents.protocol import Protocol
from netloop.agents.rate.agents import Allocator, Hop, SwitchAgent, run_source
from netloop.agents.rate.level_allocator import LevelAllocator, learning
from netloop.agents.rate.policy import LevelPolicy, banded_thresholds
from netloop.agents.rate.switches import Band, Packets, Switch, SwitchOptions, find_switches
from netloop.agents.scoring.evaluator import Evaluator
from netloop.agents.tuning import Tuned, TuningRequest
from netloop.emulator.bus.messages import Address
from netloop.emulator.node import Agent, Node
from netloop.topologies import schema
from netloop.topologies.errors import InputError
from netloop.topologies.network import Network, label
from netloop.topologies.scenario import Scenario
from netloop.topologies.units import Duration, Pps
from netloop.topologies.validation import ScenarioChecker


class AbrProtocol(Protocol):
    feedback_period_s: Duration | None = None
    target: Packets | None = None
    band: Band | None = None
    switches: tuple[SwitchOptions, ...] = ()

    needs_packets: ClassVar[bool] = True

    @property
    def feedback_s(self) -> float:
        return self.feedback_period_s or self.period_s

    def switches_of(self, network: Network) -> list[Switch]:
        return find_switches(network, self.switches, self.target, self.band, self.feedback_s)

    def routes(self, network: Network) -> list[list[Hop]]:
        """For each connection. Its source's own node is a stop only if the first link is controlled."""
        controlled = {switch.options.link for switch in self.switches_of(network)}
        routes = []
        for demand, (path, *_) in network.paths.items():
            stops = [Hop(Address(node, "switch"), after) for node, after in zip(path, (*path[1:], None), strict=True)]
            routes.append([Hop(Address(path[0], f"source {demand}"), path[1]), *stops[path[:2] not in controlled :]])
        return routes

    def instant_messages(self, scenario: Scenario) -> int:
        network = scenario.network
        if scenario.asynchrony.delay_s:
            return 0
        delays_s = (
            [network.links[link].delay_s for link in network.links_of(paths[0])] for paths in network.paths.values()
        )
        return max((2 * len(delays) for delays in delays_s if not any(delays)), default=0)

    def evaluator(self, scenario: Scenario) -> Evaluator:
        from netloop.agents.rate.scoring.evaluator import AbrEvaluator  # not for node processes

        return AbrEvaluator(scenario, self)

    def check(self, scenario: Scenario) -> list[str]:
        ratio = self.feedback_s / self.period_s
        if ratio < 1 or abs(ratio - round(ratio)) > 1e-9 * ratio:
            raise InputError(
                f"{self.feedback_s:g} s is not a multiple of the sampling period, {self.period_s:g} s. "
                f'Write "{max(round(ratio), 1) * self.period_s:g}s", or change protocol.period.',
                "protocol.feedback_period",
            )
        switches, check = self.switches_of(scenario.network), ScenarioChecker(scenario)
        for n, options in enumerate(self.switches):
            check.path(options.link, place := f"protocol.switches[{n}].link")
            if all(switch.options.link != options.link for switch in switches):
                raise InputError(
                    f"no connection crosses {label(options.link)}. Check its direction, or remove it.", place
                )
            if any(earlier.link == options.link for earlier in self.switches[:n]):
                raise InputError(f"{label(options.link)} is listed twice. Merge the two.", place)
        for switch in switches:
            if switch.target > (buffer := scenario.network.links[switch.link].buffer):
                problem = f"{switch.target} is more than the buffer of {switch.name}, {buffer}. Lower it."
                raise InputError(problem, self.place_of("target", switch.options.target is not None, switch))
        overridden = self.switches and all(switch.options.target is not None for switch in switches)
        stated = {key for options in self.switches for key in schema.write(options)}
        unused = sorted(stated - {"link"} - schema.keys(type(self)))
        return [
            *["protocol.target is unused: every switch has its own"] * bool(self.target and overridden),
            *[f"{self.name} has no use for {' or '.join(unused)} in protocol.switches"] * bool(unused),
        ]

    def place_of(self, key: str, own: bool, switch: Switch) -> str:
        return f"protocol.switches[{self.switches.index(switch.options)}].{key}" if own else f"protocol.{key}"


class ExplicitRateProtocol(AbrProtocol):
    """One whose switches tell each source a rate."""

    @abstractmethod
    def allocator(self, switch: Switch, node: Node) -> Allocator: ...

    def agents(self, network: Network) -> Iterable[Agent]:
        switches, routes = self.switches_of(network), self.routes(network)

        async def run_switch(node: Node) -> None:
            own = [switch for switch in switches if switch.options.link[0] == node.name]
            await SwitchAgent(own, self.allocator, routes, self.period_s, self.feedback_s, node).run()

        for address in dict.fromkeys(stop.address for route in routes for stop in route[1:]):
            yield Agent(address, run_switch)
        for connection, (demand, route) in enumerate(zip(network.paths, routes, strict=True)):
            source = partial(
                run_source, demand=demand, connection=connection, first=route[1].address, feedback_s=self.feedback_s
            )
            yield Agent(route[0].address, source, holds=demand)


class TunableProtocol(ExplicitRateProtocol):
    """One whose switches follow a LevelPolicy, which `netloop tune` can find."""

    shares_like_erica: ClassVar[bool] = False

    @abstractmethod
    def policy(self, switch: Switch) -> LevelPolicy: ...

    @abstractmethod
    def with_policies(self, tuned: Sequence[tuple[Switch, LevelPolicy]], switches: int) -> Self:
        """The same options, with these switches' targets and policies, among so many switches in all."""

    def allocator(self, switch: Switch, node: Node) -> Allocator:
        return LevelAllocator(self.policy(switch).rate_pps, self.shares_like_erica)

    def tune(self, scenario: Scenario, request: TuningRequest) -> Tuned:
        from netloop.agents.rate.tuning.tuner import tune  # numba is heavy

        return tune(scenario, self, request)


class LevelProtocol(TunableProtocol):
    levels_pps: tuple[Pps, ...] | None = None
    thresholds: tuple[Packets, ...] | None = None
    learn: bool = False

    def allocator(self, switch: Switch, node: Node) -> Allocator:
        if not self.learn:
            return super().allocator(switch, node)
        return LevelAllocator(learning(self.policy(switch), switch, self.period_s, node), self.shares_like_erica)

    def policy(self, switch: Switch) -> LevelPolicy:
        thresholds = switch.options.thresholds or self.thresholds
        levels_pps = switch.options.levels_pps or self.levels_pps
        if not levels_pps:
            # Untuned: steep enough to drain the queue, and only as far above capacity as a loop can absorb.
            headroom = min(1.0, switch.target / (switch.capacity_pps * switch.loop_s))
            count = len(thresholds) + 1 if thresholds else 5
            shape = np.interp(np.linspace(0, 4, count), range(5), [1 + headroom, 1 + 0.4 * headroom, 0.9, 0.5, 0.2])
            levels_pps = tuple((shape * switch.capacity_pps).tolist())
        return LevelPolicy(thresholds or banded_thresholds(len(levels_pps), switch.target, switch.band), levels_pps)

    def with_policies(self, tuned: Sequence[tuple[Switch, LevelPolicy]], switches: int) -> Self:
        def stated(switch: Switch, policy: LevelPolicy) -> dict[str, Any]:
            edges = policy.thresholds if switch.options.thresholds or self.thresholds else None
            return {"target": switch.target, "band": switch.band, "levels_pps": policy.rates_pps, "thresholds": edges}

        if switches == 1 and not self.switches:
            return replace(self, **stated(*tuned[0]))
        entries = (replace(switch.options, **stated(switch, policy)) for switch, policy in tuned)
        shared = self if len(tuned) < switches else replace(self, levels_pps=None, target=None)
        return replace(shared, switches=tuple(entries))

    def check(self, scenario: Scenario) -> list[str]:
        warnings, switches = super().check(scenario), self.switches_of(scenario.network)
        for switch in switches:
            policy, own = self.policy(switch), switch.options
            place, levels = self.place_of("levels", own.levels_pps is not None, switch), len(policy.rates_pps)
            if (self.levels_pps if own.levels_pps is None else own.levels_pps) == ():
                raise InputError('there are no levels. Give some, such as ["2pps", "0.9pps", "0.2pps"].', place)
            if own.thresholds or self.thresholds:
                if (needed := len(policy.thresholds) + 1) != levels:
                    raise InputError(
                        f"there are {levels} levels, and {needed - 1} thresholds make {needed}. Give {needed}.", place
                    )
                if any(low >= high for low, high in pairwise(policy.thresholds)):
                    raise InputError(
                        "these do not rise. Sort them.", self.place_of("thresholds", bool(own.thresholds), switch)
                    )
            elif levels % 2 == 0:
                raise InputError(
                    f"there are {levels} levels, and a policy has one for the band and as many above as below. Give "
                    f"{levels - 1} or {levels + 1}; or say where each begins, with {levels - 1} thresholds.",
                    place,
                )
        if self.levels_pps and switches and all(switch.options.levels_pps for switch in switches):
            warnings.append("protocol.levels is unused: every switch has its own, in protocol.switches")
        return warnings

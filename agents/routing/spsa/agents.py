"""The monitor's reporter and the source for the methods that hear only summed costs.

An iteration takes two periods of the source's clock (`iteration.py`). Monitors measure on their own clocks, so the
source uses each cost's age to assign it to the period that it overlaps most.
"""

import asyncio
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import count
from operator import sub

from netloop.agents.routing.measurement import SILENT_PERIODS, LinksBySource, Measurement
from netloop.agents.routing.overlap import record_overlap
from netloop.agents.routing.placement import overlay_agents
from netloop.agents.routing.protocol import RoutingProtocol
from netloop.agents.routing.sources import usable_paths
from netloop.agents.routing.spsa.feasible_set import FeasibleSet
from netloop.agents.routing.spsa.iteration import CostPair, Method, Observation, Perturbation
from netloop.emulator.bus.messages import Address, Message
from netloop.emulator.control.inbox import Delivery
from netloop.emulator.flow import Flow
from netloop.emulator.node import Agent, Node
from netloop.topologies.network import Network

_COST_TIMEOUT_PERIODS = 0.6  # how long a source waits for the costs of an iteration that has just ended
_MAX_LATE_ITERATIONS = 4  # after this many more, an iteration's step is taken with whatever costs have arrived

# An agent and the links that it sums. The address is not enough, as a standby reports separately for each node.
_ReporterKey = tuple[Address, tuple[int, ...]]


class Cost(Message, frozen=True):
    """The summed cost of those of a monitor's links that one source uses."""

    sent_s: float
    age_s: float  # about how old the measurements are when it arrives
    cost: float  # the sum over `links`, without those in `down`
    links: tuple[int, ...]
    down: tuple[int, ...]


class CostReporter:
    """The reporter that sends each source one summed cost (section 4.2 of the routing paper)."""

    def __init__(self, link_cost: Callable[[Measurement], float], links_by_source: LinksBySource) -> None:
        self._link_cost = link_cost
        self._links_by_source = {source: tuple(sorted(links)) for source, links in links_by_source.items()}
        self._latest: dict[int, Measurement] = {}

    def report(self, node: Node, measurements: Sequence[Measurement], age_s: float, newest: Delivery) -> None:
        """Sends each source the cost of those of its links that have been measured at least once."""
        self._latest.update((measured.link, measured) for measured in measurements)
        for source, links in self._links_by_source.items():
            known = [self._latest[link] for link in links if link in self._latest]
            if known:
                summed = tuple(measured.link for measured in known)
                down = tuple(measured.link for measured in known if not measured.up)
                cost = sum(self._link_cost(measured) for measured in known if measured.up)
                node.forward(newest, Cost(node.now, age_s, cost, summed, down), source)


def summed_cost_overlay(protocol: RoutingProtocol, network: Network) -> Iterable[Agent]:
    """Returns the measuring agents, with monitors that report summed costs at the end of each period.

    They repeat lost polls, because a cost says something about a perturbation only if it covers that one period.
    """
    reporter = partial(CostReporter, protocol.link_cost)
    return overlay_agents(
        network,
        protocol.period_s,
        phase=0.0,
        max_monitors=protocol.monitors,
        make_reporter=reporter,
        repeats_polls=True,
    )


@dataclass
class _Iteration:
    """An iteration whose step has not been taken yet, with the costs that have arrived for its two periods."""

    perturbation: Perturbation
    displacement: Sequence[float] = ()  # empty until the second period
    first_costs: dict[_ReporterKey, float] = field(default_factory=dict)
    second_costs: dict[_ReporterKey, float] = field(default_factory=dict)

    def paired_reporters(self) -> list[_ReporterKey]:
        """Returns the reporters that have sent both costs."""
        return [reporter for reporter in self.first_costs if reporter in self.second_costs]


class SummedCostSource:
    """The source's agent, which runs a method of stochastic approximation on the costs that its monitors report."""

    def __init__(
        self, node: Node, flow: Flow, period_s: float, method: Method, *, two_sided: bool, floor: float = 0.0
    ) -> None:
        """`floor` is the least share of a usable path."""
        self._node = node
        self._flow = flow
        self._period_s = period_s
        self._method = method
        self._two_sided = two_sided
        self._floor = floor
        self._start_s = node.now
        self._pending: dict[int, _Iteration] = {}  # by the iteration's number, from 0
        self._newest: dict[_ReporterKey, Cost] = {}
        self._heard_s: dict[_ReporterKey, float] = {}
        self._last_period: dict[_ReporterKey, int] = {}  # the latest period for which it has reported a cost
        self._crossed: dict[_ReporterKey, list[frozenset[int]]] = {}  # the reporter's links on each path
        self._down: set[int] = set()
        self._feasible = FeasibleSet([True] * len(flow.paths), floor)
        self._shares_before_failure: Sequence[float] | None = None

    async def run(self) -> None:
        """Iterates for ever. The step of each iteration is taken early in the first period of the next."""
        node, flow = self._node, self._flow
        shares: Sequence[float] = self._feasible.nearest(flow.shares) if self._floor else flow.shares
        for number in count():
            iteration = None
            if flow.demand_pps:
                perturbation = self._method.perturbation(shares, self._feasible, flow.demand_pps, node.now)
                iteration = self._pending[number] = _Iteration(perturbation)

            self._send_first_split(shares, iteration)
            await self._collect_costs(number - 1)
            shares = self._take_steps(self._leave_failed_paths(shares), number - 1)
            first_split = self._send_first_split(shares, iteration)
            await node.sleep_until(self._start_s + (2 * number + 1) * self._period_s)

            if iteration:
                second_split = iteration.perturbation.applied_to(shares, self._feasible, 1)
                iteration.displacement = list(map(sub, second_split, first_split))
                flow.split(shares, probe=second_split)
            await node.sleep_until(self._start_s + (2 * number + 2) * self._period_s)

    def _send_first_split(self, shares: Sequence[float], iteration: _Iteration | None) -> Sequence[float]:
        """Sends the traffic by the split of an iteration's first period, and returns that split."""
        split = shares
        if iteration and self._two_sided:
            split = iteration.perturbation.applied_to(shares, self._feasible, -1)
        self._flow.split(shares, probe=split)
        return split

    async def _collect_costs(self, number: int) -> None:
        """Reads the inbox, and then waits briefly for any costs that this iteration still lacks."""
        for delivery in self._node.inbox.drain():
            self._receive(delivery)
        with suppress(TimeoutError):
            async with asyncio.timeout(_COST_TIMEOUT_PERIODS * self._period_s):
                while number in self._pending and not self._is_complete(number):
                    self._receive(await self._node.inbox.get())

    def _receive(self, delivery: Delivery) -> None:
        """Notes which links are down, and assigns the cost to the period in which it was measured."""
        report, sender, arrived_s = delivery
        if not isinstance(report, Cost):
            return
        reporter = sender, report.links
        self._heard_s[reporter] = arrived_s
        if reporter not in self._crossed:
            self._crossed[reporter] = [frozenset(report.links).intersection(path) for path in self._flow.links]
        if reporter not in self._newest or report.sent_s > self._newest[reporter].sent_s:
            self._newest[reporter] = report
            self._down = self._down.difference(report.links).union(report.down)

        # The measurement ended `age_s` before it arrived, and belongs to the period whose end is nearest to that.
        period = round((arrived_s - report.age_s - self._start_s) / self._period_s) - 1
        self._last_period[reporter] = max(period, self._last_period.get(reporter, period))
        number, is_second = divmod(period, 2)
        if number not in self._pending:
            return
        if is_second:
            self._pending[number].second_costs[reporter] = report.cost
            end_s = self._start_s + (period + 1) * self._period_s
            record_overlap(self._node, delivery, end_s - self._period_s, end_s)
        else:
            self._pending[number].first_costs[reporter] = report.cost

    def _is_complete(self, number: int) -> bool:
        """Whether each reporter heard from lately has sent its costs for an iteration, or they were lost."""
        since_s = self._node.now - SILENT_PERIODS * self._period_s
        live = [reporter for reporter, heard_s in self._heard_s.items() if heard_s > since_s]
        # A cost that is missing when a later one has come is taken to be lost, as waiting would make the step late.
        second_period = 2 * number + 1
        return bool(live) and all(self._last_period[reporter] >= second_period for reporter in live)

    def _leave_failed_paths(self, shares: Sequence[float]) -> Sequence[float]:
        """Returns the split to go on from, which differs from `shares` if a path has failed or been repaired."""
        usable = usable_paths(self._flow, self._down)
        if usable == self._feasible.usable:
            return shares
        self._feasible = FeasibleSet(usable, self._floor)
        # After a repair, restore the earlier split. Steps alone could take hours to refill the path.
        earlier_shares = self._shares_before_failure or shares
        self._shares_before_failure = None if all(usable) else earlier_shares
        return self._feasible.nearest(earlier_shares)

    def _take_steps(self, shares: Sequence[float], latest_number: int) -> Sequence[float]:
        """Returns the shares after the step of each iteration that is complete or overdue."""
        demand_pps = self._flow.demand_pps
        for number, iteration in list(self._pending.items()):
            if number > latest_number:
                break
            if self._is_complete(number) or number <= latest_number - _MAX_LATE_ITERATIONS:
                del self._pending[number]
                costs = [
                    CostPair(iteration.first_costs[reporter], iteration.second_costs[reporter], self._crossed[reporter])
                    for reporter in iteration.paired_reporters()
                ]
                if demand_pps:
                    observed = Observation(iteration.perturbation, iteration.displacement, costs)
                    shares = self._method.step(shares, self._feasible, demand_pps, observed)
        return shares

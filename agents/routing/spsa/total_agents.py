"""The monitor and the source of `feedback = "total"`.

An iteration takes two periods of the source's clock: one at x, and one at x + c · Δ. Monitors measure on their own
clocks, so the source files each cost under the period that it overlaps most, going by the cost's age.
"""

import asyncio
from bisect import bisect_right
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import count
from operator import add

from netloop.agents.routing.overlap import record_overlap
from netloop.agents.routing.overlay import SILENT_PERIODS, Measurement, Users, usable_paths
from netloop.agents.routing.simplex import perturb, project
from netloop.agents.routing.spsa.total_descent import Gains, descend, gradient, visible
from netloop.emulator.bus.messages import Address, Message
from netloop.emulator.control.inbox import Delivery
from netloop.emulator.flow import Flow
from netloop.emulator.node import Node

_OPEN_ITERATIONS = 4  # costs that come later than this are of no use


class Cost(Message, frozen=True):
    sent_s: float
    age_s: float
    cost: float  # summed over `links`, but for those that are down
    links: tuple[int, ...]
    down: tuple[int, ...]


class CostReporter:
    def __init__(self, cost: Callable[[Measurement], float], users: Users) -> None:
        self._cost = cost
        self._users = {source: tuple(sorted(links)) for source, links in users.items()}
        self._latest: dict[int, Measurement] = {}

    def report(self, node: Node, measurements: Sequence[Measurement], age_s: float, newest: Delivery) -> None:
        self._latest.update((measured.link, measured) for measured in measurements)
        for source, links in self._users.items():
            known = [self._latest[link] for link in links if link in self._latest]
            down = tuple(measured.link for measured in known if not measured.up)
            if down or len(known) == len(links):
                cost = sum(self._cost(measured) for measured in known if measured.up)
                node.forward(newest, Cost(node.now, age_s, cost, links, down), source)


Monitor = tuple[Address, tuple[int, ...]]  # with its links, as a standby reports apart for each node


@dataclass
class _Iteration:
    step: float
    perturbation_pps: float
    displacement_pps: Sequence[float] = ()
    costs: tuple[dict[Monitor, float], dict[Monitor, float]] = field(default_factory=lambda: ({}, {}))

    def rises(self) -> dict[Monitor, float]:
        plain, perturbed = self.costs
        return {monitor: perturbed[monitor] - cost for monitor, cost in plain.items() if monitor in perturbed}


class TotalSource:
    def __init__(self, node: Node, flow: Flow, period_s: float, gains: Gains, resets_s: Sequence[float]) -> None:
        self._node, self._flow, self._period_s, self._gains = node, flow, period_s, gains
        self._resets_s = sorted(resets_s)
        self._start_s = node.now
        self._open: dict[int, _Iteration] = {}
        self._newest: dict[Monitor, Cost] = {}
        self._heard_s: dict[Monitor, float] = {}
        self._down: set[int] = set()
        self._was_usable = self._usable()
        self._before_failure: tuple[float, ...] | None = None

    async def run(self) -> None:
        node, flow, k, resets = self._node, self._flow, 0, 0
        for number in count():
            resets, before = bisect_right(self._resets_s, node.now), resets
            k = k + 1 if resets == before else 1
            await self._hear_out(number - 1)
            self._descend(number - 1)
            iteration = self._open[number] = _Iteration(self._gains.step(k), self._gains.perturbation_pps(k))
            await node.sleep_until(self._start_s + (2 * number + 1) * self._period_s)
            if flow.demand_pps:
                size = iteration.perturbation_pps / flow.demand_pps
                probe = perturb(flow.shares, size, self._usable(), node.random)
                iteration.displacement_pps = [
                    (a - b) * flow.demand_pps for a, b in zip(probe, flow.shares, strict=True)
                ]
                flow.split(flow.shares, probe=probe)
            await node.sleep_until(self._start_s + (2 * number + 2) * self._period_s)
            flow.split(flow.shares)

    async def _hear_out(self, number: int) -> None:
        """Waits a little for the last costs of an iteration, so that its step comes early in the next."""
        for delivery in self._node.inbox.drain():
            self._file(delivery)
        with suppress(TimeoutError):
            async with asyncio.timeout(0.6 * self._period_s):
                while number in self._open and not self._complete(self._open[number]):
                    self._file(await self._node.inbox.get())

    def _file(self, delivery: Delivery) -> None:
        report, sender, arrived_s = delivery
        if isinstance(report, Cost):
            self._heard_s[monitor := (sender, report.links)] = arrived_s
            if monitor not in self._newest or report.sent_s > self._newest[monitor].sent_s:
                self._newest[monitor] = report
                self._down = self._down.difference(report.links).union(report.down)
            number, perturbed = divmod(round((arrived_s - report.age_s - self._start_s) / self._period_s) - 1, 2)
            if number in self._open:
                self._open[number].costs[perturbed][monitor] = report.cost
                until_s = self._start_s + (2 * number + perturbed + 1) * self._period_s
                if perturbed:
                    record_overlap(self._node, delivery, until_s - self._period_s, until_s)

    def _complete(self, iteration: _Iteration) -> bool:
        since_s = self._node.now - SILENT_PERIODS * self._period_s
        return len(iteration.rises()) >= sum(heard_s > since_s for heard_s in self._heard_s.values()) > 0

    def _descend(self, latest: int) -> None:
        flow, usable = self._flow, self._usable()
        if all(usable):  # by its slopes alone, a source would take hours to find a mended path again
            shares, self._before_failure = list(self._before_failure or flow.shares), None
        else:
            self._before_failure = self._before_failure or flow.shares
            shares = project(self._before_failure if usable != self._was_usable else flow.shares, usable)
        self._was_usable = usable
        for number, iteration in list(self._open.items()):
            if self._complete(iteration) or number <= latest - _OPEN_ITERATIONS:
                del self._open[number]
                if iteration.displacement_pps and flow.demand_pps:
                    shares = descend(shares, flow.demand_pps, iteration.step, self._slopes(iteration), usable)
        flow.split(shares)

    def _slopes(self, iteration: _Iteration) -> list[float]:
        slopes = [0.0] * len(self._flow.paths)
        for monitor, rise in iteration.rises().items():
            links = frozenset(monitor[1])
            seen_pps = visible(iteration.displacement_pps, [links.intersection(path) for path in self._flow.links])
            slopes = list(map(add, slopes, gradient(rise, iteration.perturbation_pps, seen_pps)))
        return slopes

    def _usable(self) -> list[bool]:
        return usable_paths(self._flow, self._down)

"""The agent of `central` that gathers the routers' reports, solves for the least MLU, and sends out the splits."""

import asyncio
from dataclasses import dataclass
from itertools import count

import numpy as np

from netloop.agents.routing.central.messages import RouterReport, Splits
from netloop.agents.routing.central.network_view import NetworkView
from netloop.agents.routing.central.router import router_address
from netloop.agents.routing.mlu_program import MluProgram
from netloop.emulator.control.inbox import Delivery
from netloop.emulator.node import Node

_REPORT_TIMEOUT_PERIODS = 0.5  # how long it waits for the last router's report


@dataclass(frozen=True)
class Controller:
    """The controller's agent.

    Attributes:
        period_s: The time between a router's reports.
        interval_periods: The number of periods from one solution to the next.
        solve_s: The emulated time that solving takes.
    """

    period_s: float
    interval_periods: int
    solve_s: float

    async def run(self, node: Node) -> None:
        """Gathers reports in each period, and solves in the first and after each interval."""
        view = NetworkView(node.network, self.period_s)
        program = MluProgram(node.network)
        started_s = node.now
        newest = None  # the report that arrived last
        async with asyncio.TaskGroup() as tasks:
            for period in count():
                period_start_s = started_s + period * self.period_s
                await node.sleep_until(period_start_s)
                view.begin_period()
                newest = await self._gather(node, view, period_start_s) or newest
                view.estimate_background()
                if newest and period % self.interval_periods == 0:
                    tasks.create_task(self._send_when_solved(node, _best_splits(node, view, program), newest))

    async def _gather(self, node: Node, view: NetworkView, period_start_s: float) -> Delivery | None:
        """Reads reports until every router's has arrived in this period, or the rest are overdue. Returns the last."""
        last = None
        awaited = set(node.network.nodes)
        until_s = period_start_s + _REPORT_TIMEOUT_PERIODS * self.period_s
        while awaited and (delivery := await node.inbox.get_by(until_s)):
            report, router, arrived_s = delivery
            if isinstance(report, RouterReport):
                last = delivery
                view.update(router.node, report)
                if arrived_s >= period_start_s:
                    awaited.discard(router.node)
        return last

    async def _send_when_solved(self, node: Node, splits: dict[str, Splits], newest: Delivery) -> None:
        await asyncio.sleep(self.solve_s)
        for router, message in splits.items():
            node.forward(newest, message, router_address(router))


def _best_splits(node: Node, view: NetworkView, program: MluProgram) -> dict[str, Splits]:
    """Returns the message for each node that has demands, and that has reported them."""
    demands_pps = np.array(list(view.demands_pps.values()))
    best = program.best_shares(demands_pps, view.capacity_pps, view.background_pps, view.up)
    shares_by_router: dict[str, dict[str, tuple[float, ...]]] = {}
    for (demand, paths), shares in zip(node.network.paths.items(), best, strict=True):
        router = paths[0][0]
        if shares is not None and view.has_heard(router):
            shares_by_router.setdefault(router, {})[demand] = shares
    return {router: Splits(node.now, shares) for router, shares in shares_by_router.items()}

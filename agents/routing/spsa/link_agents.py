"""The monitor and the source of `feedback = "link"`."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, lru_cache, partial
from itertools import count
from operator import sub

import numpy as np

from netloop.agents.routing.overlap import record_overlap
from netloop.agents.routing.overlay import SILENT_PERIODS, Measurement, Users, usable_paths
from netloop.agents.routing.simplex import perturb, project
from netloop.agents.routing.spsa.link_descent import Descent, KnownSlopes, as_rows
from netloop.agents.routing.spsa.link_fits import OtherCostFit, SlopeFit
from netloop.emulator.bus.messages import Address, Message
from netloop.emulator.control.inbox import Delivery
from netloop.emulator.flow import Flow
from netloop.emulator.node import Node

_NEWS = 0.03  # of its steepest slope: a smaller change waits for the monitor's next regular report
_REGULAR_PERIODS = 4


class Slopes(Message, frozen=True, dict=True):
    sent_s: float
    age_s: float
    links: tuple[int, ...]
    slopes: tuple[float, ...]  # cost for each packet a second
    stiffness: tuple[float, ...]
    curvature: tuple[float, ...]  # how much the slope rises for each packet a second
    down: tuple[int, ...]
    series: int = 0  # tells apart the reporters of one agent

    @cached_property
    def table(self) -> tuple[Mapping[int, int], np.typing.NDArray[np.void]]:
        """Each link's row, and the rows."""
        return _places(self.links), as_rows(np.array([self.slopes, self.stiffness, self.curvature]).T.copy())


@lru_cache(maxsize=1024)
def _places(links: tuple[int, ...]) -> Mapping[int, int]:
    return {link: place for place, link in enumerate(links)}


class SlopeReporter:
    def __init__(self, cost: Callable[[Measurement], float] | None, users: Users) -> None:
        self._sources = tuple(users)
        self._series = min(map(min, users.values()))
        self._fits: defaultdict[int, SlopeFit | OtherCostFit] = defaultdict(
            partial(OtherCostFit, cost) if cost else SlopeFit
        )
        self._slopes: dict[int, tuple[float, float, float]] = {}
        self._down: set[int] = set()
        self._rounds = self._sent_round = 0
        self._measured: dict[int, int] = {}  # in which round each link last was
        self._sent = Slopes(0.0, 0.0, (), (), (), (), ())

    def report(self, node: Node, measurements: Sequence[Measurement], age_s: float, newest: Delivery) -> None:
        self._rounds += 1
        for measured in measurements:
            link = measured.link
            self._measured[link] = self._rounds
            if measured.up and link not in self._down:
                if not measured.offered_pps:  # an idle link may be a very slow one: ask what one packet would cost
                    measured = measured._replace(offered_pps=min(1 / measured.span_s, measured.capacity_pps / 100))
                slope, stiffness = self._fits[link].update(measured)
                self._slopes[link] = slope, stiffness, stiffness / measured.offered_pps
            else:  # it is down, or part of this measurement saw the outage
                self._slopes[link] = 0.0, 0.0, 0.0
                (self._down.discard if measured.up else self._down.add)(link)
        if len(measurements) < len(self._measured):
            for link in [link for link, last in self._measured.items() if last < self._rounds - SILENT_PERIODS]:
                del self._measured[link], self._slopes[link]
        if self._slopes:
            self._send(node, age_s, newest)

    def _send(self, node: Node, age_s: float, newest: Delivery) -> None:
        sent, links, down = self._sent, tuple(self._slopes), tuple(sorted(self._down))
        slopes, stiffness, curvature = zip(*self._slopes.values(), strict=True)
        if links == sent.links:
            links, small = sent.links, _NEWS * max(slopes)
            quiet = not (down or sent.down) and max(map(abs, map(sub, slopes, sent.slopes))) <= small
            if quiet and self._rounds < self._sent_round + _REGULAR_PERIODS:
                return
        self._sent, self._sent_round = (
            Slopes(node.now, age_s, links, slopes, stiffness, curvature, down, self._series),
            self._rounds,
        )
        node.forward(newest, self._sent, *self._sources)


async def steer_by_slopes(node: Node, flow: Flow, period_s: float, perturbation: float) -> None:
    known, start_s = KnownSlopes(flow.links), node.now
    descent, usable, down = Descent(known.crosses), usable_paths(flow, ()), set[int]()
    newest_s: dict[tuple[Address, int], float] = {}
    for periods in count(1):
        last, oldest_s, now = None, 0.0, node.now
        for delivery in node.inbox.drain():
            report, monitor, arrived_s = delivery
            # A standby reports apart for each node that it has taken over.
            if isinstance(report, Slopes) and report.sent_s > newest_s.get(series := (monitor, report.series), -1):
                newest_s[series], last, age_s = report.sent_s, delivery, report.age_s + now - arrived_s
                known.learn(series, report.table, periods)
                if down or report.down:
                    down = down.difference(report.links).union(report.down)
                    usable = usable_paths(flow, down)
                    flow.split(project(flow.shares, usable))
                if age_s > oldest_s:
                    oldest_s = age_s
        if last:
            shares, stale = flow.shares, known.stale(periods - 2 * _REGULAR_PERIODS - 1)
            if stale is None or periods > SILENT_PERIODS:
                shares = descent.step(shares, flow.demand_pps, usable, known.table, oldest_s / period_s, stale)
            if max(shares) < 1:
                until_s = now - round(age_s / period_s) * period_s  # of the perturbation that it saw most of
                record_overlap(node, last, until_s - period_s, until_s)
                # Paths out of use are not probed: often they are out of use because a little more would be dropped.
                flow.split(
                    shares,
                    probe=perturb(
                        shares, min(perturbation, *filter(None, shares)), [share > 0 for share in shares], node.random
                    ),
                )
            elif shares != flow.shares:
                flow.split(shares)
        await node.sleep_until(start_s + periods * period_s)

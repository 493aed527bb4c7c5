"""The monitor's reporter and the source of `link-slopes`.

A monitor fits the slope of each link's cost (`fits.py`) and reports it. A source collects the slopes of its links
(`table.py`), and once a period steps against them (`descent.py`) and perturbs its split.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, lru_cache, partial
from itertools import chain, count
from operator import sub

import numpy as np

from netloop.agents.routing.link_slopes.descent import Descent
from netloop.agents.routing.link_slopes.fits import OtherCostFit, PaperCostFit
from netloop.agents.routing.link_slopes.table import ReportedRows, SlopeTable, packed_rows
from netloop.agents.routing.measurement import SILENT_PERIODS, LinksBySource, LossyMeasurement, Measurement
from netloop.agents.routing.overlap import record_overlap
from netloop.agents.routing.simplex import perturb, project
from netloop.agents.routing.sources import usable_paths
from netloop.emulator.bus.messages import Address, Message
from netloop.emulator.control.inbox import Delivery
from netloop.emulator.flow import Flow
from netloop.emulator.node import Node

_REFRESH_PERIODS = 4  # a monitor reports at least this often
_SIGNIFICANT_CHANGE = 0.03  # it reports sooner if a slope changes by more than this fraction of its steepest one
_URGENT_LOSS = 0.001  # and it reports every period while a link drops more than this fraction of its traffic
_STALE_PERIODS = 2 * _REFRESH_PERIODS + 1  # a source distrusts a slope that is older than this


class Slopes(Message, frozen=True, dict=True):
    """A monitor's estimates for its links. The four tuples of estimates are in the order of `links`.

    Attributes:
        sent_s: When it was sent, on the monitor's clock.
        age_s: About how old the measurements are when it arrives.
        links: The numbers of the links.
        slopes: The cost of one more packet a second.
        stiffness: The rise in slope for each relative rise in traffic.
        curvature: The rise in slope for one more packet a second.
        room_pps: The traffic that one source may add in one step.
        down: The links that have failed.
        series: Tells apart the reporters of one agent, as a standby has one for each node that it has taken over.
    """

    sent_s: float
    age_s: float
    links: tuple[int, ...]
    slopes: tuple[float, ...]
    stiffness: tuple[float, ...]
    curvature: tuple[float, ...]
    room_pps: tuple[float, ...]
    down: tuple[int, ...]
    series: int = 0

    @cached_property
    def rows(self) -> ReportedRows:
        """The estimates in the form that `SlopeTable.update` takes. It is cached, as many sources read one message."""
        table = np.array([self.slopes, self.stiffness, self.curvature, self.room_pps]).T.copy()
        return _row_by_link(self.links), packed_rows(table)


@lru_cache(maxsize=1024)
def _row_by_link(links: tuple[int, ...]) -> Mapping[int, int]:
    return {link: row for row, link in enumerate(links)}


class SlopeReporter:
    """The reporter that fits the slope of each link's cost, and sends the slopes to all its sources."""

    def __init__(self, other_cost: Callable[[Measurement], float] | None, links_by_source: LinksBySource) -> None:
        """`other_cost` gives the cost of a measured link. It is None for the paper's cost, which has its own fit."""
        self._sources = tuple(links_by_source)
        self._series = min(map(min, links_by_source.values()))  # its lowest link number, which is unique to it
        # Of the n sources that could move traffic onto a link, only some do so at once. Each may take 1 / √n of its
        # spare capacity.
        self._room_divisors = {link: n**0.5 for link, n in Counter(chain(*links_by_source.values())).items()}
        self._fits: defaultdict[int, PaperCostFit | OtherCostFit] = defaultdict(
            partial(OtherCostFit, other_cost) if other_cost else PaperCostFit
        )
        self._counts_drops = other_cost is None
        self._estimates: dict[int, tuple[float, float, float, float]] = {}  # in the order of `Slopes`
        self._down: set[int] = set()
        self._round = 0
        self._measured_round: dict[int, int] = {}  # the last round in which each link was measured
        self._sent_round = 0
        self._sent = Slopes(0.0, 0.0, (), (), (), (), (), ())

    def report(self, node: Node, measurements: Sequence[Measurement], age_s: float, newest: Delivery) -> None:
        """Updates the fits, forgets links that have been silent for long, and sends the slopes if that is due."""
        self._round += 1
        urgent = False
        for measured in measurements:
            link = measured.link
            self._measured_round[link] = self._round
            if not measured.up:
                self._down.add(link)
                self._estimates[link] = 0.0, 0.0, 0.0, 0.0
            elif link in self._down:  # it is up again, but part of this measurement saw the outage
                self._down.discard(link)
                self._estimates[link] = 0.0, 0.0, 0.0, 0.0
            else:
                # The fits would take random loss for the beginning of an overload, so they are given only the queue.
                loss = 0.0
                if isinstance(measured, LossyMeasurement) and self._counts_drops:
                    measured, loss = measured.of_queue(), measured.random_loss
                if not measured.offered_pps:  # an idle link may be a very slow one, so fit the cost of a single packet
                    measured = measured._replace(offered_pps=min(1 / measured.span_s, measured.capacity_pps / 100))
                slope, stiffness = self._fits[link].update(measured)
                slope, stiffness = loss + (1 - loss) * slope, (1 - loss) * stiffness
                room_pps = (measured.capacity_pps - measured.offered_pps) / self._room_divisors[link]
                self._estimates[link] = slope, stiffness, stiffness / measured.offered_pps, room_pps
                if measured.dropped_pps > _URGENT_LOSS * measured.offered_pps:
                    urgent = True
        if len(measurements) < len(self._measured_round):
            silent = [link for link, last in self._measured_round.items() if last < self._round - SILENT_PERIODS]
            for link in silent:
                del self._measured_round[link], self._estimates[link]
        if self._estimates:
            self._send_if_due(node, age_s, newest, urgent)

    def _send_if_due(self, node: Node, age_s: float, newest: Delivery, urgent: bool) -> None:
        sent = self._sent
        links = tuple(self._estimates)
        down = tuple(sorted(self._down))
        slopes, stiffness, curvature, room_pps = zip(*self._estimates.values(), strict=True)
        if links == sent.links:
            links = sent.links  # successive reports share one tuple, which makes `_row_by_link` quicker to look up
            if not urgent and not down and not sent.down and self._round < self._sent_round + _REFRESH_PERIODS:
                largest_change = max(map(abs, map(sub, slopes, sent.slopes)))
                if largest_change <= _SIGNIFICANT_CHANGE * max(slopes):
                    return
        self._sent = Slopes(node.now, age_s, links, slopes, stiffness, curvature, room_pps, down, self._series)
        self._sent_round = self._round
        node.forward(newest, self._sent, *self._sources)


async def steer_by_slopes(node: Node, flow: Flow, period_s: float, perturbation: Callable[[], float]) -> None:
    """The source's agent. In each period in which reports have arrived, it takes a step and draws a new perturbation.

    `perturbation` returns the present size, as a fraction of the demand. The loop is one function to save calls, as
    every source runs it every period.
    """
    table = SlopeTable(flow.links)
    descent = Descent(table)
    down: set[int] = set()
    usable = usable_paths(flow, down)
    last_sent_s: dict[tuple[Address, int], float] = {}  # by reporter, to ignore a report that has been overtaken
    start_s = node.now
    for period in count(1):
        # Read the reports, and leave a path at once if one of its links has failed.
        now_s = node.now
        last_delivery = None
        last_age_s = max_age_s = 0.0
        for delivery in node.inbox.drain():
            report, monitor, arrived_s = delivery
            if not isinstance(report, Slopes):
                continue
            reporter = monitor, report.series
            if report.sent_s <= last_sent_s.get(reporter, -1):
                continue
            last_sent_s[reporter] = report.sent_s
            table.update(reporter, report.rows, period)
            if down or report.down:
                down = down.difference(report.links).union(report.down)
                usable = usable_paths(flow, down)
                flow.split(project(flow.shares, usable))
            last_delivery = delivery
            last_age_s = report.age_s + now_s - arrived_s
            if last_age_s > max_age_s:
                max_age_s = last_age_s

        if last_delivery:
            # Take a step, unless the demand has paused. In the first periods, wait until every link has been reported.
            shares = flow.shares
            stale = table.stale_links(period - _STALE_PERIODS)
            if flow.demand_pps and (stale is None or period > SILENT_PERIODS):
                shares = descent.step(shares, flow.demand_pps, usable, period, max_age_s / period_s, stale)

            if max(shares) < 1:
                # The last report is credited to the period, and so the perturbation, that it overlaps most.
                credited_end_s = now_s - round(last_age_s / period_s) * period_s
                record_overlap(node, last_delivery, credited_end_s - period_s, credited_end_s)
                # Perturb only the paths in use. A path is often unused because more traffic on it would be dropped.
                in_use = [share > 0 for share in shares]
                size = min(perturbation(), descent.max_perturbation, *filter(None, shares))
                flow.split(shares, probe=perturb(shares, size, in_use, node.random))
            elif shares != flow.shares:
                flow.split(shares)
        await node.sleep_until(start_s + period * period_s)

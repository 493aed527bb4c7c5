"""The measuring overlay (section 4.2 of the routing paper).

Each link is polled by its nearest overlay node, its monitor, which reports to the sources that use the link. Counters
only ever grow, so a lost poll or answer makes the next measurement longer, and loses nothing.
When a monitor falls silent, the next nearest overlay node stands in for it.
"""

import asyncio
import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from itertools import count
from typing import NamedTuple, Protocol

from netloop.emulator.bus.messages import Address, Message
from netloop.emulator.control.inbox import Delivery
from netloop.emulator.flow import Flow
from netloop.emulator.links.interface import Counters
from netloop.emulator.node import Agent, Node
from netloop.emulator.port import Port
from netloop.topologies.network import ControlRoutes, Network, Route

SILENT_PERIODS = 5  # after these, a monitor or a link is taken to be out of reach

_USUAL_MONITORS = 8
_PATIENCE_PERIODS = 0.5  # how long a monitor waits for the last answer before it reports


class Poll(Message, frozen=True):
    sent_s: float


class Readings(Message, frozen=True):
    poll_sent_s: float
    read_s: float
    links: tuple[int, ...]
    counters: tuple[Counters, ...]


class Measurement(NamedTuple):
    """One link over about one period."""

    link: int
    span_s: float
    offered_pps: float
    dropped_pps: float
    capacity_pps: float
    up: bool
    buffer: int

    @property
    def utilisation(self) -> float:
        return (self.offered_pps - self.dropped_pps) / self.capacity_pps

    @property
    def load(self) -> float:
        """What was offered over what could be sent, so above 1 when the link is overloaded."""
        return self.offered_pps / self.capacity_pps


_as_measurement = partial(tuple.__new__, Measurement)  # in a third of the time


class Reporter(Protocol):
    """What a monitor makes of its measurements."""

    def report(self, node: Node, measurements: Sequence[Measurement], age_s: float, newest: Delivery) -> None:
        """`age_s` is about how old they will be on arrival: a round trip, which takes no shared clock to measure."""


Users = Mapping[Address, frozenset[int]]  # the sources that a monitor serves, and its links that each of them uses


def source_address(network: Network, demand: str) -> Address:
    return Address(network.paths[demand][0][0], f"source {demand}")


def link_users(network: Network) -> dict[int, list[Address]]:
    """For each link that some source can steer traffic off, those sources."""
    users: dict[int, list[Address]] = {}
    for demand, paths in network.path_links.items():
        for link in dict.fromkeys(link for path in paths for link in path if len(paths) > 1):
            users.setdefault(link, []).append(source_address(network, demand))
    return users


def _spread_out(network: Network, routes: ControlRoutes, most: int) -> Sequence[str]:
    """Overlay nodes, each the farthest from those before. Every source hears from each, so few are best."""
    if len(network.overlay) <= most:
        return network.overlay
    chosen = [network.overlay[0]]
    while True:
        nearest = routes.from_nearest(*chosen)
        farthest = max(network.overlay, key=lambda node: nearest[node].hops if node in nearest else math.inf)
        if len(chosen) >= most and farthest in nearest:  # every disconnected part needs one
            return chosen
        chosen.append(farthest)


def overlay_agents(
    network: Network, period_s: float, phase: float, most: int | None, reporter: Callable[[Users], Reporter]
) -> Iterator[Agent]:
    """Monitors poll `phase` of a period after they start."""
    routes, users = ControlRoutes(network.links), link_users(network)
    monitors = _spread_out(network, routes, most or max(_USUAL_MONITORS, round(len(network.nodes) ** 0.5 / 3)))
    nearest = routes.from_nearest(*monitors)
    owned: dict[str, list[int]] = {}
    for link in users:
        owned.setdefault(network.links[link].source, []).append(link)

    def reporter_of(owners: Iterable[Address]) -> Reporter:
        served: dict[Address, set[int]] = {}
        for link in (link for owner in owners for link in owned[owner.node]):
            for source in users[link]:
                served.setdefault(source, set()).add(link)
        return reporter({source: frozenset(links) for source, links in served.items()})

    @cache
    def nearest_without(monitor: str) -> Mapping[str, Route]:
        return routes.from_nearest(*(node for node in monitors if node != monitor))

    def standby_of(owner: str) -> Address | None:
        route = nearest_without(nearest[owner].origin).get(owner)
        return Address(route.origin, "standby") if route else None

    polled: dict[str, list[Address]] = {}
    for owner, links in owned.items():
        polled.setdefault(nearest[owner].origin, []).append(address := Address(owner, "counters"))
        yield Agent(address, _Counters(period_s, frozenset(links), standby_of).run)
    for monitor, owners in polled.items():
        yield Agent(Address(monitor, "monitor"), _Monitor(period_s, phase, tuple(owners), reporter_of).run)
    for node in monitors if owned else ():
        yield Agent(Address(node, "standby"), partial(_stand_by, period_s=period_s, reporter_of=reporter_of))


@dataclass(frozen=True)
class _Counters:
    """Answers polls. When they stop, it sends its readings to the next nearest overlay node, unasked."""

    period_s: float
    links: frozenset[int]
    standby_of: Callable[[str], Address | None]

    async def run(self, node: Node) -> None:
        ports = [port for port in node.links.values() if port.number in self.links]
        numbers, polled_s = tuple(port.number for port in ports), node.now

        def send(poll_sent_s: float, to: Address) -> None:
            node.send(Readings(poll_sent_s, node.now, numbers, tuple(map(Port.counters, ports))), to)

        async def watch() -> None:
            while True:
                await node.sleep_until(max(polled_s + SILENT_PERIODS * self.period_s, node.now + self.period_s))
                if node.now >= polled_s + SILENT_PERIODS * self.period_s and (standby := self.standby_of(node.name)):
                    send(node.now, standby)

        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(watch())
            async for poll, monitor, polled_s in node.inbox:  # noqa: B007  (the watch reads it)
                if isinstance(poll, Poll):
                    send(poll.sent_s, monitor)


async def _stand_by(node: Node, period_s: float, reporter_of: Callable[[Iterable[Address]], Reporter]) -> None:
    last: dict[Address, tuple[Readings, Reporter]] = {}
    async for delivery in node.inbox:
        readings, owner, _ = delivery
        if isinstance(readings, Readings):
            before, reporter = last.get(owner) or (readings, reporter_of([owner]))
            if readings is before or readings.read_s > before.read_s:
                last[owner] = readings, reporter
            if 0 < readings.read_s - before.read_s < SILENT_PERIODS * period_s:
                reporter.report(node, _between(before, readings), 0.0, delivery)


@dataclass(frozen=True)
class _Monitor:
    period_s: float
    phase: float
    polled: tuple[Address, ...]
    reporter_of: Callable[[Iterable[Address]], Reporter]

    async def run(self, node: Node) -> None:
        reporter, start_s = self.reporter_of(self.polled), node.now + self.phase * self.period_s
        await node.sleep_until(start_s)
        last: dict[Address, Readings] = {}
        for periods in count(1):
            node.send(Poll(node.now), *self.polled)
            fresh, newest = await self._answers(node, last)
            measurements = [m for owner, new in fresh.items() if owner in last for m in _between(last[owner], new)]
            if newest and measurements:
                polled_s = sum(readings.poll_sent_s for readings in fresh.values()) / len(fresh)
                reporter.report(node, measurements, node.now - polled_s, newest)
            last |= fresh
            await node.sleep_until(start_s + periods * self.period_s)

    async def _answers(
        self, node: Node, last: Mapping[Address, Readings]
    ) -> tuple[dict[Address, Readings], Delivery | None]:
        """Waits for the answers to a poll. Returns each owner's new readings, and the answer that arrived last."""
        newest = None
        fresh: dict[Address, Readings] = {}
        answered, asked_s = 0, node.now
        until_s = asked_s + _PATIENCE_PERIODS * self.period_s
        while answered < len(self.polled) and (delivery := await node.inbox.get_by(until_s)):
            readings, owner, _ = newest = delivery
            if isinstance(readings, Readings):
                known = fresh.get(owner) or last.get(owner)
                # Polls that arrive together would make a measurement too short to mean anything.
                if known is None or readings.read_s > known.read_s + 0.1 * self.period_s:
                    fresh[owner] = readings
                    answered += readings.poll_sent_s >= asked_s
        return fresh, newest


def _between(old: Readings, new: Readings) -> list[Measurement]:
    span_s, measurements = new.read_s - old.read_s, []
    for place, after in enumerate(new.counters):
        before = old.counters[place]
        offered, dropped = after.offered - before.offered, after.dropped - before.dropped
        servable = after.servable - before.servable
        if offered >= dropped >= 0 and servable > 0:  # a restarted process counts from 0
            link, up, buffer = new.links[place], after.up, after.buffer
            measurements.append(
                _as_measurement((link, span_s, offered / span_s, dropped / span_s, servable / span_s, up, buffer))
            )
    return measurements


def usable_paths(flow: Flow, down: Collection[int]) -> list[bool]:
    """Which paths cross no link that is down. If none does, there is nothing to choose by, and all count."""
    usable = [not any(link in path for link in down) for path in flow.links]
    return usable if any(usable) else [True] * len(usable)

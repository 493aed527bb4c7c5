"""The agents that measure links, and their messages.

    monitor ── Poll ──► owner ── Readings ──► monitor ── a Reporter's message ──► sources

A link's owner is the node at which it starts. Counters only grow, so a lost poll or answer loses no information: it
makes the next measurement longer. An owner that is no longer polled sends its readings to a standby instead, which runs
on the next nearest monitor's node.
"""

import asyncio
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import count

from netloop.agents.routing.loss_estimate import LossMeter
from netloop.agents.routing.measurement import SILENT_PERIODS, LossyMeasurement, Measurement, Reporter
from netloop.emulator.bus.messages import Address, Message
from netloop.emulator.control.inbox import Delivery
from netloop.emulator.links.interface import Counters
from netloop.emulator.node import Node
from netloop.emulator.port import Port

_ANSWER_TIMEOUT_PERIODS = 0.5  # how long a monitor waits for the last answer before it reports
_MAX_REPEATS = 4  # of a poll in one period, as far as the round trip leaves time for them
_MIN_REPEAT_PERIODS = 0.05  # a poll is repeated no sooner than this, nor before twice the longest recent round trip
_ROUND_TRIP_DECAY = 0.9  # in each period, so that a delay that has ended is forgotten
_MIN_SPAN_PERIODS = 0.1  # polls that arrive closer together would make a measurement too short to mean anything

_new_measurement = partial(tuple.__new__, Measurement)  # takes a tuple, and a third of the time of Measurement(...)

ReporterFactory = Callable[[Iterable[Address]], Reporter]  # makes a reporter for the links of these owners


class Poll(Message, frozen=True):
    """A monitor's request for an owner's counters."""

    sent_s: float


class Readings(Message, frozen=True, omit_defaults=True):
    """The counters of an owner's links at one moment."""

    poll_sent_s: float  # copied from the poll, so it is on the monitor's clock
    read_s: float  # on the owner's clock
    links: tuple[int, ...]
    counters: tuple[Counters, ...]  # in the order of `links`
    losses: tuple[tuple[int, float], ...] = ()  # each link's random drops and its estimated loss, if any has had one


@dataclass(frozen=True)
class LinkOwner:
    """The agent that answers polls with the counters of its node's links.

    Attributes:
        period_s: The time between polls.
        links: The numbers of the links that are measured.
        standby_of: Returns the address of a node's standby, or None if it can reach no other monitor.
    """

    period_s: float
    links: frozenset[int]
    standby_of: Callable[[str], Address | None]

    async def run(self, node: Node) -> None:
        """Answers each poll. After SILENT_PERIODS without one, it sends readings to its standby once a period."""
        ports = [port for port in node.links.values() if port.number in self.links]
        numbers = tuple(port.number for port in ports)
        timeout_s = SILENT_PERIODS * self.period_s
        polled_s = node.now
        loss_meter = LossMeter(ports)

        def send_readings(poll_sent_s: float, to: Address) -> None:
            counters = tuple(map(Port.counters, ports))
            node.send(Readings(poll_sent_s, node.now, numbers, counters, loss_meter.read(counters)), to)

        async def fail_over() -> None:
            while True:
                await node.sleep_until(max(polled_s + timeout_s, node.now + self.period_s))
                if node.now >= polled_s + timeout_s:
                    standby = self.standby_of(node.name)
                    if standby:
                        send_readings(node.now, standby)

        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(fail_over())
            async for poll, monitor, arrived_s in node.inbox:
                polled_s = arrived_s
                if isinstance(poll, Poll):
                    send_readings(poll.sent_s, monitor)


class _LongestRoundTrip:
    """Follows the longest time that a monitor's recent polls have taken to be answered."""

    def __init__(self) -> None:
        self._longest_s: float | None = None

    def add(self, round_trip_s: float) -> None:
        self._longest_s = max(round_trip_s, self._longest_s or 0.0)

    def end_period(self) -> None:
        if self._longest_s:
            self._longest_s *= _ROUND_TRIP_DECAY

    @property
    def length_s(self) -> float:
        """The longest recent round trip, or infinity before the first answer."""
        return math.inf if self._longest_s is None else self._longest_s


@dataclass(frozen=True)
class Monitor:
    """The agent that polls some owners once a period, and hands the measurements to its reporter.

    Attributes:
        period_s: The time between polls.
        phase: When it polls in each period, as a fraction of the period. It also polls as soon as it starts.
        owners: The agents that it polls.
        reporter_for: Makes its reporter, each time that it starts.
        repeats_polls: Whether it polls an owner again within the period, if its answer is overdue.
    """

    period_s: float
    phase: float
    owners: tuple[Address, ...]
    reporter_for: ReporterFactory
    repeats_polls: bool

    async def run(self, node: Node) -> None:
        """Polls and reports for ever. A measurement takes two readings, so the first poll leads to no report."""
        reporter = self.reporter_for(self.owners)
        second_poll_s = node.now + (self.phase or 1.0) * self.period_s
        previous: dict[Address, Readings] = {}
        round_trip = _LongestRoundTrip()
        for periods in count():
            fresh, newest = await self._poll(node, previous, round_trip)
            measurements: list[Measurement] = []
            for owner, readings in fresh.items():
                if owner in previous:
                    measurements += _measurements_between(previous[owner], readings)
            if newest and measurements:
                mean_poll_sent_s = sum(readings.poll_sent_s for readings in fresh.values()) / len(fresh)
                reporter.report(node, measurements, node.now - mean_poll_sent_s, newest)
            previous |= fresh
            round_trip.end_period()
            await node.sleep_until(second_poll_s + periods * self.period_s)

    async def _poll(
        self, node: Node, previous: Mapping[Address, Readings], round_trip: _LongestRoundTrip
    ) -> tuple[dict[Address, Readings], Delivery | None]:
        """Polls the owners and waits. Returns each owner's new readings, and the answer that arrived last."""
        fresh: dict[Address, Readings] = {}
        newest = None
        unanswered = dict.fromkeys(self.owners)
        polled_s = node.now
        for timeout_s in self._timeouts_s(round_trip.length_s):
            node.send(Poll(node.now), *unanswered)
            while unanswered and (delivery := await node.inbox.get_by(polled_s + timeout_s)):
                newest = delivery
                readings, owner, arrived_s = delivery
                if not isinstance(readings, Readings):
                    continue
                round_trip.add(arrived_s - readings.poll_sent_s)
                known = fresh.get(owner) or previous.get(owner)
                if known is None or readings.read_s > known.read_s + _MIN_SPAN_PERIODS * self.period_s:
                    fresh[owner] = readings
                    if readings.poll_sent_s >= polled_s:  # a late answer to an earlier poll does not end the wait
                        unanswered.pop(owner, None)
            if not unanswered:
                break
        return fresh, newest

    def _timeouts_s(self, round_trip_s: float) -> list[float]:
        """Returns when a period's poll and each of its repeats time out, counted from the first poll.

        A repeat must be answered by the last timeout. So there is none if the round trip is over a sixth of a period.
        """
        last_s = _ANSWER_TIMEOUT_PERIODS * self.period_s
        if not self.repeats_polls:
            return [last_s]
        interval_s = max(2 * round_trip_s, _MIN_REPEAT_PERIODS * self.period_s)
        repeats_s = [number * interval_s for number in range(1, _MAX_REPEATS + 1)]
        return [*(repeat_s for repeat_s in repeats_s if repeat_s + round_trip_s < last_s), last_s]


@dataclass(frozen=True)
class Standby:
    """The agent that stands in for a silent monitor. It never polls: owners send it their readings unasked."""

    period_s: float
    reporter_for: ReporterFactory

    async def run(self, node: Node) -> None:
        """Reports each owner's measurements as they arrive, with a separate reporter for each owner."""
        known: dict[Address, tuple[Readings, Reporter]] = {}
        async for delivery in node.inbox:
            readings, owner, _ = delivery
            if not isinstance(readings, Readings):
                continue
            if owner not in known:
                known[owner] = readings, self.reporter_for([owner])
                continue
            previous, reporter = known[owner]
            span_s = readings.read_s - previous.read_s
            if span_s > 0:
                known[owner] = readings, reporter
                if span_s < SILENT_PERIODS * self.period_s:
                    reporter.report(node, _measurements_between(previous, readings), 0.0, delivery)


def _measurements_between(old: Readings, new: Readings) -> list[Measurement]:
    span_s = new.read_s - old.read_s
    measurements: list[Measurement] = []
    for index, after in enumerate(new.counters):
        before = old.counters[index]
        offered = after.offered - before.offered
        dropped = after.dropped - before.dropped
        servable = after.servable - before.servable
        if offered >= dropped >= 0 and servable > 0:  # false if the owner's process has restarted, and counts from 0
            link = new.links[index]
            fields = link, span_s, offered / span_s, dropped / span_s, servable / span_s, after.up, after.buffer
            measured = _new_measurement(fields)
            if new.losses:
                lost, loss = new.losses[index]
                lost -= old.losses[index][0] if old.losses else 0
                measured = LossyMeasurement.of(measured, lost / span_s, loss)
            measurements.append(measured)
    return measurements

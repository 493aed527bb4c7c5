"""Monitors that pass their measurements on as they are, and the source's end of that."""

import asyncio
from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import suppress

from netloop.agents.routing.overlay import Measurement, Users
from netloop.emulator.bus.messages import Address, Message
from netloop.emulator.control.inbox import Delivery
from netloop.emulator.flow import Flow
from netloop.emulator.node import Node

_PATIENCE_PERIODS = 0.9  # from the first report of a round


class Measured(Message, frozen=True):
    sent_s: float
    measurements: tuple[Measurement, ...]


class Relay:
    def __init__(self, users: Users) -> None:
        self._sources = tuple(users)

    def report(self, node: Node, measurements: Sequence[Measurement], age_s: float, newest: Delivery) -> None:
        node.forward(newest, Measured(node.now, tuple(measurements)), *self._sources)


async def measurements(node: Node, flow: Flow, period_s: float) -> AsyncIterator[Mapping[int, Measurement]]:
    """Yields when every link has news, or when some have and the rest are overdue. A link never heard of looks idle."""
    newest = {link: Measurement(link, period_s, 0.0, 0.0, 1e9, True, 100) for path in flow.links for link in path}
    sent_s: dict[Address, float] = {}
    while len(flow.paths) > 1:
        awaited = set(newest)
        with suppress(TimeoutError):
            async with asyncio.timeout(None) as patience:
                while awaited:
                    report, monitor, _ = await node.inbox.get()
                    if isinstance(report, Measured) and report.sent_s >= sent_s.get(monitor, 0.0):
                        sent_s[monitor] = report.sent_s
                        newest.update((found.link, found) for found in report.measurements if found.link in newest)
                        awaited.difference_update(found.link for found in report.measurements)
                        if awaited and patience.when() is None:
                            patience.reschedule(node.now + _PATIENCE_PERIODS * period_s)
        yield dict(newest)

"""The agent that passes probes on at one node, and runs the controller of each of its output links."""

import asyncio
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

from msgspec.structs import replace  # quicker than `Probe.replace`, which calls it

from netloop.agents.rate.link_controller import DISCARDED, LinkController, LinkSample
from netloop.agents.rate.probe import Probe
from netloop.agents.rate.signalling import Route, Routes
from netloop.emulator.control.inbox import Delivery, DivertedMessages
from netloop.emulator.links.interface import Counters
from netloop.emulator.node import Node
from netloop.emulator.port import Port
from netloop.topologies.network import Link, label

_SIMULTANEOUS_PERIODS = 1e-6  # two times that differ by less than this share of a period count as the same instant
_new_sample = partial(tuple.__new__, LinkSample)  # takes a third of the time of LinkSample(...)


@dataclass(frozen=True)
class SwitchSettings:
    """What a protocol tells all of its switch agents.

    Attributes:
        routes: The connections' routes.
        period_s: The time between two samples of a link.
        has_queues: Whether the links are packet links, whose queues are then recorded.
        make_controller: Returns a new controller for a link of a node.
        make_reply: Returns what a destination sends back for a probe.
        replies_directly: Whether that goes straight to the source, and not from switch to switch.
    """

    routes: Routes
    period_s: float
    has_queues: bool
    make_controller: Callable[[Node, Link], LinkController]
    make_reply: Callable[[Probe], Probe]
    replies_directly: bool


@dataclass(slots=True)
class _ControlledLink:
    name: str
    port: Port
    controller: LinkController
    counters: Counters | None = None  # at the last sample


class SwitchAgent:
    """Samples a node's controlled links, and shows their controllers the probes that cross them in each direction.

    At a connection's destination, it sends the probes back. `neighbours` are the far ends of the controlled links.
    """

    def __init__(self, node: Node, settings: SwitchSettings, neighbours: Iterable[str]) -> None:
        self._node = node
        self._settings = settings
        self._links: dict[str | None, _ControlledLink] = {}  # by neighbour
        self._to_control = dict.fromkeys(neighbours)  # they get their controllers at the next sample
        self._start_s = self._next_sample_s = node.now
        self._samples = 0
        self._tasks = asyncio.TaskGroup()
        self._sampling: asyncio.Task[None] | None = None

    async def run(self) -> None:
        """Samples the links and handles probes until the agent is stopped."""
        probes = DivertedMessages.of(self._node.inbox, Probe)  # other messages are for the controllers to read
        async with self._tasks:
            if self._to_control:
                self._start_sampling()
            self._make_controllers()
            while True:
                delivery = await probes.get()
                probe: Any = delivery.message
                if probe.returning:
                    self._pass_back(probe, delivery)
                else:
                    self._pass_on(probe)

    def _start_sampling(self) -> None:
        async def keep_sampling() -> None:
            while True:
                self._sample_if_due()
                await self._node.sleep_until(self._next_sample_s)

        self._start_s = self._next_sample_s = self._node.now
        self._sampling = self._tasks.create_task(keep_sampling())

    def _make_controllers(self) -> None:
        node = self._node
        for neighbour in self._to_control:
            port = node.links[neighbour]
            link = node.network.links[port.number]
            controller = self._settings.make_controller(node, link)
            if not isinstance(controller, LinkController):
                raise TypeError(f"`switch` must return a netloop.LinkController, and returned {controller!r}")
            self._links[neighbour] = _ControlledLink(label(link.ends), port, controller)
            self._tasks.create_task(controller.run())
        self._to_control.clear()

    def _sample_if_due(self) -> None:
        """Samples every controlled link, if the next sampling instant has come.

        A reply calls this too. So one that arrives exactly at a sampling instant sees that instant's sample, whichever
        of the two timers runs first.
        """
        node, period_s = self._node, self._settings.period_s
        if node.now < self._next_sample_s - _SIMULTANEOUS_PERIODS * period_s:
            return
        self._samples += 1
        self._next_sample_s = self._start_s + self._samples * period_s
        if self._to_control:
            self._make_controllers()
        for link in self._links.values():
            earlier = link.counters
            counters = link.counters = link.port.counters()
            if self._settings.has_queues:
                node.record("queue", counters.queue, link.name)
            if earlier:
                link.controller.on_sample(_new_sample((counters, earlier, period_s, self._settings.has_queues)))

    def _pass_on(self, probe: Probe) -> None:
        node = self._node
        route = self._settings.routes.of(probe)
        neighbour = route[probe.stop].neighbour
        if neighbour is None:
            self._reply_to(probe, route)
            return
        if link := self._links.get(neighbour):
            stamped = link.controller.on_probe(probe)
            if stamped is not probe:
                probe = _checked(stamped, "on_probe")
        elif (node.name, neighbour) not in self._settings.routes.uncontrolled:
            # The link is only on a path that was added during the run. No probe crosses it before it is controlled.
            self._to_control[neighbour] = None
            if not self._sampling:
                self._start_sampling()
            return
        # A probe is lost on a failed link, as its connection's packets are. If it were sent, the control plane would
        # route it around the failure, and the source would never time out.
        if node.links[neighbour].up:
            node.send(replace(probe, stop=probe.stop + 1), route[probe.stop + 1].address)

    def _reply_to(self, probe: Probe, route: Route) -> None:
        reply = self._settings.make_reply(probe)
        if self._settings.replies_directly:
            self._node.send(replace(reply, sent_s=probe.sent_s, path=probe.path, returning=True), route[0].address)
            return
        stop = probe.stop - 1
        reply = replace(
            reply,
            connection=probe.connection,
            stop=stop,
            sent_s=probe.sent_s,
            path=probe.path,
            nodes=probe.nodes,
            returning=True,
        )
        self._node.send(reply, route[stop].address)

    def _pass_back(self, reply: Probe, delivery: Delivery) -> None:
        route = self._settings.routes.of(reply)
        if link := self._links.get(route[reply.stop].neighbour):
            self._sample_if_due()
            stamped = link.controller.on_reply(reply)
            if stamped is DISCARDED:
                return
            if stamped is not reply:
                reply = _checked(stamped, "on_reply")
        onward = replace(reply, stop=reply.stop - 1)
        if reply == delivery.message:
            # A hop nearer the destination wrote what this reply says, so its recorded age counts from then.
            self._node.forward(delivery, onward, route[onward.stop].address)
        else:
            self._node.send(onward, route[onward.stop].address)


def _checked(returned: object, method: str) -> Probe:
    if not isinstance(returned, Probe) or returned.stop < 0:
        raise TypeError(f"`{method}` must return the probe that it was given, or probe.replace(…): got {returned!r}")
    return returned

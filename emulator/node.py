"""What an agent is given: its own node, and no view of any other."""

import asyncio
from collections.abc import Callable, Coroutine, Mapping
from dataclasses import dataclass
from random import Random
from typing import Any

from netloop.emulator.bus.messages import Address, Message
from netloop.emulator.clock.loop import Clock, EmulatedLoop
from netloop.emulator.control.inbox import Delivery, Inbox, born_s
from netloop.emulator.control.message_stats import Reads
from netloop.emulator.control.plane import ControlPlane
from netloop.emulator.flow import Flow
from netloop.emulator.instruments import Instruments
from netloop.emulator.port import Port
from netloop.emulator.records import BUILT_IN, Recorder
from netloop.emulator.rng import random_generator


@dataclass(frozen=True)
class NodeContext:
    """What the agents of one node have in common."""

    loop: EmulatedLoop
    control: ControlPlane
    recorder: Recorder
    seed: int
    links: Mapping[str, Port]
    flows: Mapping[str, Flow]


class Node:
    """An agent's handle on its node.

    `links` are its output links by neighbour, and `flows` its demands by name. asyncio's tasks, queues, sleeps and
    timeouts all work, and follow this agent's clock.
    """

    def __init__(self, address: Address, number: int, site: NodeContext, clock: Clock, life: int = 0) -> None:
        again = [str(life)] * (life > 0)  # a restarted agent does not repeat its random numbers
        self.name = address.node
        self.address = address
        self.random: Random = random_generator(site.seed, "agent", *address, *again)
        reads = site.control.stats.reads.setdefault(number, Reads())
        self.inbox = Inbox(site.loop, clock, reads)
        self.instruments = Instruments(clock, reads)
        self.links = site.links
        self.flows = site.flows
        self._number = number
        self._loop, self._control, self._recorder = site.loop, site.control, site.recorder
        self._clock = clock
        self._faults = random_generator(site.seed, "faults", *address, *again)

    @property
    def now(self) -> float:
        """Seconds since the run began, by this agent's clock."""
        return self._loop.now * self._clock.rate + self._clock.lead_s

    def send(self, message: Message, *to: Address) -> None:
        """The message may be lost, and may overtake an earlier one."""
        self._control.send(self._number, message, to, self._faults, self._loop.now)

    def forward(self, received: Delivery, message: Message, *to: Address) -> None:
        """Sends a message that passes on the information in `received`, which came from the inbox.

        It travels like any other message. The only difference is in the run's records, where its age counts from the
        time at which the original information was fresh.
        """
        self._control.send(self._number, message, to, self._faults, born_s(received))

    def relay(self, message: Message, *to: Address) -> None:
        """Forwards a message for the delivery that this agent read last, or sends it if there is none.

        Prefer `forward`, which stays right when an agent reads several messages before it sends.
        """
        if self.inbox.last_read is None:
            self.send(message, *to)
        else:
            self.forward(self.inbox.last_read, message, *to)

    def record(self, metric: str, value: float, subject: str | None = None) -> None:
        """Adds a point to a series of the run. The subject is this node unless given."""
        if metric in BUILT_IN:
            raise ValueError(f"every run measures {metric} by itself. Pick another name, such as my_{metric}")
        self._recorder.extend(str(metric), (str(subject or self.name),), [self._loop.now, value])

    def sleep_until(self, time_s: float) -> asyncio.Future[None]:
        """Await it. Unlike a chain of sleeps, this keeps to a schedule."""
        woken: asyncio.Future[None] = self._loop.create_future()
        self._loop.at(self._clock.true_time(time_s), _wake, woken)
        return woken


def _wake(woken: asyncio.Future[None]) -> None:
    if not woken.done():
        woken.set_result(None)


@dataclass(frozen=True)
class Agent:
    """A coroutine function, and the address at which it runs. It is called with its `Node` at each start."""

    address: Address
    run: Callable[[Node], Coroutine[Any, Any, None]]
    holds: str | None = None  # a demand that sends nothing until this agent gives it a limit

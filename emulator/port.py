"""A node's output link, as its agents see it."""

import asyncio
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

from netloop.emulator.clock.loop import EmulatedLoop
from netloop.emulator.links.interface import (
    AttachedLoad,
    Condition,
    Counters,
    LinkModel,
    queue_model,
)
from netloop.topologies.network import Link
from netloop.topologies.network_state import NetworkState

_Load = TypeVar("_Load", bound=AttachedLoad)


class Port:
    """One of the node's output links."""

    def __init__(
        self, number: int, model: LinkModel, network_state: NetworkState, loop: EmulatedLoop, packet_bits: float
    ) -> None:
        self.number = number
        self._model, self._loop, self._packet_bits = model, loop, packet_bits
        self._links = network_state.links
        self._load: AttachedLoad | None = None
        self._earlier_bits = 0.0  # carried by loads that have been detached

    @property
    def up(self) -> bool:
        """False while the link has failed."""
        return self._links[self.number].up

    def counters(self) -> Counters:
        """Its packets since the run began."""
        counters = self._model.counters(self.number)
        if self._load or self._earlier_bits:
            bits = self._earlier_bits + (self._load.carried_bits if self._load else 0.0)
            return counters._replace(offered=counters.offered + int(bits / self._packet_bits))
        return counters

    def until(self, condition: Condition) -> asyncio.Future[Counters]:
        """Await it, for the counters at the moment when the condition comes true. It must then stay true.

        `lambda now: now.dropped > before.dropped` is the next overflow, and `now.highest > 500` a threshold.
        """
        return queue_model(self._model).until(self.number, condition)

    def reset_extremes(self) -> None:
        queue_model(self._model).reset_extremes(self.number)

    def resize(self, buffer: int) -> None:
        """Packets that are already queued stay. A later `link` event sets the scenario's buffer again."""
        self._model.set_link(self.number, replace(self._links[self.number], buffer=max(int(buffer), 1)))

    def attach(self, make_load: Callable[[EmulatedLoop, Callable[[], Link]], _Load]) -> _Load:
        """Puts traffic on this link that an agent models by itself, and returns that load.

        `make_load` is given the loop and a function that returns the link as it is now. The load's bits count as
        offered packets, but it does not compete with the link's other traffic. It replaces any earlier load.
        """
        self.detach()
        load = self._load = make_load(self._loop, lambda: self._links[self.number])
        return load

    def detach(self) -> None:
        """Removes the attached load, if there is one. What it has carried stays in the counters."""
        if self._load:
            self._earlier_bits += self._load.carried_bits
        self._load = None

    def link_changed(self) -> None:
        """Tells the attached load that an event has changed this link. The emulator calls it."""
        if self._load:
            self._load.link_changed()

"""A node's output link, as its agents see it."""

import asyncio
from dataclasses import replace

from netloop.emulator.clock.loop import EmulatedLoop
from netloop.emulator.links.interface import (
    Condition,
    Counters,
    LinkModel,
    queue_model,
)
from netloop.emulator.links.processor_sharing import SharedService
from netloop.topologies.network_state import NetworkState


class Port:
    """One of the node's output links."""

    def __init__(
        self, number: int, model: LinkModel, network_state: NetworkState, loop: EmulatedLoop, packet_bits: float
    ) -> None:
        self.number = number
        self._model, self._loop, self._packet_bits = model, loop, packet_bits
        self._links = network_state.links
        self._service: SharedService | None = None
        self._earlier_bits = 0.0  # carried by services that have ended

    @property
    def up(self) -> bool:
        """False while the link has failed."""
        return self._links[self.number].up

    def counters(self) -> Counters:
        """Its packets since the run began."""
        counters = self._model.counters(self.number)
        if self._service or self._earlier_bits:
            bits = self._earlier_bits + (self._service.carried_bits if self._service else 0.0)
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

    def serve_calls(self) -> SharedService:
        """Calls take no notice of the link's other traffic."""
        self._end_calls()
        self._service = SharedService(self._loop, lambda: self._links[self.number])
        return self._service

    def _end_calls(self) -> None:
        self._earlier_bits += self._service.carried_bits if self._service else 0.0
        self._service = None

"""Calls on a link: some reserve a rate, and the others share what is left equally, up to a limit for each."""

from collections.abc import Callable
from contextvars import copy_context
from heapq import heappop, heappush
from itertools import count

from netloop.emulator.clock.loop import Call, EmulatedLoop
from netloop.topologies.network import Link

Ended = Callable[[], None]


class ProcessorSharing:
    def __init__(self, loop: EmulatedLoop, link: Callable[[], Link]) -> None:
        self._loop, self._link, self._most_bps = loop, link, 0.0
        self._reserved_bps = self._share_bps = self._carried_bits = 0.0
        self._at_s = loop.now
        self._each_bits = 0.0  # what one sharing call would have had, if there had always been one
        self._transfers: list[tuple[float, int, Ended]] = []  # by the `_each_bits` at which they end
        self._order = count()
        self._next: Call | None = None
        self._context = copy_context()  # its calls end with the agent that made it

    @property
    def carried_bits(self) -> float:
        self._advance()
        return self._carried_bits

    def reserve(self, rate_bps: float, hold_s: float, ended: Ended) -> bool:
        """Whether there was room."""
        if self._reserved_bps + rate_bps > self.capacity_bps * (1 + 1e-9):
            return False

        def release() -> None:
            self._change(-rate_bps)
            ended()

        self._change(rate_bps)
        self._loop.at(self._loop.now + hold_s, release, context=self._context)
        return True

    def transfer(self, bits: float, most_bps: float, ended: Ended) -> None:
        """The newest transfer's limit holds for all."""
        self._advance()
        self._most_bps = most_bps
        heappush(self._transfers, (self._each_bits + bits, next(self._order), ended))
        self._share_out()

    def link_changed(self) -> None:
        """Shares out the link's new capacity."""
        self._share_out()

    def _share_out(self) -> None:
        """Shares the link anew, as it is now."""
        self._advance()
        if self._next:
            self._next.cancel()
        left_bps = max(self.capacity_bps - self._reserved_bps, 0.0)
        self._share_bps = min(self._most_bps, left_bps / len(self._transfers)) if self._transfers else 0.0
        if self._share_bps:
            end_s = self._loop.now + (self._transfers[0][0] - self._each_bits) / self._share_bps
            self._next = self._loop.at(end_s, self._finish, context=self._context)

    @property
    def capacity_bps(self) -> float:
        return (link := self._link()).capacity_bps * link.up

    def _change(self, reserved_bps: float) -> None:
        self._advance()
        self._reserved_bps += reserved_bps
        self._share_out()

    def _finish(self) -> None:
        self._advance()
        _, _, ended = heappop(self._transfers)
        self._share_out()
        ended()

    def _advance(self) -> None:
        span_s, self._at_s = self._loop.now - self._at_s, self._loop.now
        self._each_bits += self._share_bps * span_s
        self._carried_bits += (
            min(self._reserved_bps, self.capacity_bps) + self._share_bps * len(self._transfers)
        ) * span_s

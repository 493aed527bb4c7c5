"""Calls on one link: some reserve a rate, and the others share the rest equally, up to a peak rate for each."""

from collections.abc import Callable
from contextvars import copy_context
from heapq import heappop, heappush
from itertools import count

from netloop.emulator.clock.loop import Call, EmulatedLoop
from netloop.topologies.network import Link

OnEnd = Callable[[], None]


class ProcessorSharing:
    """An `AttachedLoad` of reservations, which last a given time, and transfers, which carry a given number of bits.

    `link()` returns the link as it is now. Create it inside an agent, as `port.attach(ProcessorSharing)` does.
    """

    def __init__(self, loop: EmulatedLoop, link: Callable[[], Link]) -> None:
        self._loop = loop
        self._link = link
        self._context = copy_context()  # the agent's, so that these timers are cancelled when it ends
        self._at_s = loop.now  # the time up to which bits have been counted
        self._carried_bits = 0.0
        self._reserved_bps = 0.0
        self._peak_bps = 0.0
        self._share_bps = 0.0  # the rate of each transfer
        # The integral of `_share_bps`. All transfers progress at that rate, so each ends at a known value of it.
        self._service_bits = 0.0
        self._transfers: list[tuple[float, int, OnEnd]] = []  # a heap, by that value and then by order of arrival
        self._order = count()
        self._end_timer: Call | None = None  # for the transfer that ends first

    @property
    def carried_bits(self) -> float:
        """The bits that reservations and transfers have carried so far."""
        self._advance()
        return self._carried_bits

    @property
    def capacity_bps(self) -> float:
        """The link's capacity now, which is 0 while it is down."""
        link = self._link()
        return link.capacity_bps if link.up else 0.0

    def reserve(self, rate_bps: float, hold_s: float, on_end: OnEnd) -> bool:
        """Reserves a rate for `hold_s`, and then calls `on_end`. Returns False at once if there is no room."""
        if self._reserved_bps + rate_bps > self.capacity_bps * (1 + 1e-9):
            return False

        def release() -> None:
            self._add_reserved(-rate_bps)
            on_end()

        self._add_reserved(rate_bps)
        self._loop.at(self._loop.now + hold_s, release, context=self._context)
        return True

    def transfer(self, bits: float, peak_bps: float, on_end: OnEnd) -> None:
        """Starts a transfer, and calls `on_end` when it is complete. The newest transfer's peak rate applies to all."""
        self._advance()
        self._peak_bps = peak_bps
        heappush(self._transfers, (self._service_bits + bits, next(self._order), on_end))
        self._reallocate()

    def link_changed(self) -> None:
        """Shares out the link's new capacity."""
        self._reallocate()

    def _reallocate(self) -> None:
        """Divides the unreserved capacity among the transfers, and schedules the end of the first."""
        self._advance()
        if self._end_timer:
            self._end_timer.cancel()
        unreserved_bps = max(self.capacity_bps - self._reserved_bps, 0.0)
        self._share_bps = min(self._peak_bps, unreserved_bps / len(self._transfers)) if self._transfers else 0.0
        if self._share_bps:
            end_s = self._loop.now + (self._transfers[0][0] - self._service_bits) / self._share_bps
            self._end_timer = self._loop.at(end_s, self._end_transfer, context=self._context)

    def _add_reserved(self, rate_bps: float) -> None:
        self._advance()
        self._reserved_bps += rate_bps
        self._reallocate()

    def _end_transfer(self) -> None:
        self._advance()
        _, _, on_end = heappop(self._transfers)
        self._reallocate()
        on_end()

    def _advance(self) -> None:
        """Counts the bits that have been carried since the last call."""
        span_s = self._loop.now - self._at_s
        self._at_s = self._loop.now
        self._service_bits += self._share_bps * span_s
        total_bps = min(self._reserved_bps, self.capacity_bps) + self._share_bps * len(self._transfers)
        self._carried_bits += total_bps * span_s

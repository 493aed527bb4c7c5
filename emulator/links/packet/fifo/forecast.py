"""Finds the moment at which a condition on the FIFO kernel's queues will come true, by running them ahead.

A forecast copies the tables of links, inputs and rings, so it draws the same random numbers as the real links will. It
does not copy the pool, which can hold millions of packets. It writes into the same pool, in which it can overwrite only
the packets that it has removed from their rings. So it saves the packets that are due, and then puts them back.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from netloop.emulator.links.packet.fifo import kernel as k
from netloop.emulator.links.packet.fifo.state import Queues, advanced, sharing_packets


class _Saved(NamedTuple):
    """Some packets of a pool, and their indices there."""

    pool: NDArray[Any]
    slots: NDArray[np.int64]
    packets: NDArray[Any]

    def restore(self) -> None:
        self.pool.put(self.slots, self.packets)


class Forecaster:
    """Runs the queues ahead, and leaves them as they were."""

    def __init__(self, queues: Queues) -> None:
        self._queues = queues
        self._slots = np.zeros(0, np.int64)  # scratch space
        self._without_sinks = queues.state
        self._follows: k.State | None = None  # the real state from which that was last made
        self._saved(queues.state, 0.0)  # compiles its part of the kernel, or loads it, before the clock runs

    def first_time_s(
        self, holds: Callable[[k.State, float], bool], now_s: float, horizon_s: float, precision_s: float
    ) -> float:
        """Returns when `holds` first becomes true of a state and its time, or `horizon_s` if it does not by then."""
        state = self._state_without_sinks()
        saved = self._saved(state, horizon_s)
        try:
            at_horizon = advanced(sharing_packets(state), horizon_s)
            time_s = horizon_s
            if holds(at_horizon, horizon_s):
                saved.restore()
                time_s = self._bisect(state, holds, now_s, horizon_s, precision_s)
        finally:
            saved.restore()
        if at_horizon.pool is not state.pool:  # otherwise each forecast would enlarge these rings again
            for ring in np.flatnonzero(at_horizon.rings[:, k.MASK] > state.rings[:, k.MASK]).tolist():
                self._queues.enlarge(ring)
        return time_s

    def _bisect(
        self, state: k.State, holds: Callable[[k.State, float], bool], early_s: float, late_s: float, precision_s: float
    ) -> float:
        saved = self._saved(state, late_s)
        while late_s - early_s > precision_s:
            middle_s = (early_s + late_s) / 2
            at_middle = advanced(sharing_packets(state), middle_s)
            if holds(at_middle, middle_s):
                saved.restore()
                late_s = middle_s
            else:
                state, early_s = at_middle, middle_s
                saved = self._saved(state, late_s)
        return late_s

    def _state_without_sinks(self) -> k.State:
        """Returns the real state, but with hops of its own, which lead to no sinks and whose counts mean nothing."""
        state = self._queues.state
        if self._follows is not state:  # its arrays have been replaced
            hops = state.hops.copy()
            hops[hops[:, k.GOES_ON] == 0, k.ONWARD_RING] = k.NONE
            self._without_sinks, self._follows = state._replace(hops=hops), state
        return self._without_sinks

    def _saved(self, state: k.State, until_s: float) -> _Saved:
        """Returns a copy of the packets that are due by `until_s`."""
        while (count := k.list_due_slots(state.rings, state.pool, until_s, self._slots)) > len(self._slots):
            self._slots = np.zeros(2 * count, np.int64)
        slots = self._slots[:count].copy()
        return _Saved(state.pool, slots, state.pool.take(slots))

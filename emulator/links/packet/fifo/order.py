"""Which links the FIFO kernel makes wait for which, and the order in which it advances them.

Links that wait for each other in a cycle take many short passes. Most cycles come from paths that carry nothing, so a
link does not wait for another from which only such paths lead to it. That changes no result.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from netloop.emulator.links.packet.fifo import kernel as k
from netloop.emulator.links.packet.growing import appended

_REORDER_GROWTH = 1.1  # the links are put in order again whenever the number of rings has grown by this factor


class LinkOrder:
    """Keeps `State.order` and the column UPSTREAM of `State.inputs`. It changes both in place.

    Attributes:
        idle_sources: The rows of the sources whose streams no link waits for. Call `wait_for_all` before one sends.
    """

    def __init__(self) -> None:
        self.idle_sources: set[int] = set()
        self._fed_links = np.zeros(0, np.int64)  # by input
        self._upstream_links = np.zeros(0, np.int64)  # by input, whether or not it is waited for
        self._ring_count_when_ordered = 0
        self._arrived = np.zeros(0, np.int64)  # by hop, as of the last call of `ignore_idle_streams`

    def add_inputs(self, state: k.State, fed_links: Sequence[int]) -> None:
        """Adapts to streams that have been added, whose new inputs feed these links."""
        self._upstream_links = appended(self._upstream_links, state.inputs[len(self._fed_links) :, k.UPSTREAM])
        self._fed_links = appended(self._fed_links, fed_links)
        self.wait_for_all(state)
        if len(state.rings) > _REORDER_GROWTH * self._ring_count_when_ordered:
            self._reorder(state)

    def wait_for_all(self, state: k.State) -> None:
        """Makes the links wait for the idle streams again."""
        if self.idle_sources:
            self.idle_sources.clear()
            state.inputs[:, k.UPSTREAM] = self._upstream_links

    def ignore_idle_streams(self, state: k.State) -> None:
        """Stops the links from waiting for the streams that have no packets, and have had none since the last call."""
        hops, rings = state.hops, state.inputs[:, k.RING]
        sources = np.flatnonzero(rings == k.NONE)
        first_hops = state.inputs[sources, k.HOP]
        goes_on = hops[:, k.GOES_ON] == 1

        is_busy = goes_on & (hops[:, k.ONWARD_RING] == k.NONE)  # another process's link may send packets at any time
        is_busy[: len(self._arrived)] |= hops[: len(self._arrived), k.ARRIVED] != self._arrived
        is_busy[first_hops] |= state.timers[sources, k.RATE] > 0
        is_busy[_hops_of_packets(state, rings[rings != k.NONE])] = True
        self._arrived = hops[:, k.ARRIVED].copy()
        streams = np.cumsum(~goes_on) - ~goes_on  # by hop
        is_busy = np.bincount(streams, is_busy)[streams] > 0  # a busy hop makes its whole stream busy

        is_ring_busy = np.zeros(len(state.rings), bool)
        is_ring_busy[hops[is_busy & (hops[:, k.ONWARD_RING] != k.NONE), k.ONWARD_RING]] = True
        state.inputs[:, k.UPSTREAM] = np.where(is_ring_busy[rings], self._upstream_links, k.NONE)
        self.idle_sources = set(sources[~is_busy[first_hops]].tolist())
        self._reorder(state)

    def _reorder(self, state: k.State) -> None:
        self._ring_count_when_ordered = len(state.rings)
        upstream: dict[int, list[int]] = {link: [] for link in sorted(state.order.tolist())}
        for link, sender in zip(self._fed_links.tolist(), state.inputs[:, k.UPSTREAM].tolist(), strict=True):
            if sender != k.NONE:
                upstream[link].append(sender)
        state.order[:] = _upstream_first(upstream)


def _hops_of_packets(state: k.State, rings: NDArray[np.int64]) -> NDArray[np.int32]:
    """Returns the next hop of each packet in these rings."""
    rows = state.rings[rings]
    slots = np.zeros((rows[:, k.TAIL] - rows[:, k.HEAD]).sum(), np.int64)
    k.list_due_slots(rows, state.pool, np.inf, slots)
    hops: NDArray[np.int32] = state.pool["tag"][slots]
    return hops


def _upstream_first(upstream: Mapping[int, Sequence[int]]) -> list[int]:
    """Returns the links so that each comes after those that send to it, except where they form a cycle.

    This is the order in which a depth-first search against the flow of traffic finishes them.
    """
    order: list[int] = []
    seen: set[int] = set()
    for root in upstream:
        if root in seen:
            continue
        seen.add(root)
        stack = [(root, iter(upstream[root]))]
        while stack:
            link, senders = stack[-1]
            sender = next((each for each in senders if each not in seen), None)
            if sender is None:
                order.append(link)
                stack.pop()
            else:
                seen.add(sender)
                stack.append((sender, iter(upstream[sender])))
    return order

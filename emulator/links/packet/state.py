"""Wires up the arrays of the queue kernel, and grows them as streams are added and rings fill."""

from collections.abc import Collection, Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from netloop.emulator.links.interface import GapDistribution
from netloop.emulator.links.packet import kernel as k
from netloop.emulator.rng import numpy_generator
from netloop.topologies.network import Link, Network

_FIRST_RING = 64
_TABLE_GAPS = 256


class Queues:
    """Open the streams, then `wire`. Every process that opens the same streams gives their hops the same numbers."""

    def __init__(self, network: Network, owned: Collection[int], seed: int, fixed_service: bool) -> None:
        self._network, self._owned, self._seed, self._fixed = network, owned, seed, fixed_service
        self._rings: dict[tuple[int, int], int] = {}  # by the links at their ends; a queue's are the same link
        self._inputs: list[tuple[int, int, int, int, int]] = []  # the link that each feeds, then its row
        self._starts: list[tuple[float, int]] = []  # each input's first gap, and its seed
        self._hops: list[tuple[int, int]] = []
        self._onward: list[float] = []
        self._laws: dict[GapDistribution, int] = {}
        self._depths: dict[int, int] = {}
        self.rings_in: list[int] = []  # for each hop, the ring by which its packets reach this process's link
        self.exports: dict[int, int] = {}  # for each link whose packets go on to another process, their ring
        self.rows = np.zeros(0, np.int64)  # where each input now is in the state
        count, whole = len(network.links), np.int64
        self.state = k.State(
            order=np.zeros(0, whole),
            links=np.zeros((count, 10)),
            counts=np.zeros((count, 10), whole),
            link_seeds=np.zeros((count, 2), np.uint64),
            inputs=np.zeros((0, 4), whole),
            timers=np.zeros((0, 3)),
            input_seeds=np.zeros(0, np.uint64),
            hops=np.zeros((0, 2), whole),
            onward=np.zeros(0),
            rings=np.zeros((0, 4), whole),
            times=np.zeros(0),
            tags=np.zeros(0, np.int32),
            tables=np.zeros((0, 2, _TABLE_GAPS)),
            feeding=np.zeros(0, np.uint64),
        )
        for number, link in enumerate(network.links):
            self.configure(number, link)

    def configure(self, number: int, link: Link) -> None:
        settings = link.capacity_bps / self._network.packet_bits, link.delay_s, link.buffer * link.up
        self.state.links[number, [k.CAPACITY, k.DELAY, k.BUFFER]] = settings

    def retime(self, number: int, since_s: float, stretch: float | None) -> None:
        """Packets that were to leave the link after that time take so many times as long. With None, they are lost."""
        state = self.state
        if number not in self._depths:
            return
        links, delay_s = state.links[number], state.links[number, k.DELAY]
        for (here, there), ring in self._rings.items():
            if here == number:
                start_s, slots = (
                    since_s + delay_s * (there != here),
                    _slots(state, ring, *state.rings[ring, [k.HEAD, k.TAIL]]),
                )
                slots = slots[state.times[slots] > start_s]
                before_s = state.times[slots]
                state.times[slots] = start_s + (before_s - start_s) * (stretch or 0.0)
                if there == here:
                    links[k.WAITED] += (state.times[slots] - before_s).sum()
                if stretch is None:
                    state.rings[ring, k.TAIL] -= len(slots)
                    state.counts[number, k.DROPPED] += len(slots) * (there == here)
        for column, start_s in ((k.LAST_DEPARTURE, since_s), (k.LAST_ONWARD, since_s + delay_s)):
            links[column] -= max(links[column] - start_s, 0.0) * (1 - (stretch or 0.0))

    def open(self, name: str, path: Sequence[str], *, steered: bool, paced: bool, onward: float = 1.0) -> int | None:
        """Gives the stream's source, to look up in `rows`, if it is in this process."""
        links, first_hop = self._network.links_of(path), len(self._hops)
        self.rings_in.append(k.NONE)
        for here, there in pairwise(links):
            ring = self._ring_between(here, there)
            self._hops.append((ring if here in self._owned else k.NONE, steered))
            self.rings_in.append(ring if there in self._owned else k.NONE)
        self._hops.append((k.NONE, steered))
        self._onward += [onward] * len(links)
        for depth, link in enumerate(links):
            if link in self._owned:
                if link not in self._depths:
                    self._start(link)
                self._depths[link] = max(depth, self._depths.get(link, 0))
        if links[0] not in self._owned:
            return None
        random = numpy_generator(self._seed, "source", name, *path)
        self._inputs.append((links[0], k.NONE, first_hop, k.NONE, paced))
        self._starts.append((random.random() if paced else random.exponential(), int(random.integers(2**63))))
        return len(self._inputs) - 1

    def wire(self) -> None:
        """Brings the state up to date with the streams opened since. What is under way stays."""
        state, known = self.state, len(self.rows)
        table = np.array(self._inputs, np.int64).reshape(-1, 5)
        timers = np.vstack([state.timers[self.rows], *([np.inf, 0.0, gap] for gap, _ in self._starts[known:])])
        seeds = np.append(state.input_seeds[self.rows], np.array([seed for _, seed in self._starts[known:]], np.uint64))
        by_link = np.argsort(table[:, 0], kind="stable")
        self.rows = np.argsort(by_link)
        edges = np.searchsorted(table[by_link, 0], np.arange(len(state.links) + 1))
        state.counts[:, k.FIRST_INPUT], state.counts[:, k.END_INPUT] = edges[:-1], edges[1:]
        added = len(self._rings) - len(state.rings)
        rings = np.zeros((added, 4), np.int64)
        rings[:, k.OFFSET], rings[:, k.MASK] = len(state.times) + _FIRST_RING * np.arange(added), _FIRST_RING - 1
        self.state = state._replace(
            order=np.array(sorted(self._depths, key=self._depths.__getitem__), np.int64),
            inputs=np.ascontiguousarray(table[by_link, 1:]),
            timers=timers[by_link],
            input_seeds=seeds[by_link],
            hops=np.array(self._hops, np.int64).reshape(-1, 2),
            onward=np.array(self._onward, float),
            rings=np.vstack([state.rings, rings]),
            times=np.append(state.times, np.zeros(added * _FIRST_RING)),
            tags=np.append(state.tags, np.zeros(added * _FIRST_RING, np.int32)),
            feeding=np.zeros(len(table) + 1, np.uint64),
        )

    def set_gaps(self, source: int, gaps: GapDistribution) -> None:
        if gaps not in self._laws:
            self._laws[gaps] = k.FIRST_TABLE + len(self._laws)
            self.state = self.state._replace(tables=np.append(self.state.tables, [_table(gaps)], axis=0))
        self._inputs[source] = (*self._inputs[source][:4], self._laws[gaps])
        self.state.inputs[self.rows[source], k.LAW] = self._laws[gaps]

    def advance(self, to_s: float) -> None:
        self.state = advanced(self.state, to_s)

    def take(self, ring: int, until_s: float) -> tuple[NDArray[np.float64], NDArray[np.int32]]:
        slots = _slots(self.state, ring, *self.state.rings[ring, [k.HEAD, k.TAIL]])
        slots = slots[self.state.times[slots] <= until_s]
        self.state.rings[ring, k.HEAD] += len(slots)
        return self.state.times[slots], self.state.tags[slots]

    def put(self, ring: int, times_s: NDArray[np.float64], hops: NDArray[np.int32]) -> None:
        head, tail = self.state.rings[ring, [k.HEAD, k.TAIL]]
        while tail + len(hops) - head > self.state.rings[ring, k.MASK]:
            self.state = enlarged(self.state, ring)
        slots = _slots(self.state, ring, tail, tail + len(hops))
        self.state.times[slots], self.state.tags[slots] = times_s, hops
        self.state.rings[ring, k.TAIL] += len(hops)

    def _start(self, link: int) -> None:
        random = numpy_generator(self._seed, "link", *self._network.links[link].ends)
        self.state.link_seeds[link] = random.integers(2**63, size=2)
        self.state.links[link, k.NEXT_WORK] = 1.0 if self._fixed else random.exponential()
        self.state.counts[link, [k.QUEUE, k.FIXED]] = (
            self._rings.setdefault((link, link), len(self._rings)),
            self._fixed,
        )

    def _ring_between(self, here: int, there: int) -> int:
        if there not in self._owned:
            if here in self._owned:
                self.exports[here] = self._rings.setdefault((here, k.NONE), len(self._rings))
            return self.exports.get(here, k.NONE)
        if (here, there) not in self._rings:
            ring = self._rings[here, there] = len(self._rings)
            self._inputs.append((there, ring, k.NONE, here if here in self._owned else k.NONE, False))
            self._starts.append((0.0, 0))
        return self._rings[here, there]


def advanced(state: k.State, to_s: float) -> k.State:
    while (full := k.advance(*state, to_s)) != k.NONE:
        state = enlarged(state, full)
    return state


def copied(s: k.State) -> k.State:
    """It goes on with the same random numbers. What the kernel never writes is shared."""
    links, timers, rings = (s.links.copy(), s.counts.copy(), s.link_seeds.copy()), s.timers.copy(), s.rings.copy()
    return k.State(
        s.order,
        *links,
        s.inputs,
        timers,
        s.input_seeds.copy(),
        s.hops,
        s.onward,
        rings,
        s.times.copy(),
        s.tags.copy(),
        s.tables,
        s.feeding.copy(),
    )


def _table(gaps: GapDistribution) -> NDArray[np.float64]:
    """Neighbouring values of a long law are merged into their mean."""
    values, chances = np.array(gaps.values, float), np.array(gaps.chances, float) / sum(gaps.chances)
    groups = np.arange(len(values))
    if len(values) > _TABLE_GAPS:
        groups = np.minimum((np.cumsum(chances) + groups / len(values)) * _TABLE_GAPS / 2, _TABLE_GAPS - 1).astype(int)
    merged, sums = np.bincount(groups, chances, _TABLE_GAPS), np.bincount(groups, chances * values, _TABLE_GAPS)
    return np.array([np.cumsum(merged) / np.cumsum(merged)[-1], sums / np.maximum(merged, 1e-300) / sums.sum()])


def _slots(state: k.State, ring: int, start: int, end: int) -> NDArray[np.int64]:
    slots: NDArray[np.int64] = state.rings[ring, k.OFFSET] + (np.arange(start, end) & state.rings[ring, k.MASK])
    return slots


def enlarged(state: k.State, ring: int) -> k.State:
    """The same state, with one ring four times as large."""
    head, tail = state.rings[ring, [k.HEAD, k.TAIL]]
    old, offset, size = _slots(state, ring, head, tail), state.rings[ring, k.OFFSET], state.rings[ring, k.MASK] + 1
    state.rings[state.rings[:, k.OFFSET] > offset, k.OFFSET] += 3 * size
    state.rings[ring, k.MASK] = 4 * size - 1
    room = np.zeros(3 * size, np.int32)
    times, tags = np.insert(state.times, offset, room), np.insert(state.tags, offset, room)
    new = _slots(state, ring, head, tail)
    times[new], tags[new] = state.times[old], state.tags[old]
    return state._replace(times=times, tags=tags)

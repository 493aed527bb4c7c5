"""Builds the arrays of the FIFO kernel, and grows them as streams are added.

kernel.py describes the arrays, and says what a stream, a hop, an input and a ring are.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from netloop.emulator.links.interface import GapDistribution
from netloop.emulator.links.packet import draws
from netloop.emulator.links.packet.fifo import kernel as k
from netloop.emulator.links.packet.fifo.order import LinkOrder
from netloop.emulator.links.packet.fifo.pool import (
    TooManyPacketsError,
    check_held_packets,
    enlarged,
    occupied_slots,
    slots_between,
    with_new_rings,
)
from netloop.emulator.links.packet.growing import appended
from netloop.emulator.links.packet.interface import PacketArrays
from netloop.topologies.errors import RunError
from netloop.topologies.network import Link, Network, label

_SINK = -2  # stands for the destination, in place of the link that a ring leads to

# A link's inputs share this many entries for their runs, but each has some however many they are.
_LISTED_PACKETS = 16_384
_MIN_RUN_PACKETS = 32


class _Input(NamedTuple):
    """A new input: the number of the link that it feeds, its row of `State.inputs`, its first gap and its seed."""

    link: int
    ring: int = k.NONE
    hop: int = k.NONE
    upstream: int = k.NONE
    arrivals: int = draws.POISSON
    first_gap: float = 0.0
    seed: np.uint64 = np.uint64(0)


class _Hop(NamedTuple):
    """A new hop."""

    input_ring: int
    onward_ring: int
    is_steered: bool
    goes_on: bool
    onward_share: float


class Queues:
    """The kernel's state for the links of one process, which are those in `owned`.

    Call `open` for each stream, and then `wire`. A link is given by its number in the network. With `sinks`, the
    demands' packets go on from their last link into a sink, which the caller must empty with `kernel.deliver`.

    Attributes:
        state: The kernel's arrays. It is replaced whenever one of them grows.
        link_order: What decides which links wait for which.
        link_rows: The row in those arrays of each link of this process. They are in the order of `owned`.
        used_links: The same, but only for the links that a stream crosses, in the order of their first use.
        input_rings: For each hop, the ring by which packets reach its link, or NONE if this process has no such ring.
        export_rings: For each link whose packets go on to another process, the ring in which they wait to be sent.
        sink_rings: The sinks, of which there is one for each link of this process at which a demand's path ends.
    """

    def __init__(
        self, network: Network, owned: Iterable[int], seed: int, fixed_service: bool, *, sinks: bool = False
    ) -> None:
        self._network = network
        self._has_sinks = sinks
        self._seed = seed
        self._fixed_service = fixed_service
        self.link_rows = {number: row for row, number in enumerate(owned)}
        self.used_links: dict[int, int] = {}
        self.gap_tables = draws.GapTables()
        self.input_rings = np.zeros(0, np.int64)
        self.export_rings: dict[int, int] = {}
        self.sink_rings = np.zeros(0, np.int64)
        self.link_order = LinkOrder()
        self.state = _empty_state(len(self.link_rows), self.gap_tables)

        # Rings, by the link that fills them and then by the one that they lead to. A queue has its link at both ends,
        # and an export ring leads to NONE.
        self._rings: defaultdict[int, dict[int, int]] = defaultdict(dict)
        self._ring_count = 0
        self._input_rows: defaultdict[int, list[int]] = defaultdict(list)  # by link

        # What has been opened but not wired yet.
        self._new_links: list[int] = []
        self._new_inputs: list[_Input] = []
        self._new_hops: list[_Hop] = []
        self._new_sinks: list[int] = []
        for number in self.link_rows:
            self.configure(number, network.links[number])

    def configure(self, number: int, link: Link) -> None:
        """Sets a link's capacity, delay, buffer and random loss for the packets that arrive from now on."""
        values = self.state.links[self.link_rows[number]]
        values[k.CAPACITY], values[k.DELAY] = link.capacity_bps / self._network.packet_bits, link.delay_s
        values[k.BUFFER], values[k.LOSS] = (link.buffer, link.loss) if link.up else (0, 0)

    def retime(self, number: int, since_s: float, stretch: float | None) -> None:
        """Applies a change of capacity, or a failure, to the packets that were to leave a link after `since_s`.

        Their remaining times are multiplied by `stretch`. If it is None, they are dropped.
        """
        if number not in self.used_links:
            return
        state, row = self.state, self.link_rows[number]
        values, times_s = state.links[row], state.pool["time_s"]
        delay_s = values[k.DELAY]
        factor = stretch or 0.0
        for to_link, ring in self._rings[number].items():
            is_queue = to_link == number
            start_s = since_s if is_queue else since_s + delay_s  # other rings hold times of arrival at the far end
            slots = occupied_slots(state, ring)
            slots = slots[times_s[slots] > start_s]
            before_s = times_s[slots]
            times_s[slots] = start_s + (before_s - start_s) * factor
            added_s = times_s[slots] - before_s
            if is_queue:
                values[k.WAITED] += added_s.sum()
            else:
                for stamps_s in (state.pool["age_s"], state.pool["wait_s"]):
                    stamps_s[slots] = np.maximum(stamps_s[slots] + added_s, 0)
            if stretch is None:
                state.rings[ring, k.TAIL] -= len(slots)
                if is_queue:
                    state.counts[row, k.DROPPED] += len(slots)
                else:
                    np.add.at(state.hops[:, k.LOST], state.pool["tag"][slots] - 1, 1)
        for column, start_s in ((k.LAST_DEPARTURE, since_s), (k.LAST_ONWARD, since_s + delay_s)):
            values[column] -= max(values[column] - start_s, 0.0) * (1 - factor)

    def open(self, name: str, path: Sequence[str], *, steered: bool, paced: bool, onward: float = 1.0) -> int | None:
        """Adds a silent stream. Returns its source's row among the inputs, or None if it starts elsewhere.

        `steered` is true for a demand, and false for cross traffic. A `paced` source has equal gaps, and any other is
        Poisson. `onward` is the share of the packets that go on at each node.
        """
        links = self._network.links_of(path)
        first_hop = len(self.state.hops) + len(self._new_hops)
        self._add_hops(links, steered, onward)
        for link in links:
            if link in self.link_rows and link not in self.used_links:
                self._add_queue(link)
        if links[0] not in self.link_rows:
            return None
        first_gap, seed = draws.source_start(self._seed, name, path, paced)
        arrivals = draws.PACED if paced else draws.POISSON
        self._new_inputs.append(_Input(links[0], hop=first_hop, arrivals=arrivals, first_gap=first_gap, seed=seed))
        return len(self.state.inputs) + len(self._new_inputs) - 1

    def wire(self) -> None:
        """Adds to `state` the streams that were opened since the last call. Packets and timers are kept."""
        self.state = with_new_rings(self.state, self._ring_count - len(self.state.rings))
        self.sink_rings = appended(self.sink_rings, self._new_sinks)
        self._wire_hops()
        self._wire_inputs()
        self.state = self.state._replace(order=appended(self.state.order, self._new_links))
        self.link_order.add_inputs(self.state, [self.link_rows[new.link] for new in self._new_inputs])
        self._new_links, self._new_inputs, self._new_hops, self._new_sinks = [], [], [], []

    def set_rate(self, source: int, rate_pps: float, now: float) -> None:
        """Sets the rate of a source, whose link must have been advanced to `now`."""
        if source in self.link_order.idle_sources:
            self.link_order.wait_for_all(self.state)
        k.set_rate(self.state.timers, source, rate_pps, now)

    def set_gaps(self, source: int, gaps: GapDistribution) -> None:
        """Makes a source draw its later gaps from this distribution."""
        self.state.inputs[source, k.ARRIVALS] = self.gap_tables.arrival_process(gaps)
        if self.gap_tables.array is not self.state.gap_tables:
            self.state = self.state._replace(gap_tables=self.gap_tables.array)

    def advance(self, to_s: float) -> None:
        """Advances every link to that time. Raises RunError if the links come to hold too many packets."""
        while (full_ring := k.advance(*self.state, to_s, False)) != k.NONE:
            self.enlarge(full_ring)
        try:
            check_held_packets(self.state)
        except TooManyPacketsError as error:
            raise self._with_link_named(error) from None

    def advance_some(self, rows: NDArray[np.int64], to_s: float) -> None:
        """Advances each of these links in turn, to that time or as far as the links upstream of it allow."""
        while (full_ring := k.advance(rows, *self.state[1:], to_s, True)) != k.NONE:
            self.enlarge(full_ring)

    def enlarge(self, ring: int) -> None:
        """Makes a ring larger. Raises RunError if the links hold too many packets for that."""
        try:
            self.state = enlarged(self.state, ring)
        except TooManyPacketsError as error:
            raise self._with_link_named(error) from None

    def take(self, ring: int, until_s: float) -> PacketArrays:
        """Removes and returns the packets of an export ring that arrive by `until_s`."""
        slots = occupied_slots(self.state, ring)
        slots = slots[self.state.pool["time_s"][slots] <= until_s]
        self.state.rings[ring, k.HEAD] += len(slots)
        return self._packets_at(slots)

    def put(self, ring: int, packets: PacketArrays) -> None:
        """Appends packets from another process to an input ring."""
        count = len(packets.hops)
        head, tail = self.state.rings[ring, k.HEAD :].tolist()
        while tail + count - head > self.state.rings[ring, k.MASK]:
            self.enlarge(ring)
        pool, slots = self.state.pool, slots_between(self.state, ring, tail, tail + count)
        pool["time_s"][slots], pool["tag"][slots] = packets.arrivals_s, packets.hops
        pool["age_s"][slots], pool["wait_s"][slots] = packets.stamps.T
        self.state.rings[ring, k.TAIL] += count

    def packets_by_link(self) -> dict[int, PacketArrays]:
        """Returns the packets that go on from each link, of this process or another, in order of arrival."""
        found = {}
        for link in dict.fromkeys([*self.used_links, *self._rings]):
            parts = [occupied_slots(self.state, ring) for to_link, ring in self._rings[link].items() if to_link != link]
            slots = np.concatenate([np.zeros(0, np.int64), *parts])
            found[link] = self._packets_at(slots[np.argsort(self.state.pool["time_s"][slots], kind="stable")])
        return found

    def _packets_at(self, slots: NDArray[np.int64]) -> PacketArrays:
        packets = self.state.pool.take(slots)
        return PacketArrays(packets["time_s"], packets["tag"], np.column_stack([packets["age_s"], packets["wait_s"]]))

    def _with_link_named(self, error: TooManyPacketsError) -> RunError:
        link = next(link for link, rings in self._rings.items() if error.ring in rings.values())
        return error.at(label(self._network.links[link].ends))

    def _add_hops(self, links: Sequence[int], steered: bool, onward: float) -> None:
        input_ring = k.NONE  # the first hop is fed by a source
        for from_link, to_link in pairwise(links):
            ring = self._ring_between(from_link, to_link)
            onward_ring = ring if from_link in self.link_rows else k.NONE
            self._new_hops.append(_Hop(input_ring, onward_ring, steered, True, onward))
            input_ring = ring if to_link in self.link_rows else k.NONE
        sink = k.NONE
        if steered and self._has_sinks and links[-1] in self.link_rows:
            if _SINK not in self._rings[links[-1]]:
                self._new_sinks.append(self._add_ring(links[-1], _SINK))
            sink = self._rings[links[-1]][_SINK]
        self._new_hops.append(_Hop(input_ring, sink, steered, False, onward))

    def _add_queue(self, link: int) -> None:
        """Gives a link its queue, its seeds and its first service time, when the first stream crosses it."""
        row = self.used_links[link] = self.link_rows[link]
        self._new_links.append(row)
        start = draws.link_start(self._seed, self._network.links[link], self._fixed_service)
        self.state.link_seeds[row] = start.service_seed, start.onward_seed, start.loss_seed
        self.state.links[row, k.NEXT_WORK] = start.work
        self.state.counts[row, k.QUEUE] = self._add_ring(link, link)
        self.state.counts[row, k.FIXED_SERVICE] = self._fixed_service

    def _ring_between(self, from_link: int, to_link: int) -> int:
        """Returns the ring for packets between two links, which it adds if need be, or NONE if neither is owned."""
        if to_link not in self.link_rows:
            if from_link in self.link_rows and from_link not in self.export_rings:
                self.export_rings[from_link] = self._add_ring(from_link, k.NONE)
            return self.export_rings.get(from_link, k.NONE)
        if to_link not in self._rings[from_link]:
            ring = self._add_ring(from_link, to_link)
            self._new_inputs.append(_Input(to_link, ring, upstream=self.link_rows.get(from_link, k.NONE)))
        return self._rings[from_link][to_link]

    def _add_ring(self, from_link: int, to_link: int) -> int:
        ring = self._rings[from_link][to_link] = self._ring_count
        self._ring_count += 1
        return ring

    def _wire_hops(self) -> None:
        state, hops = self.state, self._new_hops
        self.input_rings = appended(self.input_rings, [hop.input_ring for hop in hops])
        self.state = state._replace(
            hops=appended(state.hops, [(hop.onward_ring, hop.is_steered, hop.goes_on, 0, 0, 0) for hop in hops]),
            onward_shares=appended(state.onward_shares, [hop.onward_share for hop in hops]),
        )

    def _wire_inputs(self) -> None:
        """Adds each new input after the others of its link."""
        state, inputs, first_row = self.state, self._new_inputs, len(self.state.inputs)
        self.state = state = state._replace(
            inputs=appended(state.inputs, [(new.ring, new.hop, new.upstream, new.arrivals, k.NONE) for new in inputs]),
            timers=appended(state.timers, [(np.inf, 0.0, new.first_gap) for new in inputs]),
            input_seeds=appended(state.input_seeds, [new.seed for new in inputs]),
        )
        for row, new in enumerate(inputs, start=first_row):
            rows = self._input_rows[new.link]
            if rows:
                state.inputs[rows[-1], k.NEXT_INPUT] = row
            else:
                state.counts[self.link_rows[new.link], k.FIRST_INPUT] = row
            rows.append(row)
        for link in {new.link for new in inputs}:
            self._make_room_for_runs(link)

    def _make_room_for_runs(self, link: int) -> None:
        """Sets the length of a link's runs, and enlarges the scratch space if they need that."""
        count = len(self._input_rows[link])
        packets = max(_LISTED_PACKETS // count, _MIN_RUN_PACKETS)
        self.state.counts[self.link_rows[link], k.RUN_PACKETS] = packets
        if count > len(self.state.runs):
            self.state = self.state._replace(runs=np.empty(count, k.RUN))
        merge_rounds = (count - 1).bit_length()  # each copies every entry at most once, and writes one beyond its end
        entries = (1 + merge_rounds) * count * (packets + 1) + 1
        if entries > len(self.state.arrivals):
            self.state = self.state._replace(arrivals=np.empty(entries, k.ARRIVAL))


def advanced(state: k.State, to_s: float) -> k.State:
    """Advances every link to that time, in place. Returns the state, which is a new one if a ring had to grow."""
    while (full_ring := k.advance(*state, to_s, False)) != k.NONE:
        state = enlarged(state, full_ring)
    return state


def sharing_packets(state: k.State) -> k.State:
    """Returns a copy that will draw the same random numbers, but has the same pool, hops and scratch space."""
    return k.State(
        state.order,
        state.links.copy(),
        state.counts.copy(),
        state.link_seeds.copy(),
        state.inputs,
        state.timers.copy(),
        state.input_seeds.copy(),
        state.hops,
        state.onward_shares,
        state.rings.copy(),
        state.pool,
        state.gap_tables,
        state.runs,
        state.arrivals,
    )


def copied(state: k.State) -> k.State:
    """Returns a copy that will draw the same random numbers, and shares only the arrays that the kernel reads."""
    return sharing_packets(state)._replace(
        hops=state.hops.copy(),
        pool=state.pool.copy(),
        runs=np.empty_like(state.runs),
        arrivals=np.empty_like(state.arrivals),
    )


def _empty_state(link_count: int, gap_tables: draws.GapTables) -> k.State:
    counts = np.zeros((link_count, k.COUNT_COLUMNS), np.int64)
    counts[:, k.FIRST_INPUT] = k.NONE
    return k.State(
        order=np.zeros(0, np.int64),
        links=np.zeros((link_count, k.LINK_COLUMNS)),
        counts=counts,
        link_seeds=np.zeros((link_count, k.SEED_COLUMNS), np.uint64),
        inputs=np.zeros((0, k.INPUT_COLUMNS), np.int64),
        timers=np.zeros((0, 3)),
        input_seeds=np.zeros(0, np.uint64),
        hops=np.zeros((0, k.HOP_COLUMNS), np.int64),
        onward_shares=np.zeros(0),
        rings=np.zeros((0, 4), np.int64),
        pool=np.zeros(0, k.PACKET),
        gap_tables=gap_tables.array,
        runs=np.zeros(0, k.RUN),
        arrivals=np.zeros(0, k.ARRIVAL),
    )

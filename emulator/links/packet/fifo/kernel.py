"""The compiled core of the FIFO kernel: finite FIFO queues, fed by traffic sources and by each other.

In a FIFO queue, a packet's departure time is known as soon as it arrives, so the kernel needs no event list. It
advances one link at a time. The link merges its inputs, each of which is in time order. For each packet that it
admits, it appends the time of arrival at the next link to a ring buffer, which is one of that link's inputs. A link
advances only as far as the earliest time at which an upstream link could still send it a packet, so links that form a
cycle may need several passes.

These words have one meaning throughout:

- A *stream* is the traffic on one path, of a demand or of cross traffic.
- A *hop* is one link of one stream. A stream's hops have consecutive numbers, so a packet that carries the number of
  its next hop needs no other address.
- An *input* of a link is either the *source* of a stream that starts there, or a ring of packets from another link.
- A *ring* is a ring buffer of packets. It holds either a link's queue or the packets on their way between two links.
- A *run* is a list of the packets that are due from one input. A link lists its runs first, and then merges them. So
  the merge treats sources and rings alike, and the logarithms of a source's gaps are computed side by side.
- A *sink* is a ring of the demands' packets on their way from their last link to their destination.

All state is in the arrays of `State`. Most have a row for each link, input, hop or ring, and the columns named below.
Compiled code elsewhere may call this file's functions and read its constants, but no third file's: see `cached`.
"""

from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np
from numba import njit
from numpy.typing import NDArray

from netloop.emulator.links.packet import draws
from netloop.emulator.links.packet.compiling import Function, kernel_decorator, step
from netloop.emulator.links.packet.draws import uniform
from netloop.emulator.links.packet.ledger_layout import count_delivery

NONE = -1  # stands for no ring, no hop, no input or no link

# The columns of `State.links`.
AT = 0  # the time to which the link has been advanced
CAPACITY = 1  # in packets a second
DELAY = 2  # the propagation delay
BUFFER = 3  # the most packets that the queue holds, with the one in service; 0 while the link is down
LAST_DEPARTURE = 4  # when the newest packet leaves the queue
LAST_ONWARD = 5  # when the newest packet that goes on reaches its next link
NEXT_WORK = 6  # the next packet's service time, as a multiple of the mean
WAITED = 7  # the total time from arrival to departure of all admitted packets
HIGHEST = 8  # the longest that the queue has been since its extremes were reset
LOWEST = 9  # the shortest that it has been
LOSS = 10  # the chance that an arriving packet is lost at random; 0 while the link is down
LINK_COLUMNS = 11

# The columns of `State.counts`. Four describe the link, and the others count its packets since the start.
QUEUE = 0  # the ring that holds its queue
FIRST_INPUT = 1  # the first of its inputs, each of which names the one after it
RUN_PACKETS = 2  # the most packets in the run of one input
FIXED_SERVICE = 3  # 1 if service times are fixed, and 0 if they are exponential
OFFERED = 4  # arrived at the link
DROPPED = 5
STEERED = 6  # arrived, and belong to a demand rather than to cross traffic
ENTERED = 7  # arrived from a source, and so entered the network here
DELIVERED = 8  # departed, and left the network
FORWARDED = 9  # departed for another link
RANDOM_DROPS = 10  # the part of DROPPED that was lost at random
COUNT_COLUMNS = 11

# The columns of `State.link_seeds`.
SERVICE_SEED = 0  # for service times
ONWARD_SEED = 1  # for choosing which packets go on
LOSS_SEED = 2  # for random loss
SEED_COLUMNS = 3

# The columns of `State.inputs`.
RING = 0  # the ring that the input reads, or NONE for a source
HOP = 1  # a source's first hop
UPSTREAM = 2  # the link that fills the ring, if it is in this process and must be waited for. Otherwise NONE.
ARRIVALS = 3  # a source's arrival process, as `draws` numbers them
NEXT_INPUT = 4  # the same link's next input, or NONE
INPUT_COLUMNS = 5

# The columns of `State.timers`, which only sources use.
NEXT = 0  # when the next packet arrives; infinite while the source is silent
RATE = 1  # its rate, in packets a second
GAP_LEFT = 2  # what was left of its gap when its rate last changed, as a multiple of the mean gap

# The columns of `State.hops`.
ONWARD_RING = 0  # the ring to the stream's next link. At its last link, that link's sink or NONE.
IS_STEERED = 1  # 1 for a demand, and 0 for cross traffic
GOES_ON = 2  # 0 at the stream's last link, and otherwise 1
SENT = 3  # the packets that have come from the stream's source, since the caller last set this to 0
LOST = 4  # the stream's packets that this link has dropped, since then
ARRIVED = 5  # the stream's packets that have arrived at this link since the start
HOP_COLUMNS = 6

# The columns of `State.rings`. HEAD and TAIL do not wrap: position p is at index OFFSET + (p & MASK) of the pool.
OFFSET = 0  # where the ring starts in the pool
MASK = 1  # its size, which is a power of two, less one
HEAD = 2  # the position of its oldest packet
TAIL = 3  # the position after its newest packet

# A packet in a queue has only its departure time, and the tag 1 if it goes on. Any other has its time of arrival, and
# as its tag the hop at which it arrives. `age_s` is the time from its sending until then, and `wait_s` is the part of
# that in which it waited in queues behind other packets.
PACKET = np.dtype([("time_s", np.float64), ("tag", np.int32), ("age_s", np.float32), ("wait_s", np.float32)])

# A run is a slice of `State.arrivals`. Its last entry has the hop NONE, and the time of the input's following packet.
# An entry's `index` is where it was first listed, which decides the order of packets that arrive at the same time.
ARRIVAL = np.dtype(
    [("time_s", np.float64), ("hop", np.int32), ("index", np.uint32), ("age_s", np.float32), ("wait_s", np.float32)]
)
# An input's run has the entries from `first` up to `end`. The other two change as later runs are merged into it.
RUN = np.dtype([(name, np.uint64) for name in ("input", "first", "end", "merged_first", "merged_end")])


class State(NamedTuple):
    """The arrays that hold all links, sources and packets of one process. Times are in seconds."""

    order: NDArray[np.int64]  # the links to advance, upstream ones first as far as cycles allow
    links: NDArray[np.float64]  # a row for each link of this process. Here, a link's number is that of its row.
    counts: NDArray[np.int64]  # a row for each link
    link_seeds: NDArray[np.uint64]  # a row for each link: the states of its random generators
    inputs: NDArray[np.int64]  # a row for each input
    timers: NDArray[np.float64]  # a row for each input
    input_seeds: NDArray[np.uint64]  # for each input, the state of the random generator of its gaps
    hops: NDArray[np.int64]  # a row for each hop
    onward_shares: NDArray[np.float64]  # for each hop, the share of its packets that go on to the next
    rings: NDArray[np.int64]  # a row for each ring
    pool: NDArray[Any]  # of PACKET. Each ring has a slice of it.
    gap_tables: NDArray[np.float64]  # a table for each distribution of gaps that an agent has set
    runs: NDArray[Any]  # of RUN. It is scratch space for the current link, as is `arrivals`.
    arrivals: NDArray[Any]  # of ARRIVAL


# numba checks the sign of every signed index, to support negative ones. An unsigned index is spared the check.
_unsigned = np.uint64
_ONE = np.uint64(1)


kernel = kernel_decorator([Path(__file__)])


def _inlined(function: Function) -> Function:
    """Marks a short step that numba copies into each compiled caller. A long one compiles faster as a `step`."""
    return cast(Function, njit(inline="always")(function))


@kernel
def set_rate(timers: NDArray[np.float64], source: int, rate_pps: float, now: float) -> None:
    """Sets the rate of the source in row `source` of the inputs.

    The gap to its next packet is rescaled rather than drawn again. That is right for a paced source, and it lets runs
    with different rates share their random numbers.
    """
    if timers[source, RATE] > 0:
        timers[source, GAP_LEFT] = (timers[source, NEXT] - now) * timers[source, RATE]
    timers[source, RATE] = rate_pps
    timers[source, NEXT] = now + timers[source, GAP_LEFT] / rate_pps if rate_pps > 0 else np.inf


@kernel
def advance(
    order: NDArray[np.int64],
    links: NDArray[np.float64],
    counts: NDArray[np.int64],
    link_seeds: NDArray[np.uint64],
    inputs: NDArray[np.int64],
    timers: NDArray[np.float64],
    input_seeds: NDArray[np.uint64],
    hops: NDArray[np.int64],
    onward_shares: NDArray[np.float64],
    rings: NDArray[np.int64],
    pool: NDArray[Any],
    gap_tables: NDArray[np.float64],
    runs: NDArray[Any],
    arrivals: NDArray[Any],
    to_s: float,
    one_pass: bool,
) -> int:
    """Advances every link to `to_s` and returns NONE, or stops at a ring that is full and returns that ring.

    The caller then enlarges the ring, and calls again. With `one_pass`, a link goes only as far as it can in one turn.
    Call it as `advance(*state, ...)`: numba takes separate arrays from Python several times faster than a tuple.
    """
    state = State(
        order,
        links,
        counts,
        link_seeds,
        inputs,
        timers,
        input_seeds,
        hops,
        onward_shares,
        rings,
        pool,
        gap_tables,
        runs,
        arrivals,
    )
    quiet_until_s = 0.0  # no packet arrives at any link before this time
    while True:
        behind = False
        for link in state.order:
            until_s = _safe_until_s(state, link, to_s, quiet_until_s)
            full_ring = _advance_link(state, link, until_s)
            if full_ring != NONE:
                return full_ring
            behind |= until_s < to_s
        if one_pass or not behind:
            return NONE
        # Without this, a cycle of idle links with no delay would advance by only one service time in each pass.
        quiet_until_s = _first_arrival_anywhere_s(state)


@_inlined
def _safe_until_s(state: State, link: int, to_s: float, quiet_until_s: float) -> float:
    """Returns the time to which the link can safely advance.

    That is `to_s`, unless an upstream link that is behind may yet send a packet that arrives earlier.
    """
    until_s = to_s
    row = state.counts[link, FIRST_INPUT]
    while row != NONE:
        upstream = state.inputs[row, UPSTREAM]
        if upstream != NONE and state.links[upstream, AT] < to_s:
            until_s = min(until_s, max(_next_output_s(state.links, upstream), quiet_until_s))
        row = state.inputs[row, NEXT_INPUT]
    return max(until_s, state.links[link, AT])


@_inlined
def _next_output_s(links: NDArray[np.float64], link: int) -> float:
    """Returns the earliest time at which a packet that the link has yet to admit can reach its far end."""
    idle_from_s = max(links[link, AT], links[link, LAST_DEPARTURE])
    return float(idle_from_s + (links[link, NEXT_WORK] / links[link, CAPACITY] + links[link, DELAY]))


@_inlined
def _first_arrival_anywhere_s(state: State) -> float:
    first_s = np.inf
    for row in range(len(state.inputs)):
        first_s = min(first_s, _next_arrival_s(state, _unsigned(row)))
    return first_s


@step
def _advance_link(state: State, link: int, until_s: float) -> int:
    """Admits or drops each packet that reaches the link by `until_s`. Returns NONE, or a ring that is full."""
    while True:
        run_count = _list_runs(state, link, until_s)
        if run_count == 0:
            break
        first = _merge_runs(state.runs, run_count, state.arrivals)
        stop, full_ring = _admit(state, link, first)
        _take_from_inputs(state, link, run_count, state.arrivals[stop])
        if full_ring != NONE:
            return full_ring
        if state.arrivals[stop].time_s > until_s:
            break
    length = _remove_departed(state, link, until_s)
    state.links[link, LOWEST] = min(state.links[link, LOWEST], length)
    state.links[link, AT] = until_s
    return NONE


@step
def _admit(state: State, link: int, index: np.uint64) -> tuple[np.uint64, int]:
    """Admits or drops each packet of the run that starts at `index`, unless it meets a ring that is full.

    Returns the index at which it has stopped, and that ring or NONE.
    """
    # The link's state is held in local variables until the end, or each use of it would be a load from memory.
    links, counts = state.links, state.counts
    queue = _queue_of(state, link)
    head, tail = state.rings[queue.row, HEAD], state.rings[queue.row, TAIL]
    capacity_pps, delay_s, buffer = links[link, CAPACITY], links[link, DELAY], np.int64(links[link, BUFFER])
    departure_s, onward_s, waited_s = links[link, LAST_DEPARTURE], links[link, LAST_ONWARD], links[link, WAITED]
    highest, lowest = np.int64(links[link, HIGHEST]), np.int64(links[link, LOWEST])
    high = min(highest, buffer)  # a packet that finds fewer than this many is admitted, and sets no record
    fixed_service, has_loss = counts[link, FIXED_SERVICE], links[link, LOSS] > 0
    service_s = links[link, NEXT_WORK] / capacity_pps
    first_head, first_tail = head, tail
    dropped = steered = forwarded = 0
    full_ring = NONE

    while state.arrivals[index].hop != NONE:
        packet = state.arrivals[index]
        arrival_s, hop = packet.time_s, _unsigned(packet.hop)

        # Removing departed packets is a loop whose end the processor cannot predict. So it is put off until the
        # queue's exact length matters.
        length = -1  # unknown, but below `high`
        if _length_matters(state, queue, head, tail, arrival_s, lowest, high):
            head, going_on = _departed_by(state, queue, head, tail, arrival_s)
            forwarded += going_on
            length = tail - head
            lowest = min(lowest, length)
            if length > queue.mask:
                full_ring = counts[link, QUEUE]
                break
        onward_ring = state.hops[hop, ONWARD_RING]
        if onward_ring != NONE and _is_full(state, _unsigned(onward_ring)):
            full_ring = onward_ring
            break

        index += _ONE
        state.hops[hop, ARRIVED] += 1
        steered += state.hops[hop, IS_STEERED]
        is_lost = has_loss and _draw_is_lost(state, link)
        if is_lost or length >= high:
            if is_lost or length >= buffer:
                dropped += 1
                state.hops[hop, LOST] += 1
                continue
            highest = high = np.int64(length + 1)

        # Admit the packet. Its departure is known at once, and so is its arrival at the next link.
        served_from_s = max(arrival_s, departure_s)
        departure_s = served_from_s + service_s
        waited_s += departure_s - arrival_s
        if not fixed_service:
            service_s = _draw_work(state, link) / capacity_pps
        queued = _packet_at(state.pool, queue, tail)
        queued.time_s, queued.tag = departure_s, 0
        tail += 1
        if onward_ring != NONE and (state.onward_shares[hop] >= 1 or _draw_goes_on(state, link, hop)):
            queued.tag = state.hops[hop, GOES_ON]
            onward_s = max(departure_s + delay_s, onward_s)  # no packet overtakes, even after the delay has shrunk
            passed_on = _push(state, _unsigned(onward_ring))
            passed_on.time_s, passed_on.tag = onward_s, hop + _ONE
            passed_on.age_s = packet.age_s + np.float32(onward_s - arrival_s)
            passed_on.wait_s = packet.wait_s + np.float32(served_from_s - arrival_s)

    state.rings[queue.row, HEAD], state.rings[queue.row, TAIL] = head, tail
    links[link, LAST_DEPARTURE], links[link, LAST_ONWARD], links[link, WAITED] = departure_s, onward_s, waited_s
    links[link, HIGHEST], links[link, LOWEST] = highest, lowest
    counts[link, OFFERED] += tail - first_tail + dropped
    counts[link, DROPPED] += dropped
    counts[link, STEERED] += steered
    counts[link, DELIVERED] += head - first_head - forwarded
    counts[link, FORWARDED] += forwarded
    return index, full_ring


@kernel
def deliver(
    sinks: NDArray[np.int64],
    rings: NDArray[np.int64],
    pool: NDArray[Any],
    counts: NDArray[np.float64],
    first_bins: NDArray[np.uint64],
    bins: NDArray[np.float64],
    until_s: float,
) -> None:
    """Removes from the sinks each packet that arrives by `until_s`, and counts it in the arrays of `ledger_layout`."""
    for sink in sinks:
        head, tail, offset, mask = rings[sink, HEAD], rings[sink, TAIL], rings[sink, OFFSET], rings[sink, MASK]
        while head < tail:
            packet = pool[_unsigned(offset + (head & mask))]
            if packet.time_s > until_s:
                break
            head += 1
            count_delivery(counts, first_bins, bins, _unsigned(packet.tag - 1), 1.0, packet.age_s, packet.wait_s)
        rings[sink, HEAD] = head


@kernel
def list_links_behind(
    links: NDArray[np.float64],
    counts: NDArray[np.int64],
    inputs: NDArray[np.int64],
    link: int,
    to_s: float,
    rows: NDArray[np.int64],
    needed_s: NDArray[np.float64],
) -> int:
    """Lists at the end of `rows` the links to advance in one pass so that `link` reaches `to_s`.

    Returns the index of the first, or NONE if they do not fit. `needed_s` is scratch space of the same length.
    """
    first = index = len(rows) - 1
    rows[first], needed_s[first] = link, to_s
    while index >= first:
        row = counts[rows[index], FIRST_INPUT]
        while row != NONE:
            upstream = inputs[row, UPSTREAM]
            if upstream != NONE and _next_output_s(links, upstream) <= needed_s[index]:
                if first == 0:
                    return NONE
                first -= 1
                rows[first], needed_s[first] = upstream, needed_s[index] - links[upstream, DELAY]
            row = inputs[row, NEXT_INPUT]
        index -= 1
    return first


@kernel
def list_due_slots(rings: NDArray[np.int64], pool: NDArray[Any], until_s: float, slots: NDArray[np.int64]) -> int:
    """Counts the packets that are due by `until_s`, and lists in `slots` as many of their indices as fit."""
    count = 0
    for ring in range(len(rings)):
        for position in range(rings[ring, HEAD], rings[ring, TAIL]):
            slot = rings[ring, OFFSET] + (position & rings[ring, MASK])
            if pool[slot].time_s > until_s:
                break
            if count < len(slots):
                slots[count] = slot
            count += 1
    return count


# A link's inputs


@_inlined
def _next_arrival_s(state: State, row: np.uint64) -> float:
    """Returns when an input's next packet arrives, or infinity if it has none."""
    if state.inputs[row, RING] == NONE:
        return float(state.timers[row, NEXT])
    ring = _ring_at(state, _unsigned(state.inputs[row, RING]))
    return _time_at_s(state, ring, state.rings[ring.row, HEAD])


@step
def _list_runs(state: State, link: int, until_s: float) -> int:
    """Lists a run for each of the link's inputs that has a packet due by `until_s`, and returns their number.

    The inputs stay as they are, because the link may stop before it has taken all of these packets.
    """
    count, first, limit = 0, _unsigned(0), state.counts[link, RUN_PACKETS]
    next_input = state.counts[link, FIRST_INPUT]
    while next_input != NONE:
        row = _unsigned(next_input)
        next_input = state.inputs[row, NEXT_INPUT]
        if _next_arrival_s(state, row) > until_s:
            continue
        if state.inputs[row, RING] == NONE:
            last, following_s = _list_from_source(state, row, first, limit, until_s)
        else:
            last, following_s = _list_from_ring(state, row, first, limit, until_s)
        _list(state.arrivals, last, following_s, NONE, 0, 0)
        run = state.runs[_unsigned(count)]
        run.input, run.first, run.end = row, first, last + _ONE
        run.merged_first, run.merged_end = run.first, run.end
        count, first = count + 1, run.end
    return count


@_inlined
def _list_from_source(
    state: State, row: np.uint64, first: np.uint64, limit: int, until_s: float
) -> tuple[np.uint64, float]:
    """Lists a source's packets from `first` on. Returns the index after them, and the time of the following one."""
    hop, process = state.inputs[row, HOP], state.inputs[row, ARRIVALS]
    time_s, rate_pps, seed = state.timers[row, NEXT], state.timers[row, RATE], state.input_seeds[row]
    index = first
    while time_s <= until_s and index - first < _unsigned(limit):
        _list(state.arrivals, index, time_s, hop, 0, 0)
        index += _ONE
        gap = 1.0
        if process != draws.PACED:
            seed, draw = uniform(seed)
            gap = draws.random_gap(process, draw, state.gap_tables)
        time_s += gap / rate_pps
    return index, time_s


@_inlined
def _list_from_ring(
    state: State, row: np.uint64, first: np.uint64, limit: int, until_s: float
) -> tuple[np.uint64, float]:
    """Lists a ring's packets from `first` on. Returns the index after them, and the time of the following one."""
    ring = _ring_at(state, _unsigned(state.inputs[row, RING]))
    head = state.rings[ring.row, HEAD]
    index = first
    for position in range(head, min(state.rings[ring.row, TAIL], head + limit)):
        packet = _packet_at(state.pool, ring, position)
        if packet.time_s > until_s:
            break
        _list(state.arrivals, index, packet.time_s, packet.tag, packet.age_s, packet.wait_s)
        index += _ONE
    return index, _time_at_s(state, ring, head + np.int64(index - first))


@_inlined
def _list(arrivals: NDArray[Any], index: np.uint64, time_s: float, hop: int, age_s: float, wait_s: float) -> None:
    entry = arrivals[index]
    entry.time_s, entry.hop, entry.index, entry.age_s, entry.wait_s = time_s, hop, index, age_s, wait_s


@step
def _merge_runs(runs: NDArray[Any], count: int, arrivals: NDArray[Any]) -> np.uint64:
    """Merges the runs in pairs, as a merge sort does, and returns the index of the one run that results."""
    free = runs[_unsigned(count - 1)].end
    width = 1
    while width < count:
        left = 0
        while left + width < count:
            free = _merge(arrivals, runs[_unsigned(left)], runs[_unsigned(left + width)], free)
            left += 2 * width
        width *= 2
    return _unsigned(runs[0].merged_first)


@step
def _merge(arrivals: NDArray[Any], run: Any, other: Any, first: np.uint64) -> np.uint64:
    """Merges the other run into `run`, which moves to `first`, and ends where either of them did. Returns its end."""
    left, left_end, right, right_end = run.merged_first, run.merged_end, other.merged_first, other.merged_end
    index = first
    while left < left_end and right < right_end:
        # Both entries are written in order, and the next turn overwrites the later one. Choosing between them would
        # take a branch that the processor cannot predict.
        is_right = _unsigned(_bits(arrivals[right].time_s) < _bits(arrivals[left].time_s))
        arrivals[index + is_right] = arrivals[left]
        arrivals[index + _ONE - is_right] = arrivals[right]
        left, right, index = left + _ONE - is_right, right + is_right, index + _ONE
    run.merged_first, run.merged_end = first, index
    return index


@step
def _bits(time_s: float) -> np.uint64:
    """Returns a time's bits as an integer, which is quicker to compare. No time is negative, so the order is kept."""
    return np.float64(time_s).view(np.uint64)


@step
def _take_from_inputs(state: State, link: int, run_count: int, stop: Any) -> None:
    """Removes from each run's input the packets that come before the entry `stop`."""
    for number in range(_unsigned(run_count)):
        run = state.runs[number]
        row, end = run.input, run.end - _ONE
        while end > run.first and not _comes_before(state.arrivals[end - _ONE], stop):
            end -= _ONE
        count = np.int64(end - run.first)
        if state.inputs[row, RING] != NONE:
            state.rings[state.inputs[row, RING], HEAD] += count
            continue
        state.timers[row, NEXT] = state.arrivals[end].time_s
        if state.inputs[row, ARRIVALS] != draws.PACED:
            state.input_seeds[row] = draws.seed_after(state.input_seeds[row], count)
        state.hops[state.inputs[row, HOP], SENT] += count
        state.counts[link, ENTERED] += count


@step
def _comes_before(entry: Any, other: Any) -> bool:
    return bool(entry.time_s < other.time_s or (entry.time_s == other.time_s and entry.index < other.index))


# Rings


class _Ring(NamedTuple):
    """A ring's row in `State.rings`, and its place in the pool."""

    row: np.uint64
    offset: int
    mask: int


@_inlined
def _ring_at(state: State, row: np.uint64) -> _Ring:
    return _Ring(row, state.rings[row, OFFSET], state.rings[row, MASK])


@step
def _packet_at(pool: NDArray[Any], ring: _Ring, position: int | np.int64) -> Any:
    return pool[_unsigned(ring.offset + (position & ring.mask))]


@_inlined
def _time_at_s(state: State, ring: _Ring, position: int) -> float:
    """Returns the time of the packet at a position, or infinity if the ring ends before it."""
    return _packet_at(state.pool, ring, position).time_s if position < state.rings[ring.row, TAIL] else np.inf


@_inlined
def _is_full(state: State, row: np.uint64) -> bool:
    return bool(state.rings[row, TAIL] - state.rings[row, HEAD] > state.rings[row, MASK])


@_inlined
def _push(state: State, row: np.uint64) -> Any:
    """Appends a packet to a ring, and returns it for the caller to fill in."""
    tail = state.rings[row, TAIL]
    packet = _packet_at(state.pool, _ring_at(state, row), tail)
    state.rings[row, TAIL] = tail + 1
    return packet


# A link's queue


@_inlined
def _queue_of(state: State, link: int) -> _Ring:
    return _ring_at(state, _unsigned(state.counts[link, QUEUE]))


@_inlined
def _length_matters(
    state: State, queue: _Ring, head: int, tail: int, now_s: float, low: np.int64, high: np.int64
) -> bool:
    """Returns whether the queue at `now_s` may be shorter than `low`, or as long as `high`, or may fill its ring.

    Packets from `head` to `tail` may have departed. They are in order of departure, so the queue holds at least n
    packets exactly if the nth newest is still there.
    """
    if tail - head > queue.mask or high == 0:
        return True
    if _packet_at(state.pool, queue, tail - high).time_s > now_s and tail - head >= high:
        return True
    return bool(low > 0 and _packet_at(state.pool, queue, tail - low).time_s <= now_s)


@_inlined
def _departed_by(state: State, queue: _Ring, head: int, tail: int, now_s: float) -> tuple[int, int]:
    """Returns the position after the packets that have departed by `now_s`, and how many of them go on."""
    going_on = 0
    while head < tail and _packet_at(state.pool, queue, head).time_s <= now_s:
        going_on += _packet_at(state.pool, queue, head).tag
        head += 1
    return head, going_on


@step
def _remove_departed(state: State, link: int, now_s: float) -> int:
    """Removes and counts the packets that have departed by `now_s`, and returns the queue's length."""
    queue = _queue_of(state, link)
    first_head, tail = state.rings[queue.row, HEAD], state.rings[queue.row, TAIL]
    head, going_on = _departed_by(state, queue, first_head, tail, now_s)
    state.rings[queue.row, HEAD] = head
    state.counts[link, DELIVERED] += head - first_head - going_on
    state.counts[link, FORWARDED] += going_on
    return int(tail - head)


# Random draws


@_inlined
def _draw_work(state: State, link: int) -> float:
    """Draws, stores and returns the link's next exponential service time, as a multiple of the mean."""
    state.link_seeds[link, SERVICE_SEED], draw = uniform(state.link_seeds[link, SERVICE_SEED])
    work = state.links[link, NEXT_WORK] = float(-np.log(draw))
    return work


@_inlined
def _draw_is_lost(state: State, link: int) -> bool:
    """Draws whether an arriving packet is lost at random, and counts it in RANDOM_DROPS if it is."""
    state.link_seeds[link, LOSS_SEED], draw = uniform(state.link_seeds[link, LOSS_SEED])
    is_lost = bool(draw < state.links[link, LOSS])
    state.counts[link, RANDOM_DROPS] += is_lost
    return is_lost


@_inlined
def _draw_goes_on(state: State, link: int, hop: np.uint64) -> bool:
    """Draws whether a packet goes on to its next hop, in a stream of which only a share does."""
    state.link_seeds[link, ONWARD_SEED], draw = uniform(state.link_seeds[link, ONWARD_SEED])
    return bool(draw < state.onward_shares[hop])

"""The compiled core of the `packet` model: finite FIFO queues, fed by sources and by each other.

In a FIFO queue a packet's departure is known when it arrives, so there is no event list. Each link merges its inputs,
which are each in time order, and appends departures to the rings of the links after it. A link may run ahead only as
far as its upstream links can still surprise it. All state is in a few arrays, whose columns are named here.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np
from numba import njit
from numpy.typing import NDArray

# links: the time reached, settings, the last packet's departure and onward arrival, and the next service time;
# then the time that admitted packets spend in the queue, and its extremes since they were last reset
AT, CAPACITY, DELAY, BUFFER, LAST_DEPARTURE, LAST_ONWARD, NEXT_WORK, WAITED, HIGHEST, LOWEST = range(10)
# counts: wiring (its queue's ring, and its rows of `inputs`), then packets since the start
QUEUE, FIRST_INPUT, END_INPUT, FIXED, OFFERED, DROPPED, STEERED, ENTERED, DELIVERED, FORWARDED = range(10)
# inputs: a source has a hop and no ring; a ring from a link of this process has that link as upstream
RING, HOP, UPSTREAM, LAW = range(4)
POISSON, PACED, FIRST_TABLE = range(3)  # the laws of a source's gaps
# timers, one for each input: its next packet; for a source, its rate, and its next gap while that rate is 0
NEXT, RATE, WORK_LEFT = range(3)
# hops, one for each link of each stream: the ring that its packets go on to, and whether a controller steers them
ONWARD_RING, IS_STEERED = range(2)
# rings: slices of the pool, whose sizes are powers of two
OFFSET, MASK, HEAD, TAIL = range(4)

NONE = -1

_place = np.uint64
_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compiles a function that makes no array, without reference counts: they cost more than a slow link's packets."""
    options: dict[str, Any] = {"cache": True, "nogil": True, "error_model": "numpy", "forceinline": True, "_nrt": False}
    return cast(_Function, njit(function, **options))


class State(NamedTuple):
    order: NDArray[np.int64]  # the links to advance, upstream ones first as far as cycles allow
    links: NDArray[np.float64]
    counts: NDArray[np.int64]
    link_seeds: NDArray[np.uint64]  # for service times, and for which packets go on
    inputs: NDArray[np.int64]
    timers: NDArray[np.float64]
    input_seeds: NDArray[np.uint64]
    hops: NDArray[np.int64]
    onward: NDArray[np.float64]  # for each hop, the share of its packets that go on
    rings: NDArray[np.int64]
    times: NDArray[np.float64]  # the pool
    tags: NDArray[np.int32]  # a packet's next hop; in a queue, whether it goes on
    tables: NDArray[np.float64]  # for each further law, its cumulative chances, and its gaps over their mean
    feeding: NDArray[np.uint64]  # room to work in, for the inputs of one link


@njit(inline="always")
def uniform(seed: np.uint64) -> tuple[np.uint64, float]:
    """SplitMix64 (Steele, Lea and Flood): the next seed, and a number in (0, 1)."""
    seed += np.uint64(0x9E3779B97F4A7C15)
    mixed = (seed ^ (seed >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return seed, float(np.int64((mixed ^ (mixed >> np.uint64(31))) >> np.uint64(12)) + 0.5) * 2.0**-52


@kernel
def set_rate(timers: NDArray[np.float64], source: int, rate_pps: float, now: float) -> None:
    """The gap under way is stretched, not drawn anew: right for paced sources, and it keeps random numbers common."""
    if timers[source, RATE] > 0:
        timers[source, WORK_LEFT] = (timers[source, NEXT] - now) * timers[source, RATE]
    timers[source, RATE] = rate_pps
    timers[source, NEXT] = now + timers[source, WORK_LEFT] / rate_pps if rate_pps > 0 else np.inf


@kernel
def advance(  # the arrays of a State, one by one: numba takes them several times faster than as a tuple
    order: NDArray[np.int64],
    links: NDArray[np.float64],
    counts: NDArray[np.int64],
    link_seeds: NDArray[np.uint64],
    inputs: NDArray[np.int64],
    timers: NDArray[np.float64],
    input_seeds: NDArray[np.uint64],
    hops: NDArray[np.int64],
    onward: NDArray[np.float64],
    rings: NDArray[np.int64],
    times: NDArray[np.float64],
    tags: NDArray[np.int32],
    tables: NDArray[np.float64],
    feeding: NDArray[np.uint64],
    to_s: float,
) -> int:
    """Takes every link to `to_s`. If a ring is full it returns that ring, to be enlarged before the next call."""
    quiet_s = 0.0  # no packet arrives anywhere before this
    while True:
        behind = False
        for link in order:
            first, end, queue = counts[link, FIRST_INPUT], counts[link, END_INPUT], counts[link, QUEUE]
            until_s = to_s
            for row in range(_place(first), _place(end)):
                ring, upstream = inputs[row, RING], inputs[row, UPSTREAM]
                if ring != NONE:
                    head = rings[ring, HEAD]
                    waiting = head < rings[ring, TAIL]
                    timers[row, NEXT] = times[rings[ring, OFFSET] + (head & rings[ring, MASK])] if waiting else np.inf
                    if upstream != NONE and links[upstream, AT] < to_s:
                        free_s = max(links[upstream, AT], links[upstream, LAST_DEPARTURE])
                        gap_s = links[upstream, NEXT_WORK] / links[upstream, CAPACITY] + links[upstream, DELAY]
                        until_s = min(until_s, max(free_s + gap_s, quiet_s))
            until_s = max(until_s, links[link, AT])
            # The link's state is held in locals, and places are unsigned: else each use is a load, or a check of sign.
            queue_offset, queue_mask = rings[queue, OFFSET], rings[queue, MASK]
            head, tail, full = rings[queue, HEAD], rings[queue, TAIL], NONE
            capacity_pps, delay_s, buffer = links[link, CAPACITY], links[link, DELAY], np.int64(links[link, BUFFER])
            departure_s, onward_s, waited_s = links[link, LAST_DEPARTURE], links[link, LAST_ONWARD], links[link, WAITED]
            service_s, fixed = links[link, NEXT_WORK] / capacity_pps, counts[link, FIXED]
            highest, lowest = np.int64(links[link, HIGHEST]), np.int64(links[link, LOWEST])
            first_head, first_tail, dropped, steered, entered, forwarded = head, tail, 0, 0, 0, 0
            busy = 0  # how many inputs have a packet in time. If none has, any one shows that.
            for n in range(first, end):
                feeding[busy] = n
                busy += timers[n, NEXT] <= until_s
            while True:
                row, arrival_s = feeding[0], timers[feeding[0], NEXT]
                for n in range(1, busy):
                    other = feeding[_place(n)]
                    sooner = timers[other, NEXT] < arrival_s
                    row, arrival_s = (other if sooner else row), min(arrival_s, timers[other, NEXT])
                # Taking departures off one by one is a branch that cannot be predicted. So it waits until the queue's
                # length matters: near a new extreme, a full buffer or a full ring, and at the end.
                now_s, near = min(arrival_s, until_s), min(highest, buffer)
                if (
                    (arrival_s > until_s)
                    | (tail - head > queue_mask)
                    | (near == 0)
                    | ((tail - head >= near) & (times[_place(queue_offset + ((tail - near) & queue_mask))] > now_s))
                    | ((lowest > 0) & (times[_place(queue_offset + ((tail - lowest) & queue_mask))] <= now_s))
                ):
                    while head < tail and times[_place(queue_offset + (head & queue_mask))] <= now_s:
                        forwarded += tags[_place(queue_offset + (head & queue_mask))]
                        head += 1
                    lowest, length = min(lowest, tail - head), tail - head
                    if arrival_s > until_s:
                        break
                else:
                    length = -1  # under both the buffer and the highest so far

                ring = inputs[row, RING]
                if ring == NONE:
                    hop = _place(inputs[row, HOP])
                else:
                    feed = _place(ring)
                    hop = _place(tags[_place(rings[feed, OFFSET] + (rings[feed, HEAD] & rings[feed, MASK]))])
                goes_on, out = hops[hop, ONWARD_RING] != NONE, _place(hops[hop, ONWARD_RING])
                if tail - head > queue_mask:
                    full = queue
                    break
                if goes_on and rings[out, TAIL] - rings[out, HEAD] > rings[out, MASK]:
                    full = hops[hop, ONWARD_RING]
                    break

                if ring == NONE:
                    gap, law = 1.0, inputs[row, LAW]
                    if law != PACED:
                        input_seeds[row], draw = uniform(input_seeds[row])
                        if law == POISSON:
                            gap = -np.log(draw)
                        else:
                            place = 0
                            while tables[law - FIRST_TABLE, 0, place] < draw:
                                place += 1
                            gap = tables[law - FIRST_TABLE, 1, place]
                    timers[row, NEXT] = arrival_s + gap / timers[row, RATE]
                    entered += 1
                else:
                    feed = _place(ring)
                    following = rings[feed, HEAD] = rings[feed, HEAD] + 1
                    following_s = times[_place(rings[feed, OFFSET] + (following & rings[feed, MASK]))]
                    timers[row, NEXT] = following_s if following < rings[feed, TAIL] else np.inf
                steered += hops[hop, IS_STEERED]
                if length >= buffer:
                    dropped += 1
                    continue

                departure_s = max(arrival_s, departure_s) + service_s
                waited_s += departure_s - arrival_s
                highest = max(highest, length + 1)
                if not fixed:
                    link_seeds[link, 0], draw = uniform(link_seeds[link, 0])
                    links[link, NEXT_WORK] = -np.log(draw)
                    service_s = links[link, NEXT_WORK] / capacity_pps
                if onward[hop] < 1 and goes_on:
                    link_seeds[link, 1], draw = uniform(link_seeds[link, 1])
                    goes_on = draw < onward[hop]
                slot = _place(queue_offset + (tail & queue_mask))
                times[slot], tags[slot] = departure_s, goes_on
                tail += 1
                if goes_on:  # when a delay shrinks, later packets still do not overtake
                    onward_s = max(departure_s + delay_s, onward_s)
                    slot = _place(rings[out, OFFSET] + (rings[out, TAIL] & rings[out, MASK]))
                    times[slot], tags[slot] = onward_s, np.int64(hop) + 1
                    rings[out, TAIL] += 1

            rings[queue, HEAD], rings[queue, TAIL] = head, tail
            links[link, LAST_DEPARTURE], links[link, LAST_ONWARD], links[link, WAITED] = departure_s, onward_s, waited_s
            links[link, HIGHEST], links[link, LOWEST] = highest, lowest
            counts[link, OFFERED] += tail - first_tail + dropped
            counts[link, DROPPED] += dropped
            counts[link, STEERED] += steered
            counts[link, ENTERED] += entered
            counts[link, DELIVERED] += head - first_head - forwarded
            counts[link, FORWARDED] += forwarded
            if full != NONE:
                return int(full)
            links[link, AT] = until_s
            behind |= until_s < to_s
        if not behind:
            return NONE

        # A cycle of idle links with no delay would creep forward by one service time a pass.
        quiet_s = np.inf
        for row in range(_place(len(inputs))):
            ring = inputs[row, RING]
            if ring == NONE:
                quiet_s = min(quiet_s, timers[row, NEXT])
            elif rings[ring, HEAD] < rings[ring, TAIL]:
                quiet_s = min(quiet_s, times[rings[ring, OFFSET] + (rings[ring, HEAD] & rings[ring, MASK])])

"""Makes room in the pool that holds the rings' packets, up to the limit of `MAX_HELD_PACKETS`.

The pool is the beginning of a larger array. A ring that is new or grows takes its place from the spare rest. When that
is used up, all rings are packed into a new pool, which again has room to spare. So the copying stays in proportion to
the packets, however many rings grow.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from netloop.emulator.links.interface import MAX_HELD_PACKETS
from netloop.emulator.links.packet.fifo import kernel as k
from netloop.emulator.links.packet.growing import appended, with_spare_rows
from netloop.topologies.errors import RunError

_INITIAL_RING_SIZE = 64
_SPARE_SHARE = 0.25  # of what the rings of a new pool take
_REMEDY = 'Lower the buffers, the delays or the traffic, or set traffic.model = "flow"'


class TooManyPacketsError(RunError):
    """The links hold more packets than they may, or than there is memory for. `ring` is the one that holds most."""

    def __init__(self, problem: str, ring: int) -> None:
        super().__init__(f"{problem}. {_REMEDY}")
        self.problem = problem
        self.ring = ring

    def at(self, link: str) -> RunError:
        """Returns the same error with the name of that ring's link."""
        return RunError(f"{self.problem}, and {link} holds the most. {_REMEDY}")


def check_held_packets(state: k.State) -> None:
    """Raises TooManyPacketsError if the links hold more than `MAX_HELD_PACKETS`."""
    if len(state.pool) <= MAX_HELD_PACKETS:
        return
    lengths = _lengths(state.rings)
    queued = lengths[state.counts[state.order, k.QUEUE]].sum()
    # A queued packet that will go on is in the next ring already, so adding the two kinds would count it twice.
    if max(queued, lengths.sum() - queued) > MAX_HELD_PACKETS:
        problem = f"more than the limit of {MAX_HELD_PACKETS:,} packets are queued or in flight"
        raise TooManyPacketsError(problem, int(lengths.argmax()))


def with_new_rings(state: k.State, count: int) -> k.State:
    """Returns the state with this many more rings. The state that was passed in must not be used again."""
    end = len(state.pool)
    rings = np.zeros((count, 4), np.int64)
    rings[:, k.OFFSET], rings[:, k.MASK] = end + _INITIAL_RING_SIZE * np.arange(count), _INITIAL_RING_SIZE - 1
    state = state._replace(rings=appended(state.rings, rings))
    whole, new_end = with_spare_rows(state.pool), end + count * _INITIAL_RING_SIZE
    if new_end <= len(whole):
        return state._replace(pool=whole[:new_end])
    return _packed(state, state.rings[:, k.MASK] + 1)


def enlarged(state: k.State, ring: int) -> k.State:
    """Returns the state with one ring made larger. The state that was passed in must not be used again.

    Raises TooManyPacketsError if the links hold too many packets for that.
    """
    check_held_packets(state)
    whole, end = with_spare_rows(state.pool), len(state.pool)
    is_large = 4 * end > MAX_HELD_PACKETS  # then memory matters more than the time that growing takes
    size = int(state.rings[ring, k.MASK] + 1) * (2 if is_large else 4)
    if end + size <= len(whole):
        _copy_packets(state, ring, whole, end, size)
        state.rings[ring, k.OFFSET], state.rings[ring, k.MASK] = end, size - 1
        return state._replace(pool=whole[: end + size])

    sizes = state.rings[:, k.MASK] + 1
    if is_large:  # rings that have emptied give their room back
        needed = 2 ** np.ceil(np.log2(np.maximum(_lengths(state.rings) + 1, _INITIAL_RING_SIZE))).astype(np.int64)
        sizes = np.minimum(sizes, needed)
    sizes[ring] = size
    return _packed(state, sizes)


def occupied_slots(state: k.State, ring: int) -> NDArray[np.int64]:
    """Returns the indices in the pool of a ring's packets, oldest first."""
    return slots_between(state, ring, state.rings[ring, k.HEAD], state.rings[ring, k.TAIL])


def slots_between(state: k.State, ring: int, start: int, end: int) -> NDArray[np.int64]:
    """Returns the indices in the pool of a ring's positions from `start` up to `end`."""
    slots: NDArray[np.int64] = state.rings[ring, k.OFFSET] + (np.arange(start, end) & state.rings[ring, k.MASK])
    return slots


def _lengths(rings: NDArray[np.int64]) -> NDArray[np.int64]:
    return rings[:, k.TAIL] - rings[:, k.HEAD]


def _packed(state: k.State, sizes: NDArray[np.int64]) -> k.State:
    """Returns the state with a new pool, in which the rings have these sizes and follow each other."""
    end = int(sizes.sum())
    try:
        whole = np.zeros(int(end * (1 + _SPARE_SHARE)), k.PACKET)
    except MemoryError:
        problem = "there is no memory for more packets to be queued or in flight"
        raise TooManyPacketsError(problem, int(_lengths(state.rings).argmax())) from None
    offsets = np.cumsum(sizes) - sizes
    for ring in np.flatnonzero(_lengths(state.rings)).tolist():
        _copy_packets(state, ring, whole, int(offsets[ring]), int(sizes[ring]))
    state.rings[:, k.OFFSET], state.rings[:, k.MASK] = offsets, sizes - 1
    return state._replace(pool=whole[:end])


def _copy_packets(state: k.State, ring: int, pool: NDArray[Any], offset: int, size: int) -> None:
    """Copies a ring's packets to its new place. It does so in pieces, each of which ends where either place wraps."""
    old_offset, old_mask, position, tail = state.rings[ring].tolist()
    while position < tail:
        old_index, index = position & old_mask, position & (size - 1)
        count = min(tail - position, old_mask + 1 - old_index, size - index)
        pool[offset + index :][:count] = state.pool[old_offset + old_index :][:count]
        position += count

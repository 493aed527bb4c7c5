"""Translates between the numbers that one process gives its hops and those by which packets cross the bus.

Every process is told of the scenario's paths and the cross traffic in the same order, so it can count their hops alike,
although it opens only those that pass its nodes. Those counts are the *shared* numbers. A path that an agent adds is
known only to the processes that its packets reach, and at different times. So a batch lists the added paths that its
packets are on, and numbers their hops −1, −2 and so on.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from netloop.emulator.links.packet.growing import appended
from netloop.topologies.network import Path

AddedPath = tuple[str, Path]  # a demand's name, and the path
Hops = NDArray[np.int32]


class HopNumbers:
    """The hop numbers of one process. Tell it of every stream, in the order in which they are opened."""

    def __init__(self) -> None:
        self._shared_count = 0
        self._shared_of_local: Hops = np.zeros(0, np.int32)  # −1 for a hop of an added path
        self._shared: Hops = np.zeros(0, np.int32)  # the shared numbers that this process has, in order
        self._local_of_shared: Hops = np.zeros(0, np.int32)  # its own number for each of those
        self._added_of_local: dict[int, AddedPath] = {}
        self._locals_of_added: dict[AddedPath, range] = {}

    def add_shared(self, hop_count: int) -> range:
        """Numbers the hops of a stream that every process is told of, and returns this process's numbers for them."""
        shared = np.arange(self._shared_count, self._shared_count + hop_count)
        hops = self._add_local(shared)
        self._shared = appended(self._shared, shared)
        self._local_of_shared = appended(self._local_of_shared, hops)
        self._shared_count += hop_count
        return hops

    def skip_shared(self, hop_count: int) -> None:
        """Counts the hops of such a stream that this process does not open."""
        self._shared_count += hop_count

    def number_added_path(self, added: AddedPath, hop_count: int) -> range:
        """Numbers the hops of an added path, and returns this process's numbers for them."""
        hops = self._locals_of_added[added] = self._add_local(np.full(hop_count, -1))
        self._added_of_local |= dict.fromkeys(hops, added)
        return hops

    def __contains__(self, added: AddedPath) -> bool:
        return added in self._locals_of_added

    def for_bus(self, hops: Hops) -> tuple[Hops, tuple[AddedPath, ...]]:
        """Returns the numbers with which packets at these hops are sent, and the added paths that they refer to."""
        numbers = self._shared_of_local[hops]
        if not self._locals_of_added:
            return numbers, ()
        is_added = numbers < 0
        distinct, positions = np.unique(hops[is_added], return_inverse=True)
        listed = tuple(dict.fromkeys(self._added_of_local[hop] for hop in distinct.tolist()))
        of_listed = {hop: -1 - index for index, hop in enumerate(self._hops_of(listed))}
        numbers[is_added] = np.array([of_listed[hop] for hop in distinct.tolist()], np.int32)[positions]
        return numbers, listed

    def from_bus(self, numbers: Hops, listed: Sequence[AddedPath]) -> Hops:
        """Undoes another process's `for_bus`. The listed paths must be open. Raises IndexError for a bad number."""
        if not listed:
            return self._from_shared(numbers)
        hops, is_added = np.empty_like(numbers), numbers < 0
        hops[is_added] = np.array(self._hops_of(listed))[-1 - numbers[is_added]]
        hops[~is_added] = self._from_shared(numbers[~is_added])
        return hops

    def _add_local(self, shared: NDArray[np.int64]) -> range:
        first = len(self._shared_of_local)
        self._shared_of_local = appended(self._shared_of_local, shared)
        return range(first, len(self._shared_of_local))

    def _from_shared(self, numbers: Hops) -> Hops:
        positions = self._shared.searchsorted(numbers)
        if (self._shared[positions] != numbers).any():
            raise IndexError("not a hop of this process")
        return self._local_of_shared[positions]

    def _hops_of(self, listed: Sequence[AddedPath]) -> list[int]:
        return [hop for added in listed for hop in self._locals_of_added[added]]

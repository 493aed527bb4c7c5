"""The incidence of paths and links, as a sparse matrix that converts between values by path and values by link."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from netloop.emulator.records import Floats
from netloop.topologies.network import Network

Indices = NDArray[np.intp]
Mask = NDArray[np.bool]
_Number = TypeVar("_Number", np.intp, np.float64)

# A network is *large* if it has more than both of these. The exact solvers could then take many minutes.
LARGE_LINKS = 6000
LARGE_HOPS = 50_000

_HOPS_AT_ONCE = 2**16  # a table is worked on in parts that fit the processor's cache


def ranges(starts: Indices, counts: Indices) -> Indices:
    """Returns `counts[0]` consecutive numbers from `starts[0]`, followed by `counts[1]` from `starts[1]`, and so on."""
    ends = np.cumsum(counts)
    return np.asarray(np.repeat(starts - ends + counts, counts) + np.arange(counts.sum()))


def distinct(values: NDArray[_Number]) -> NDArray[_Number]:
    """Returns the different values in rising order. `np.unique` would import `numpy.ma`, which takes 15 ms."""
    ordered = np.sort(values)
    return np.concatenate([ordered[:1], ordered[1:][ordered[1:] != ordered[:-1]]])


@dataclass(frozen=True)
class PathMatrix:
    """Which links each path crosses. Paths are numbered consecutively through all demands, in order.

    `on_links`, `along_paths` and `sum_by_demand` also take a table with several rows, such as one for each sample.

    Attributes:
        hop_paths: The path of each hop. A hop is one link of one path, and hops are sorted by path.
        hop_links: The link of each hop.
        first_paths: The number of each demand's first path, followed by the total number of paths.
        link_count: The number of links in the network.
        hop_shares: The share of its path's traffic that reaches each hop, by which `on_links` and `along_paths` weigh
            that hop. It is None if all of it does.
    """

    hop_paths: Indices
    hop_links: Indices
    first_paths: Indices
    link_count: int
    hop_shares: Floats | None = None

    @classmethod
    def of(cls, network: Network) -> Self:
        """Returns the matrix of the paths of all the network's demands."""
        paths = [links for paths in network.path_links.values() for links in paths]
        return cls(
            hop_paths=np.repeat(np.arange(len(paths)), [len(path) for path in paths]) if paths else np.arange(0),
            hop_links=np.array([link for path in paths for link in path], np.intp),
            first_paths=np.cumsum([0, *map(len, network.paths.values())]),
            link_count=len(network.links),
        )

    def with_loss(self, loss: Floats) -> Self:
        """Returns the matrix in which each link loses a fixed share of its traffic, which must be below 1."""
        if not loss.any():
            return replace(self, hop_shares=None)
        logarithms = np.log1p(-loss[self.hop_links])
        before = np.cumsum(logarithms) - logarithms
        return replace(self, hop_shares=np.exp(before - before[self.first_hops[self.hop_paths]]))

    def with_demands(self, paths: Sequence[Indices]) -> Self:
        """Returns the matrix with one more demand for each of these paths, which hold link numbers."""
        if not paths:
            return self
        numbers = self.path_count + np.arange(len(paths))
        return type(self)(
            hop_paths=np.append(self.hop_paths, np.repeat(numbers, [len(path) for path in paths])),
            hop_links=np.concatenate([self.hop_links, *paths]),
            first_paths=np.append(self.first_paths, numbers + 1),
            link_count=self.link_count,
        )

    def with_hops(self, paths: Indices, links: Indices, share: float) -> Self:
        """Returns the matrix in which each of these paths also puts a share of its traffic on its entry of `links`."""
        places = np.append(self.hop_paths, paths) * self.link_count + np.append(self.hop_links, links)
        shares = np.append(self.weighted(np.ones(len(self.hop_links))), np.full(len(links), share))
        unique_places, hops = np.unique(places, return_inverse=True)  # a path may already cross such a link
        hop_paths, hop_links = np.divmod(unique_places, self.link_count)
        return replace(
            self, hop_paths=hop_paths, hop_links=hop_links, hop_shares=np.bincount(hops, shares).astype(float)
        )

    def weighted(self, by_hop: Floats, hops: Indices | slice = slice(None)) -> Floats:
        """Returns values of these hops, each multiplied by the share of its path's traffic that reaches it."""
        return by_hop if self.hop_shares is None else by_hop * self.hop_shares[hops]

    @property
    def path_count(self) -> int:
        """The number of paths of all demands."""
        return int(self.first_paths[-1])

    @property
    def is_large(self) -> bool:
        """Whether there are too many links and hops for solvers that factorise this matrix."""
        return self.link_count > LARGE_LINKS and len(self.hop_links) > LARGE_HOPS

    @cached_property
    def first_hops(self) -> Indices:
        """The number of each path's first hop, followed by the total number of hops."""
        return np.searchsorted(self.hop_paths, np.arange(self.path_count + 1))

    @cached_property
    def path_demands(self) -> Indices:
        """The demand of each path. Indexing with it turns values by demand into values by path."""
        return np.repeat(np.arange(len(self.paths_per_demand)), self.paths_per_demand)

    @cached_property
    def is_first_path(self) -> Mask:
        """Which paths are the first of their demand."""
        return self.on_first_paths(np.ones(len(self.paths_per_demand))) > 0

    @cached_property
    def paths_per_demand(self) -> Indices:
        """How many paths each demand has."""
        return np.diff(self.first_paths)

    def on_links(self, by_path: Floats) -> Floats:
        """Returns, for each link, the sum over the paths that cross it. So rates on paths become traffic on links."""
        if by_path.ndim > 1:
            return np.array([self.on_links(row) for row in by_path]).reshape(-1, self.link_count)
        return np.bincount(self.hop_links, self.weighted(by_path[self.hop_paths]), self.link_count).astype(float)

    def along_paths(self, by_link: Floats) -> Floats:
        """Returns, for each path, the sum over its links. So slopes of links become lengths of paths."""
        if by_link.ndim > 1:
            rows_at_once = max(_HOPS_AT_ONCE // max(len(self.hop_links), 1), 1)
            parts = np.split(by_link, range(rows_at_once, len(by_link), rows_at_once))
            return np.concatenate([self._along_paths(part) for part in parts])
        return self._along_paths(by_link)

    def _along_paths(self, by_link: Floats) -> Floats:
        return np.add.reduceat(self.weighted(by_link.take(self.hop_links, axis=-1)), self.first_hops[:-1], axis=-1)

    def sum_by_demand(self, by_path: Floats) -> Floats:
        """Returns, for each demand, the sum over its paths."""
        return np.add.reduceat(by_path, self.first_paths[:-1], axis=-1)

    def min_by_demand(self, by_path: Floats) -> Floats:
        """Returns, for each demand, the minimum over its paths."""
        return np.minimum.reduceat(by_path, self.first_paths[:-1])

    def on_first_paths(self, demands: Floats) -> Floats:
        """Returns the rate on each path when every demand is wholly on its first path."""
        rates = np.zeros(self.path_count)
        rates[self.first_paths[:-1]] = demands
        return rates

    def with_totals(self, weights: Floats, demands: Floats) -> Floats:
        """Returns rates that split each demand as its paths' weights do. With no weight, it takes its first path."""
        totals = self.sum_by_demand(weights)[self.path_demands]
        shares = np.where(totals > 0, weights / np.where(totals > 0, totals, 1), self.is_first_path)
        return np.asarray(shares * demands[self.path_demands])

    def free_paths(self, demands: Floats) -> Mask:
        """Returns which paths have a rate that can be chosen: those of a demand with traffic and with several paths."""
        sizes = self.paths_per_demand
        return np.repeat((sizes > 1) & (demands > 0), sizes)

    def blocks(self, free: Mask) -> Iterator[tuple[slice, Indices, Floats]]:
        """Yields a dense part of the matrix for each demand whose paths are free.

        A block is the demand's paths, the links that some but not all of them cross, and a matrix with a row for each
        of those paths and a column for each of those links. The demand's split has no effect on any other link.
        """
        first_hops = self.first_hops[self.first_paths]
        for demand in np.flatnonzero(free[self.first_paths[:-1]]):
            paths = slice(*self.first_paths[demand : demand + 2])
            hops = slice(*first_hops[demand : demand + 2])
            links, columns = np.unique(self.hop_links[hops], return_inverse=True)
            incidence = np.zeros((paths.stop - paths.start, len(links)))
            incidence[self.hop_paths[hops] - paths.start, columns] = 1
            unshared = ~incidence.all(axis=0)
            yield paths, links[unshared], incidence[:, unshared]

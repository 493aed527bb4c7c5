"""The network as its nodes are configured with it: directed links, overlay nodes and each demand's paths."""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

Ends = tuple[str, str]
Path = tuple[str, ...]


def label(nodes: Sequence[str]) -> str:
    """`a→b→c`. Different node lists never share a label."""
    return "→".join(json.dumps(node, ensure_ascii=False) if "→" in node or '"' in node else node for node in nodes)


@dataclass(frozen=True)
class Link:
    source: str
    target: str
    capacity_bps: float
    delay_s: float
    buffer: int
    up: bool = True

    @property
    def ends(self) -> Ends:
        return self.source, self.target


@dataclass(frozen=True)
class Network:
    """What every node may know. It holds no rates and no events."""

    nodes: tuple[str, ...]
    links: tuple[Link, ...]
    overlay: tuple[str, ...]
    paths: Mapping[str, tuple[Path, ...]]  # by demand name
    packet_bits: float

    @cached_property
    def link_numbers(self) -> Mapping[Ends, int]:
        return {link.ends: number for number, link in enumerate(self.links)}

    @cached_property
    def path_links(self) -> Mapping[str, tuple[tuple[int, ...], ...]]:
        return {demand: tuple(map(self.links_of, paths)) for demand, paths in self.paths.items()}

    def bottleneck(self, demand: str) -> int:
        """The slowest link of its first path."""
        return min(self.path_links[demand][0], key=lambda link: self.links[link].capacity_bps)

    def links_of(self, path: Sequence[str]) -> tuple[int, ...]:
        return tuple(map(self.link_numbers.__getitem__, pairwise(path)))


@dataclass(frozen=True, order=True)
class Route:
    hops: int
    delay_s: float
    origin: str


Frontier = dict[str, tuple[float, str]]


class ControlRoutes:
    """The routes of control messages: fewest hops, then least delay, over links that are up.

    A one-way link carries them both ways. This is not networkx because node processes use it.
    """

    def __init__(self, links: Iterable[Link]) -> None:
        by_ends = {link.ends: link for link in links}
        self._neighbours: dict[str, list[tuple[str, float]]] = {}
        for (source, target), link in by_ends.items():
            if link.up:
                self._neighbours.setdefault(source, []).append((target, link.delay_s))
                if (target, source) not in by_ends:
                    self._neighbours.setdefault(target, []).append((source, link.delay_s))

    def from_nearest(self, *origins: str) -> dict[str, Route]:
        """For each node that can be reached, its route from the nearest origin. Names break ties."""
        frontiers = enumerate(self.outwards(*origins))
        return {node: Route(hops, *frontier[node]) for hops, frontier in frontiers for node in frontier}

    def outwards(self, *origins: str) -> Iterator[Frontier]:
        """The nodes at 0 hops, then at 1 and so on, each with its delay and origin. So a search can stop early."""
        frontier, reached = {origin: (0.0, origin) for origin in origins}, set[str]()
        while frontier:
            yield frontier
            reached.update(frontier)
            inner, frontier = frontier, {}
            for node, (delay_s, origin) in inner.items():
                for neighbour, link_s in self._neighbours.get(node, ()):
                    if neighbour not in reached:
                        route = delay_s + link_s, origin
                        if neighbour not in frontier or route < frontier[neighbour]:
                            frontier[neighbour] = route

"""The network that nodes are configured with, and the routes that control messages take across it."""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

Ends = tuple[str, str]
"""The source node and the target node of a directed link, or of a demand."""

Path = tuple[str, ...]
"""The nodes of a path, in order from its source to its target."""


def label(nodes: Sequence[str]) -> str:
    """Returns the name of a link, path or demand, such as `a→b→c`.

    A node whose name contains an arrow or a quote is put in quotes, so different lists of nodes never share a label.
    """
    return "→".join(json.dumps(node, ensure_ascii=False) if "→" in node or '"' in node else node for node in nodes)


@dataclass(frozen=True)
class Link:
    """One direction of a link, which has its own queue. A two-way link in a scenario file becomes two of these."""

    source: str
    """The node that sends on the link."""
    target: str
    """The node that receives from the link."""
    capacity_bps: float
    """The link's speed, in bits a second."""
    delay_s: float
    """The one-way propagation delay, in seconds. It does not include queueing or transmission."""
    buffer: int
    """The number of packets that the link can hold, counting the one in service."""
    up: bool = True
    """Whether the link works. It is always True in `Network.links`, which events do not change."""

    @property
    def ends(self) -> Ends:
        """The pair `(source, target)`, which no other link of the network has."""
        return self.source, self.target


@dataclass(frozen=True)
class Network:
    """The nodes, links and paths of a scenario: the configuration that every node may know.

    It describes the network before any event, and never changes. It holds neither the demands' rates nor the events,
    so a controller has to measure those or learn them from messages.
    """

    nodes: tuple[str, ...]
    """The names of all nodes."""
    links: tuple[Link, ...]
    """All directed links. A link's number is its index here."""
    overlay: tuple[str, ...]
    """The overlay nodes: the ends of all demands, and then those that `topology.overlay` adds."""
    paths: Mapping[str, tuple[Path, ...]]
    """Each demand's paths, by the demand's name. A path is a tuple of nodes, and traffic starts on the first path."""
    packet_bits: float
    """The size of a packet in bits. Divide a rate in bit/s by it to get packets a second."""

    @cached_property
    def link_numbers(self) -> Mapping[Ends, int]:
        """Each link's index in `links`, by its `(source, target)`."""
        return {link.ends: number for number, link in enumerate(self.links)}

    @cached_property
    def path_links(self) -> Mapping[str, tuple[tuple[int, ...], ...]]:
        """The same as `paths`, but with each path as the numbers of its links."""
        return {demand: tuple(map(self.links_of, paths)) for demand, paths in self.paths.items()}

    def bottleneck(self, demand: str) -> int:
        """Returns the number of the slowest link on the demand's first path."""
        return min(self.path_links[demand][0], key=lambda link: self.links[link].capacity_bps)

    def links_of(self, path: Sequence[str]) -> tuple[int, ...]:
        """Returns the numbers of the links along a list of nodes. Raises KeyError if one of the links is missing."""
        return tuple(map(self.link_numbers.__getitem__, pairwise(path)))


@dataclass(frozen=True, order=True)
class Route:
    """The length of a control route, and the node that it starts at. A shorter route compares as less."""

    hops: int
    delay_s: float
    origin: str


Frontier = dict[str, tuple[float, str]]
"""The nodes that a search reaches in the same number of hops. Each maps to its route's delay in seconds and origin."""


class ControlRoutes:
    """Finds the routes of control messages: those with the fewest hops, then the least delay, over links that are up.

    A one-way link carries control messages both ways. The search is written out here because node processes use it,
    and they do not import networkx.
    """

    def __init__(self, links: Iterable[Link]) -> None:
        by_ends = {link.ends: link for link in links}
        self._neighbours: dict[str, list[tuple[str, float]]] = {}  # each with the delay of the link to it
        for (source, target), link in by_ends.items():
            if link.up:
                self._neighbours.setdefault(source, []).append((target, link.delay_s))
                if (target, source) not in by_ends:
                    self._neighbours.setdefault(target, []).append((source, link.delay_s))

    def from_nearest(self, *origins: str) -> dict[str, Route]:
        """Returns the route to each reachable node from its nearest origin. The origins' names break ties."""
        frontiers = enumerate(self.outwards(*origins))
        return {node: Route(hops, *frontier[node]) for hops, frontier in frontiers for node in frontier}

    def outwards(self, *origins: str) -> Iterator[Frontier]:
        """Searches breadth first, and yields the nodes at 0 hops, then those at 1 hop, and so on.

        The search advances only on demand, so a caller that has found its node can stop early.
        """
        frontier = {origin: (0.0, origin) for origin in origins}
        reached: set[str] = set()
        while frontier:
            yield frontier
            reached.update(frontier)
            next_frontier: Frontier = {}
            for node, (delay_s, origin) in frontier.items():
                for neighbour, link_delay_s in self._neighbours.get(node, ()):
                    if neighbour not in reached:
                        route = delay_s + link_delay_s, origin
                        if neighbour not in next_frontier or route < next_frontier[neighbour]:
                            next_frontier[neighbour] = route
            frontier = next_frontier

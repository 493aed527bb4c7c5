"""The routes that control messages take through the network."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache, partial

from netloop.topologies.network import Ends, Link, Path
from netloop.topologies.route_search import Neighbours, RouteSearch, frontiers_from

_MAX_CACHED_SEARCHES = 64
_MAX_KNOWN_ROUTES = 1_000_000
_NO_ROUTE = math.inf, math.inf


@dataclass(frozen=True, order=True)
class Route:
    """The length of a control route, and the node that it starts at. A shorter route compares as less."""

    hops: int
    delay_s: float
    origin: str


class ControlRoutes:
    """Finds the routes of control messages: those with the fewest hops, then the least delay, over links that are up.

    A one-way link carries control messages both ways. A route is found when it is first asked for, and then kept until
    `update` brings a change that can affect it.
    """

    def __init__(self, links: Iterable[Link]) -> None:
        self._known: dict[Ends, tuple[float, float]] = {}  # each route's hops and delay in seconds
        self._use(_hop_delays_s(links))

    def update(self, links: Iterable[Link]) -> None:
        """Makes the routes follow the links as they are now."""
        delays_s = _hop_delays_s(links)
        changed = [ends for ends, _ in delays_s.items() ^ self._hop_delays_s.items()]
        if changed:
            self._use(delays_s)
            self._forget_routes_near(changed)

    def neighbours(self, node: str) -> dict[str, float]:
        """Returns the nodes that a message from `node` can reach over one link, each with that link's delay."""
        return dict(self._outgoing.get(node, ()))

    def delay_s(self, source: str, target: str) -> float:
        """Returns the delay of the route between two nodes, or infinity if there is none."""
        if (source, target) not in self._known:
            if len(self._known) >= _MAX_KNOWN_ROUTES:
                self._known.clear()
            self._known[source, target] = self._search_from(source).length(target) or _NO_ROUTE
        return self._known[source, target][1]

    def path(self, source: str, target: str) -> Path:
        """Returns the nodes of the route between two nodes. The result is empty if there is no route."""
        return self._search_from(source).path(target)

    def from_nearest(self, *origins: str) -> dict[str, Route]:
        """Returns the route to each reachable node from its nearest origin. The origins' names break ties."""
        frontiers = enumerate(frontiers_from(self._outgoing, *origins))
        return {node: Route(hops, *frontier[node]) for hops, frontier in frontiers for node in frontier}

    def _use(self, hop_delays_s: dict[Ends, float]) -> None:
        self._hop_delays_s = hop_delays_s
        self._outgoing: dict[str, list[tuple[str, float]]] = {}
        self._incoming: dict[str, list[tuple[str, float]]] = {}
        for (source, target), delay_s in hop_delays_s.items():
            self._outgoing.setdefault(source, []).append((target, delay_s))
            self._incoming.setdefault(target, []).append((source, delay_s))
        self._search_from = lru_cache(_MAX_CACHED_SEARCHES)(partial(RouteSearch, self._outgoing, self._incoming))

    def _forget_routes_near(self, changed: list[Ends]) -> None:
        """Forgets each route that may have crossed one of these hops, or that one of them may now shorten.

        Either needs a way through a changed hop that has no more hops than the route.
        """
        before = _hop_counts(self._incoming, [source for source, _ in changed])
        after = _hop_counts(self._outgoing, [target for _, target in changed])
        self._known = {
            (source, target): (hops, delay_s)
            for (source, target), (hops, delay_s) in self._known.items()
            if hops < before.get(source, math.inf) + 1 + after.get(target, math.inf)
        }


def _hop_delays_s(links: Iterable[Link]) -> dict[Ends, float]:
    """Returns the delay of each hop that a control message can make, by the nodes that it leads from and to."""
    by_ends = {link.ends: link for link in links}
    delays_s = {}
    for (source, target), link in by_ends.items():
        if link.up:
            delays_s[source, target] = link.delay_s
            if (target, source) not in by_ends:
                delays_s[target, source] = link.delay_s
    return delays_s


def _hop_counts(neighbours: Neighbours, origins: list[str]) -> dict[str, int]:
    return {node: hops for hops, frontier in enumerate(frontiers_from(neighbours, *origins)) for node in frontier}

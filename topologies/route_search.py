"""Breadth-first searches for the route with the fewest hops, and then the least delay.

They are written out here because node processes use them, and those do not import networkx.
"""

from collections.abc import Container, Iterator, Mapping, Sequence

from netloop.topologies.network import Path

Neighbours = Mapping[str, Sequence[tuple[str, float]]]
"""For each node, its neighbours in one direction of travel. Each comes with the delay of the link, in seconds."""

Frontier = dict[str, tuple[float, str]]
"""The nodes that a search reaches in the same number of hops. Each maps to its route's delay in seconds and origin."""


def frontiers_from(neighbours: Neighbours, *origins: str) -> Iterator[Frontier]:
    """Yields the nodes at 0 hops from the nearest origin, then those at 1 hop, and so on.

    The search advances only on demand, so a caller that has found its node can stop early.
    """
    frontier = {origin: (0.0, origin) for origin in origins}
    reached: set[str] = set()
    while frontier:
        yield frontier
        reached.update(frontier)
        frontier = _one_hop_on(neighbours, frontier, reached)


def _one_hop_on(neighbours: Neighbours, frontier: Frontier, left_out: Container[str]) -> Frontier:
    further: Frontier = {}
    for node, (delay_s, origin) in frontier.items():
        for neighbour, link_delay_s in neighbours.get(node, ()):
            if neighbour not in left_out:
                route = delay_s + link_delay_s, origin
                if neighbour not in further or route < further[neighbour]:
                    further[neighbour] = route
    return further


class RouteSearch:
    """Finds routes from one origin, by searching from both ends until the two searches meet.

    For one target in a meshed network, that visits about the square root of the number of nodes. The search from the
    origin is kept, and goes on whenever it has done less work than those from the targets. So many targets together
    cost little more than one search of the whole network.
    """

    def __init__(self, outgoing: Neighbours, incoming: Neighbours, origin: str) -> None:
        self._outgoing = outgoing
        self._incoming = incoming
        self._search = frontiers_from(outgoing, origin)
        self._frontiers = [next(self._search)]
        self._hops = {origin: 0}  # to each node in those frontiers
        self._visited_for_targets = 0

    def length(self, target: str) -> tuple[int, float] | None:
        """Returns the hops and the delay in seconds of the route to `target`, or None if there is no route."""
        frontiers = self._frontiers_to(target)
        return (len(frontiers) - 1, frontiers[-1][target][0]) if frontiers else None

    def path(self, target: str) -> Path:
        """Returns the nodes of the route to `target`. The result is empty if there is no route."""
        frontiers = self._frontiers_to(target)
        if not frontiers:
            return ()
        backwards = [target]
        for hops in reversed(range(1, len(frontiers))):
            delay_s, _ = frontiers[hops][backwards[-1]]
            backwards.append(self._previous_node(backwards[-1], delay_s, frontiers[hops - 1]))
        return tuple(reversed(backwards))

    def _previous_node(self, node: str, delay_s: float, nearer: Frontier) -> str:
        """Returns the first node of `nearer` through which `node` is reached with this delay."""
        candidates = [
            neighbour
            for neighbour, link_delay_s in self._incoming[node]
            if neighbour in nearer and nearer[neighbour][0] + link_delay_s == delay_s
        ]
        if len(candidates) == 1:
            return candidates[0]
        return next(filter(candidates.__contains__, nearer))

    def _frontiers_to(self, target: str) -> list[Frontier]:
        """Returns a frontier for each hop from the origin to `target`, or none if there is no route.

        Those beyond the place where the searches met hold only the nodes that lead to `target`. Delays are still added
        up from the origin, so a route's delay does not depend on that place, even by rounding.
        """
        if target in self._hops:
            return self._frontiers[: self._hops[target] + 1]
        from_target = self._search_until_met(target)
        if not from_target:
            return []
        frontiers = list(self._frontiers)
        frontiers[-1] = _only(frontiers[-1], from_target.pop())
        self._visited_for_targets += len(self._frontiers[-1])
        for nodes in reversed(from_target):
            frontiers.append(_only(_one_hop_on(self._outgoing, frontiers[-1], ()), nodes))
        return frontiers

    def _search_until_met(self, target: str) -> list[Frontier]:
        """Returns the frontiers from `target` up to one that meets the origin's last, or none if they never meet."""
        search = frontiers_from(self._incoming, target)
        from_target = [next(search)]
        while from_target[-1].keys().isdisjoint(self._frontiers[-1].keys()):
            if len(self._hops) <= self._visited_for_targets:
                frontier = next(self._search, None)
                if frontier is None:
                    return []
                self._hops.update(dict.fromkeys(frontier, len(self._frontiers)))
                self._frontiers.append(frontier)
            else:
                frontier = next(search, None)
                if frontier is None:
                    return []
                self._visited_for_targets += len(frontier)
                from_target.append(frontier)
        return from_target


def _only(frontier: Frontier, nodes: Container[str]) -> Frontier:
    return {node: route for node, route in frontier.items() if node in nodes}

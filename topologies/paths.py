"""Finds paths through a network, for the demands that list none."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache, partial
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csgraph, csr_array

from netloop.topologies.errors import InputError, quoted
from netloop.topologies.network import Ends, Network, Path
from netloop.topologies.scenario import Scenario
from netloop.topologies.traffic_tables import Demand

Floats = NDArray[np.float64]

Tree = tuple[Floats, NDArray[np.int32]]
"""A shortest-path tree: each node's distance from the root, and its predecessor, which is negative if it has none."""

_REUSE_PENALTY = 3  # `diverse` multiplies a link's length by this each time that a path takes the link
_MAX_CACHED_NODES = 2_000_000  # summed over all cached trees


class PathBuilder:
    """Finds shortest paths, tunnels and diverse paths in a network.

    The shortest path has the fewest hops, and then the least delay. If `lengths` gives a length for each link, it has
    the least total length instead.
    """

    def __init__(self, network: Network, lengths: Floats | None = None) -> None:
        self._nodes = network.nodes
        self._numbers = {node: number for number, node in enumerate(network.nodes)}
        if lengths is None:
            # All delays together count as half a hop, so they only break ties between paths of equal hops.
            delays_s = np.array([link.delay_s for link in network.links])
            lengths = 1 + delays_s / (2 * delays_s.sum() or 1.0)
        ends = [(self._numbers[link.source], self._numbers[link.target]) for link in network.links]
        rows, columns = np.array(ends, np.int32).T
        node_count = len(self._nodes)
        self._graph = csr_array((np.maximum(lengths, 1e-300), (rows, columns)), shape=(node_count, node_count))
        self._cached_tree: Callable[[int], Tree] = lru_cache(_MAX_CACHED_NODES // node_count)(self._dijkstra)

    def components(self) -> list[list[str]]:
        """Returns the strongly connected components: the groups of nodes that all reach each other."""
        members: dict[int, list[str]] = {}
        for node, component in zip(self._nodes, self._component_numbers, strict=True):
            members.setdefault(component, []).append(node)
        return list(members.values())

    def connects(self, source: str, target: str) -> bool:
        """Returns whether any path leads from `source` to `target`."""
        components = self._component_numbers
        if components[self._numbers[source]] == components[self._numbers[target]]:  # which saves a search
            return True
        return self.distance(source, target) < np.inf

    def distance(self, source: str, target: str) -> float:
        """Returns the length of the shortest path, or infinity if there is no path."""
        distances, _ = self._cached_tree(self._numbers[source])
        return float(distances[self._numbers[target]])

    def shortest(self, source: str, target: str) -> Path:
        """Returns the shortest path between two nodes, which must be connected."""
        _, predecessors = self._cached_tree(self._numbers[source])
        return self._path_to(target, predecessors)

    def tunnel(self, source: str, node: str, target: str) -> Path | None:
        """Returns the shortest path to `node` joined to the shortest path from it.

        Returns None if one of the two does not exist, or if together they visit a node twice.
        """
        if not (self.connects(source, node) and self.connects(node, target)):
            return None
        path = (*self.shortest(source, node), *self.shortest(node, target)[1:])
        return path if len(set(path)) == len(path) else None

    def through_overlay(self, source: str, target: str, overlay: Sequence[str], max_paths: int) -> tuple[Path, ...]:
        """Returns the shortest path, and then the shortest tunnels through one overlay node each."""
        paths = {self.shortest(source, target): None}  # an ordered set
        for node in sorted(overlay, key=lambda node: self.distance(source, node) + self.distance(node, target)):
            if len(paths) >= max_paths:
                break
            if path := self.tunnel(source, node, target):
                paths[path] = None
        return tuple(paths)

    def k_shortest(self, source: str, target: str, max_paths: int) -> tuple[Path, ...]:
        """Returns the shortest paths without loops, by Yen's algorithm. The first is the one that `shortest` gives."""
        _, predecessors_by_path = csgraph.yen(
            self._graph, self._numbers[source], self._numbers[target], max_paths, return_predecessors=True
        )
        paths = [self.shortest(source, target)]
        paths += [self._path_to(target, predecessors) for predecessors in predecessors_by_path]
        return tuple(dict.fromkeys(paths))[:max_paths]

    def diverse(self, source: str, target: str, max_paths: int) -> tuple[Path, ...]:
        """Returns the shortest path, and then paths that share few links with those before them.

        Each round lengthens the links of the path that was found last, and searches again.
        """
        original_lengths = self._graph.data.copy()
        path = self.shortest(source, target)
        paths = {path: None}  # an ordered set
        for _ in range(2 * max_paths + 1):  # a round may find a path that is already known
            if len(paths) == max_paths:
                break
            self._graph.data[[self._data_indices[ends] for ends in pairwise(path)]] *= _REUSE_PENALTY
            _distances, predecessors = self._dijkstra(self._numbers[source])
            path = self._path_to(target, predecessors)
            paths[path] = None
        self._graph.data[:] = original_lengths
        return tuple(paths)

    @cached_property
    def _component_numbers(self) -> list[int]:
        """The strongly connected component of each node."""
        _, numbers = csgraph.connected_components(self._graph, connection="strong")
        return list(numbers.tolist())

    @cached_property
    def _data_indices(self) -> dict[Ends, int]:
        """Where each link's length is in the sparse matrix's `data`."""
        entries = self._graph.tocoo()
        return {
            (self._nodes[row], self._nodes[column]): index
            for index, (row, column) in enumerate(zip(entries.row, entries.col, strict=True))
        }

    def _dijkstra(self, root: int) -> Tree:
        distances, predecessors = csgraph.dijkstra(self._graph, indices=[root], return_predecessors=True)
        return distances[0], predecessors[0]

    def _path_to(self, target: str, predecessors: NDArray[np.int32]) -> Path:
        backwards = []
        number = self._numbers[target]
        while number >= 0:
            backwards.append(self._nodes[number])
            number = predecessors.item(number)
        return tuple(reversed(backwards))


def with_paths(scenario: Scenario, assumed: list[str]) -> Scenario:
    """Returns the scenario with paths for each demand that lists none, and adds a note of that to `assumed`.

    Raises InputError if no path joins the ends of such a demand.
    """
    builder = PathBuilder(scenario.network)
    description, find_paths = _path_rule(scenario, builder)
    max_paths = scenario.traffic.paths
    demands = list(scenario.demands)
    pathless = [number for number, demand in enumerate(demands) if not demand.paths]
    for number in pathless:
        source, target = demands[number].source, demands[number].target
        if not builder.connects(source, target):
            raise _no_path_error(demands[number], f"demands[{number}]")
        demands[number] = replace(demands[number], paths=find_paths(source, target, max_paths=max_paths))
    demands_text = f"each of the {len(pathless):,} demands that list" if len(pathless) > 1 else "the demand that lists"
    assumed.append(f"up to {max_paths} {description} for {demands_text} none")
    return replace(scenario, demands=tuple(demands))


def _no_path_error(demand: Demand, place: str) -> InputError:
    problem = f"no links lead from {quoted(demand.source)} to {quoted(demand.target)}"
    if not demand.hosts:
        return InputError(f"{problem}. Add some, or remove the demand.", place)
    sender, receiver = map(quoted, demand.hosts)
    fix = "Hosts need a way in both directions. Add links, remove oneway, or attach them to other nodes."
    return InputError(f"{sender} cannot reach {receiver}, because {problem}. {fix}", "hosts")


def _path_rule(scenario: Scenario, builder: PathBuilder) -> tuple[str, Callable[..., tuple[Path, ...]]]:
    """Returns a description of the paths that `traffic.path_rule` asks for, and the method that finds them."""
    default_rule = "overlay" if scenario.topology.overlay else "diverse"
    rule = scenario.traffic.path_rule or default_rule
    if rule == "overlay":
        return "paths through overlay nodes", partial(builder.through_overlay, overlay=scenario.network.overlay)
    if rule == "diverse":
        return "short and diverse paths", builder.diverse
    return "shortest paths", builder.k_shortest

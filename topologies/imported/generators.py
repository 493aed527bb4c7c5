"""Generates the networks that `topology.generator` names. The dumbbell and the parking lot come with their demands."""

import math
from itertools import combinations, pairwise, product
from random import Random
from typing import NamedTuple

import networkx as nx
import numpy as np
from numpy.typing import NDArray
from scipy.spatial import Delaunay

from netloop.topologies import limits
from netloop.topologies.errors import InputError
from netloop.topologies.imported.raw_network import RawDemand, RawEdge, RawNetwork, RawNode
from netloop.topologies.network import Ends
from netloop.topologies.topology_table import Topology


class _Sizes(NamedTuple):
    default: int
    minimum: int
    maximum: int


_SIZES = {
    "line": _Sizes(5, 2, limits.NODES.maximum),  # nodes
    "ring": _Sizes(8, 3, limits.NODES.maximum),  # nodes
    "dumbbell": _Sizes(3, 1, limits.NODES.maximum // 2 - 1),  # pairs of a source and a destination
    "parking-lot": _Sizes(3, 1, limits.NODES.maximum),  # links
    "grid": _Sizes(4, 2, 100),  # nodes along a side
    "fat-tree": _Sizes(4, 2, 64),  # ports of a switch
    "waxman": _Sizes(20, 2, limits.NODES.maximum),  # nodes
}

_ACCESS_SPEEDUP = 100  # a dumbbell's access links are this many times as fast as its bottleneck

_WAXMAN_DEGREE = 4  # the random links give a mean degree of about one less, before the components are joined
_WAXMAN_DECAY_LENGTH = 0.15  # a link's probability falls by a factor of e over this share of the square's side
_WAXMAN_SIDE_KM = 2000

_Positions = dict[str, tuple[float, float]]  # where each node is drawn


def generate(topology: Topology, seed: int) -> RawNetwork:
    """Returns a network of the topology's `generator` and `size`. Only "waxman" uses the seed.

    Raises InputError if the shape cannot have that size.
    """
    shape = str(topology.generator)
    size = topology.size or _SIZES[shape].default
    _check_size(shape, size)
    if shape == "line":
        return _line(size)
    if shape == "ring":
        return _ring(size)
    if shape == "parking-lot":
        return _parking_lot(size, topology.capacity_bps)
    if shape == "dumbbell":
        return _dumbbell(size, topology.capacity_bps)
    if shape == "grid":
        return _grid(size)
    if shape == "fat-tree":
        return _fat_tree(size)
    return _waxman(size, Random(f"waxman {seed}"))


def _check_size(shape: str, size: int) -> None:
    _, minimum, maximum = _SIZES[shape]
    must_be_even = shape == "fat-tree"
    if not minimum <= size <= maximum or (must_be_even and size % 2):
        a_size = "an even size" if must_be_even else "a size"
        raise InputError(f"a {shape} has {a_size} from {minimum} to the limit of {maximum:,}.", "size")


def _nodes(positions: _Positions) -> list[RawNode]:
    return [RawNode(name, x=round(x, 4), y=round(y, 4)) for name, (x, y) in positions.items()]


def _network(positions: _Positions, links: list[Ends]) -> RawNetwork:
    """Returns a network whose links all take the topology's default capacity and delay."""
    return RawNetwork(_nodes(positions), [RawEdge(*ends) for ends in links])


def _line(node_count: int) -> RawNetwork:
    positions: _Positions = {str(number): (number, 0) for number in range(node_count)}
    return _network(positions, list(pairwise(positions)))


def _ring(node_count: int) -> RawNetwork:
    angle = 2 * math.pi / node_count
    positions = {str(number): (math.cos(number * angle), math.sin(number * angle)) for number in range(node_count)}
    return _network(positions, list(pairwise([*positions, "0"])))


def _parking_lot(link_count: int, rate_bps: float) -> RawNetwork:
    """Returns a line with one demand from end to end, and one more across each link."""
    network = _line(link_count + 1)
    names = [node.id for node in network.nodes]
    pairs = dict.fromkeys([(names[0], names[-1]), *pairwise(names)])  # with one link, the two demands are the same
    network.demands = [RawDemand(*ends, rate_bps) for ends in pairs]
    return network


def _dumbbell(pair_count: int, rate_bps: float) -> RawNetwork:
    """Returns sources s1, s2, ... that send to destinations d1, d2, ... over one bottleneck, from left to right."""
    positions: _Positions = {}
    edges = [RawEdge("left", "right", rate_bps)]
    for prefix, x, router in (("s", 0.0, "left"), ("d", 3.0, "right")):
        for index in range(pair_count):
            host = f"{prefix}{index + 1}"
            positions[host] = x, (pair_count - 1) / 2 - index
            edges.append(RawEdge(host, router, _ACCESS_SPEEDUP * rate_bps))
    positions |= {"left": (1, 0), "right": (2, 0)}
    demands = [RawDemand(f"s{number}", f"d{number}", rate_bps) for number in range(1, pair_count + 1)]
    return RawNetwork(_nodes(positions), edges, demands)


def _grid(side: int) -> RawNetwork:
    """Returns a square grid, whose nodes are named `row-column`."""
    grid = nx.relabel_nodes(nx.grid_2d_graph(side, side), lambda node: f"{node[0]}-{node[1]}")
    positions: _Positions = {f"{row}-{column}": (column, -row) for row, column in product(range(side), repeat=2)}
    return _network(positions, list(grid.edges))


def _fat_tree(ports: int) -> RawNetwork:
    """Returns the core, aggregation and edge switches of Al-Fares, Loukissas and Vahdat's fat tree, without hosts."""
    half = ports // 2
    layer_height = ports * ports / 8
    positions: _Positions = {f"core{index}": (2 * index + 0.5, 2 * layer_height) for index in range(half * half)}
    links = []
    for pod, index in product(range(ports), range(half)):
        aggregation = f"agg{pod}-{index}"
        positions[aggregation] = pod * half + index, layer_height
        positions[f"edge{pod}-{index}"] = pod * half + index, 0
        for port in range(half):
            links.append((aggregation, f"edge{pod}-{port}"))
            links.append((aggregation, f"core{index * half + port}"))
    return _network(positions, links)


def _waxman(node_count: int, random: Random) -> RawNetwork:
    """Returns a Waxman graph: nodes at random points of a square, with links that are likelier between near nodes.

    The shortest links that join its components are then added, so that it is connected.
    """
    points = [(random.random(), random.random()) for _ in range(node_count)]
    graph: nx.Graph[int] = nx.Graph(_waxman_links(np.array(points), random))

    components = nx.utils.UnionFind(range(node_count))
    for a, b in graph.edges:
        components.union(a, b)
    for a, b in sorted(_near_pairs(points), key=lambda pair: math.dist(points[pair[0]], points[pair[1]])):
        if components[a] != components[b]:
            components.union(a, b)
            graph.add_edge(a, b)

    edges = [RawEdge(str(a), str(b), km=math.dist(points[a], points[b]) * _WAXMAN_SIDE_KM) for a, b in graph.edges]
    return RawNetwork(_nodes({str(number): point for number, point in enumerate(points)}), edges)


def _waxman_links(points: NDArray[np.float64], random: Random) -> list[tuple[int, int]]:
    """Draws for each pair of points whether a link joins them. It holds only one point's pairs at a time."""
    x, y = points.T.copy()

    def weights_to_later_points(a: int) -> NDArray[np.float64]:
        lengths = np.sqrt((x[a + 1 :] - x[a]) ** 2 + (y[a + 1 :] - y[a]) ** 2)
        return np.asarray(np.exp(-lengths / _WAXMAN_DECAY_LENGTH))

    numbers = range(len(points))
    density = (_WAXMAN_DEGREE / 2 - 0.5) * len(points) / sum(weights_to_later_points(a).sum() for a in numbers)
    links = []
    for a in numbers:
        weights = weights_to_later_points(a)
        draws = np.fromiter(iter(random.random, None), np.float64, len(weights))
        links += [(a, a + 1 + later) for later in np.flatnonzero(draws < density * weights).tolist()]
    return links


def _near_pairs(points: list[tuple[float, float]]) -> set[tuple[int, int]]:
    """Returns the edges of the Delaunay triangulation, which hold the nearest pair across any split of the points."""
    if len(points) == 2:
        return {(0, 1)}
    return {pair for triangle in Delaunay(points).simplices.tolist() for pair in combinations(sorted(triangle), 2)}

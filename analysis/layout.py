"""Places a network's nodes on a plane, for the maps in reports and on the dashboard."""

import numpy as np

from netloop.emulator.records import Floats
from netloop.topologies.network import Network
from netloop.topologies.scenario import Scenario

# These steps work on every pair of nodes, or of a node and a link, so larger networks go without them.
_MAX_NODES_TO_CLEAR_LINKS = 60
_MAX_NODES_TO_SEPARATE = 400
_MAX_NODES_TO_PLACE_BY_ALL_HOPS = 1500

_PIVOTS = 40


def positions(scenario: Scenario) -> Floats:
    """Returns a row (x, y) for each node, in the network's order, within a box whose longer side is 1.

    The scenario's own coordinates are used if they give at least half as many distinct positions as there are nodes.
    Otherwise the distances follow hop counts.
    """
    network = scenario.network
    given = {node.name: (node.x, node.y) for node in scenario.topology.listed if None not in (node.x, node.y)}
    if 2 * len(set(given.values())) >= len(network.nodes):
        points = np.array([given.get(node, (np.nan, np.nan)) for node in network.nodes], float)
        _fill_in_missing(points, network)
    else:
        place = _place_by_all_hops if len(network.nodes) <= _MAX_NODES_TO_PLACE_BY_ALL_HOPS else _place_by_pivots
        points = _left_to_right(place(_neighbours(network)), network)
    points = _scale_to_unit_box(points)
    if len(points) <= _MAX_NODES_TO_SEPARATE:
        points = _scale_to_unit_box(_separate(points))
    if len(points) <= _MAX_NODES_TO_CLEAR_LINKS:
        points = _scale_to_unit_box(_clear_links(points, network))
    return points


def _scale_to_unit_box(points: Floats) -> Floats:
    longer_side = np.ptp(points, axis=0).max() or 1
    return np.asarray((points - points.min(axis=0)) / longer_side)


def _link_ends(network: Network) -> list[tuple[int, int]]:
    """Returns each link's source and target as node numbers."""
    numbers = {node: number for number, node in enumerate(network.nodes)}
    return [(numbers[link.source], numbers[link.target]) for link in network.links]


def _left_to_right(points: Floats, network: Network) -> Floats:
    """Turns the points so that traffic goes from left to right, if most demands go across them in one direction."""
    point_of = dict(zip(network.nodes, points, strict=True))
    ways = [point_of[paths[0][-1]] - point_of[paths[0][0]] for paths in network.paths.values()]
    x, y = np.mean(ways, axis=0) if ways else (0, 0)
    length = np.hypot(x, y)
    if length <= 0.5 * np.ptp(points, axis=0).max():
        return points
    return np.asarray(points @ np.array([[x, -y], [y, x]]) / length)


def _fill_in_missing(points: Floats, network: Network) -> None:
    """Moves each node whose coordinates are NaN to the mean position of its neighbours."""
    missing = np.isnan(points[:, 0])
    if not missing.any():
        return
    points[missing] = points[~missing].mean(axis=0)
    sources, targets = np.array(_link_ends(network)).T
    degrees = np.bincount(sources, minlength=len(points))
    movable = missing & (degrees > 0)
    for _ in range(50):  # repeated, because a neighbour may itself be moving
        for axis in (0, 1):
            neighbour_sums = np.bincount(sources, weights=points[targets, axis], minlength=len(points))
            points[movable, axis] = neighbour_sums[movable] / degrees[movable]


def _separate(points: Floats) -> Floats:
    """Pushes apart nodes that would hide each other."""
    # The noise gives nodes at the very same position a direction in which to part.
    points = points + np.random.default_rng(0).normal(0, 1e-4, points.shape)
    for _ in range(40):
        points = points + 0.3 * _pushes(points[:, None] - points[None], _min_distance(points)).sum(axis=1)
    return points


def _clear_links(points: Floats, network: Network) -> Floats:
    """Pushes each node off the links that only pass by it, where it would hide them and seem to be on them."""
    sources, targets = np.array(sorted({(min(ends), max(ends)) for ends in _link_ends(network)})).T
    min_distance = _min_distance(points)
    for _ in range(100):
        directions = points[targets] - points[sources]
        from_sources = points[:, None] - points[sources]
        squared_lengths = np.maximum((directions**2).sum(axis=1), 1e-18)
        along = np.clip((from_sources * directions).sum(axis=2) / squared_lengths, 0, 1)[..., None]
        # By node and link. A link's own ends have no offset from it, and so get no push.
        from_links = _pushes(from_sources - along * directions, 0.5 * min_distance)
        from_links[targets, np.arange(len(targets))] = 0  # or rounding would leave them one
        moves = from_links.sum(axis=1) + _pushes(points[:, None] - points[None], min_distance).sum(axis=1)
        np.subtract.at(moves, sources, ((1 - along) * from_links).sum(axis=0))  # the link gives way too
        np.subtract.at(moves, targets, (along * from_links).sum(axis=0))
        points = points + np.clip(0.2 * moves, -0.05 * min_distance, 0.05 * min_distance)
    return points


def _min_distance(points: Floats) -> float:
    return float(min(0.07, 0.35 / len(points) ** 0.5))


def _pushes(offsets: Floats, min_distance: float) -> Floats:
    """Returns, for each offset (x, y), what would lengthen it to `min_distance`. A longer one gets nothing."""
    distances = np.maximum(np.hypot(offsets[..., 0], offsets[..., 1]), 1e-9)
    return np.asarray(offsets * (np.maximum(min_distance - distances, 0) / distances)[..., None])


def _neighbours(network: Network) -> list[set[int]]:
    """Returns the numbers of each node's neighbours, whatever the direction of the links."""
    neighbours: list[set[int]] = [set() for _ in network.nodes]
    for source, target in _link_ends(network):
        neighbours[source].add(target)
        neighbours[target].add(source)
    return neighbours


def _hops_from(start: int, neighbours: list[set[int]]) -> Floats:
    """Returns the hop count from one node to each, which is -1 for a node that it cannot reach."""
    hops = np.full(len(neighbours), -1.0)
    reached, frontier, count = {start}, {start}, 0
    while frontier:
        hops[list(frontier)] = count
        frontier = {neighbour for node in frontier for neighbour in neighbours[node]} - reached
        reached |= frontier
        count += 1
    return hops


def _with_parts_side_by_side(hops: Floats) -> Floats:
    """Counts nodes that cannot reach each other as one hop further apart than any that can."""
    return np.where(hops < 0, hops.max() + 1, hops)


def _place_by_pivots(neighbours: list[set[int]]) -> Floats:
    """Returns positions from the hop counts to a few nodes that lie far apart (Brandes and Pich's pivot MDS)."""
    columns = [_hops_from(0, neighbours)]
    while len(columns) < _PIVOTS:
        farthest = _with_parts_side_by_side(np.array(columns)).min(axis=0).argmax()
        columns.append(_hops_from(int(farthest), neighbours))
    squares = _with_parts_side_by_side(np.column_stack(columns)) ** 2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1, keepdims=True) + squares.mean()
    vectors, values, _ = np.linalg.svd(centred, full_matrices=False)
    return np.asarray(vectors[:, :2] * np.sqrt(values[:2]))


def _place_by_all_hops(neighbours: list[set[int]]) -> Floats:
    """Returns positions whose distances come close to the hop counts between all nodes.

    It starts from classical multidimensional scaling, and improves on that by stress majorisation. The layouts of
    networkx are not used, because they either need SciPy or place the nodes at random.
    """
    count = len(neighbours)
    hops = _with_parts_side_by_side(np.array([_hops_from(node, neighbours) for node in range(count)]))
    centring = np.eye(count) - 1 / count
    eigenvalues, eigenvectors = np.linalg.eigh(-0.5 * centring @ hops**2 @ centring)
    points = eigenvectors[:, [-1, -2]] * np.sqrt(np.abs(eigenvalues[[-1, -2]]))
    # Without noise, nodes that have the same neighbours would start at the same position.
    points += np.random.default_rng(0).normal(0, 0.05, points.shape)

    weights = 1 / np.maximum(hops, 1) ** 2 - np.eye(count)
    inverse_laplacian = np.linalg.inv(np.diag(weights.sum(axis=1)) - weights + 1 / count)
    iterations = 200 if count < 200 else 30
    for _ in range(iterations):
        distances = np.hypot(*(points[:, None] - points[None]).T)
        pull = weights * hops / np.maximum(distances, 1e-9)
        points = inverse_laplacian @ (pull.sum(axis=1, keepdims=True) * points - pull @ points)
    return np.asarray(points)

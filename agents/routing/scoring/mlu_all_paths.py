"""The least MLU if demands could take any path. It shows how much a scenario's own paths give away."""

from typing import Any

import numpy as np
from scipy import optimize, sparse

from netloop.agents.scoring.stretches import Stretch
from netloop.topologies.network import Network
from netloop.topologies.paths import PathBuilder

_MAX_VARIABLES = 50_000  # a larger program can take minutes


def least_mlu_over_all_paths(network: Network, stretch: Stretch) -> float | None:
    """Returns the optimum of the multicommodity flow, or None if it is too large. A demand with no route is left out.

    The traffic to one target is one commodity, with a variable for its rate on each working link.
    """
    numbers = {node: number for number, node in enumerate(network.nodes)}
    working = np.flatnonzero(stretch.links.up)
    links = [network.links[link] for link in working]
    if not links:
        return None
    builder = PathBuilder(Network(network.nodes, tuple(links), (), {}, network.packet_bits))
    capacity_pps = stretch.links.capacity_pps[working]
    unit_pps = stretch.demands_pps.max(initial=0.0) or 1.0
    supplies: dict[str, Any] = {}  # for each target, what each node puts into the network for it
    for (path, *_), demand_pps in zip(network.paths.values(), stretch.demands_pps, strict=True):
        if builder.connects(path[0], path[-1]):
            supply = supplies.setdefault(path[-1], np.zeros(len(numbers)))
            supply[[numbers[path[0]], numbers[path[-1]]]] += demand_pps / unit_pps, -demand_pps / unit_pps
        if len(supplies) * len(links) > _MAX_VARIABLES:
            return None
    if not supplies:
        return None

    ends = [numbers[node] for link in links for node in link.ends]
    columns = np.repeat(np.arange(len(links)), 2)
    leaving = sparse.coo_array((np.tile([1.0, -1.0], len(links)), (ends, columns)), (len(numbers), len(links)))
    conservation: Any = sparse.block_diag([leaving] * len(supplies))
    on_links: Any = sparse.hstack([sparse.eye_array(len(links))] * len(supplies))
    # The last variable is the MLU, as the traffic that it allows on the fastest link.
    mlu_column: Any = sparse.coo_array(-capacity_pps[:, None] / capacity_pps.max())
    empty_column: Any = sparse.coo_array((conservation.shape[0], 1))
    within_mlu: Any = sparse.hstack([on_links, mlu_column])
    conserved: Any = sparse.hstack([conservation, empty_column])
    objective: Any = np.append(np.zeros(on_links.shape[1]), 1.0)
    solved: Any = optimize.linprog(
        objective,
        A_ub=within_mlu,
        b_ub=-stretch.cross_pps[working] / unit_pps,
        A_eq=conserved,
        b_eq=np.concatenate(list(supplies.values())),
        method="highs-ipm",
    )
    return float(solved.fun * unit_pps / capacity_pps.max()) if solved.success else None

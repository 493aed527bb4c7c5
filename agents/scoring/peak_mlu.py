"""The least MLU of the hardest of several traffic matrices, by which `traffic.mlu` scales the demands."""

from collections.abc import Iterable, Sequence

import numpy as np

from netloop.agents.scoring.optima import Work
from netloop.agents.scoring.path_matrix import PathMatrix
from netloop.agents.scoring.path_programs import LeastMlu
from netloop.topologies.network import Network


def peak_least_mlu(network: Network, matrices_bps: Iterable[Sequence[float]]) -> float:
    """Returns the highest of the matrices' least MLUs, over all paths of the intact network with no cross traffic."""
    matrix = PathMatrix.of(network)
    solver = LeastMlu(matrix)
    paths = np.ones(matrix.path_count, bool)
    capacity_pps = np.array([link.capacity_bps for link in network.links]) / network.packet_bits
    cross_pps = np.zeros(matrix.link_count)
    return max(
        solver.solve(np.array(rates_bps) / network.packet_bits, paths, capacity_pps, cross_pps, Work()).cost
        for rates_bps in matrices_bps
    )

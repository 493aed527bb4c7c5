"""The linear program of traffic engineering: the splits that put the least load on the busiest link (the MLU).

Many splits reach the least MLU, and most of them send traffic the long way round for no gain. So the objective also has
the mean load, with a small weight. The mean is never above the MLU, so the result is within that weight of the least.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import highspy
import numpy as np

from netloop.agents.scoring.path_matrix import Mask, PathMatrix
from netloop.emulator.records import Floats
from netloop.topologies.errors import RunError
from netloop.topologies.network import Network

_MEAN_LOAD_WEIGHT = 1e-4


class MluProgram:
    """The program for a network's paths. HiGHS solves it, each time from the basis of the time before.

    There is a variable for each path's rate, and one for the MLU. A row for each demand makes its rates add up, and a
    row for each link holds its load to the MLU.
    """

    def __init__(self, network: Network) -> None:
        self._path_links = [links for paths in network.path_links.values() for links in paths]
        self._matrix = PathMatrix.of(network)
        self._capacity_pps = np.zeros(len(network.links))
        self._highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]  # its stubs lack some methods
        self._highs.setOptionValue("output_flag", False)
        self._highs.setOptionValue("threads", 1)

    def best_shares(
        self, demands_pps: Floats, capacity_pps: Floats, background_pps: Floats, up: Sequence[bool]
    ) -> list[tuple[float, ...] | None]:
        """Returns each demand's share on each of its paths, or None for a demand whose paths have all failed.

        `demands_pps` is in the order of the network's demands. The others have a value for each link, and
        `background_pps` is the traffic that cannot be moved.
        """
        if not np.array_equal(capacity_pps, self._capacity_pps):
            self._build(capacity_pps)
        matrix = self._matrix
        is_live = matrix.along_paths(np.logical_not(up).astype(float)) == 0
        has_live_path = matrix.sum_by_demand(is_live.astype(float)) > 0
        rates = self._solve(demands_pps * has_live_path, background_pps * np.array(up), is_live)

        # A demand that is too small to have a rate still needs a split, in case it grows.
        lengths = np.where(is_live, matrix.along_paths(1 / capacity_pps), np.inf)
        is_shortest = lengths == matrix.min_by_demand(lengths)[matrix.path_demands]
        weights = np.where(matrix.sum_by_demand(rates)[matrix.path_demands] > 0, rates, is_shortest)
        shares = matrix.with_totals(weights, np.ones(len(demands_pps))).tolist()
        return [
            tuple(shares[first:stop]) if is_routed else None
            for (first, stop), is_routed in zip(pairwise(matrix.first_paths), has_live_path, strict=True)
        ]

    def _build(self, capacity_pps: Floats) -> None:
        """Gives HiGHS the matrix and the objective. Rates are in units of the highest capacity."""
        self._capacity_pps = capacity_pps.copy()
        loads_per_unit = capacity_pps.max() / capacity_pps
        demand_count, link_count = len(self._matrix.paths_per_demand), len(capacity_pps)
        highs = self._highs
        highs.clearModel()
        no_bounds = np.zeros(demand_count + link_count)
        highs.addRows(len(no_bounds), no_bounds, no_bounds, 0, [], [], [])
        for demand, links in zip(self._matrix.path_demands, self._path_links, strict=True):
            rows = np.array([demand, *(demand_count + link for link in links)], np.int32)
            loads = loads_per_unit[list(links)]
            highs.addCol(loads.sum() / link_count, 0.0, np.inf, len(rows), rows, np.append(1.0, loads))
        link_rows = demand_count + np.arange(link_count, dtype=np.int32)
        highs.addCol(1 / _MEAN_LOAD_WEIGHT, 0.0, np.inf, link_count, link_rows, -np.ones(link_count))

    def _solve(self, demands_pps: Floats, background_pps: Floats, is_live: Mask) -> Floats:
        """Returns a rate for each path, in some unit."""
        highs, path_count = self._highs, len(is_live)
        demands, background_loads = demands_pps / self._capacity_pps.max(), background_pps / self._capacity_pps
        scale = max(demands.max(), background_loads.max()) or 1.0  # HiGHS's tolerances suit values near 1
        lower = np.append(demands, np.full(len(background_loads), -np.inf)) / scale
        upper = np.append(demands, -background_loads) / scale
        highs.changeRowsBounds(len(lower), np.arange(len(lower), dtype=np.int32), lower, upper)
        columns = np.arange(path_count, dtype=np.int32)
        highs.changeColsBounds(path_count, columns, np.zeros(path_count), np.where(is_live, np.inf, 0.0))
        highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            highs.clearSolver()  # an old basis can be too ill-conditioned for new values
            highs.run()
        if (status := highs.getModelStatus()) != highspy.HighsModelStatus.kOptimal:
            raise RunError(f"HiGHS could not solve for the least MLU ({status.name}). Report this scenario.")
        return np.asarray(np.maximum(highs.getSolution().col_value[:path_count], 0) * is_live)

"""The two references that every protocol is scored against in each stretch: the least MLU, and the fair rates."""

from collections.abc import Sequence

import numpy as np

from netloop.agents.scoring.fairness import max_min
from netloop.agents.scoring.measured_run import MeasuredRun
from netloop.agents.scoring.optima import Optima, Work
from netloop.agents.scoring.path_matrix import Mask, PathMatrix
from netloop.agents.scoring.path_programmes import LeastMlu, max_min_over_paths
from netloop.agents.scoring.stretches import Stretch
from netloop.emulator.records import Floats


def least_mlu(solver: LeastMlu, matrix: PathMatrix, stretch: Stretch, paths: Mask, work: Work) -> float:
    """Returns the least MLU of the stretch's demands over the live ones among `paths`, with mean cross traffic."""
    live_paths = stretch.live_paths(matrix) & paths
    cross_pps = stretch.cross_pps * stretch.links.up
    return solver.solve(stretch.demands_pps, live_paths, stretch.links.capacity_pps, cross_pps, work)


def least_mlus(matrix: PathMatrix, stretches: Sequence[Stretch], paths: Mask, optima: Optima) -> list[float | None]:
    """Returns the least MLU of each stretch, or None for one that the budget or the user left unsolved."""
    solver = LeastMlu(matrix)
    return optima.for_stretches(
        "the least MLU",
        [_key(stretch, paths) for stretch in stretches],
        float,
        lambda index, work: least_mlu(solver, matrix, stretches[index], paths, work),
    )


def fair_rates(run: MeasuredRun, demands_fit: Sequence[bool], optima: Optima) -> list[Floats | None]:
    """Returns the max-min fair rate of each demand in each stretch, or None for a stretch that is left unsolved.

    `demands_fit` says in which stretches some split is known to carry every demand. Those need no solving.
    """
    matrix = run.subjects.matrix
    crowded = [stretch for stretch, fit in zip(run.stretches, demands_fit, strict=True) if not fit]
    keys = [_key(stretch, run.paths) for stretch in crowded]
    solved = iter(
        optima.for_stretches("the fair rates", keys, np.ndarray, lambda index, work: _fair(run, crowded[index], work))
    )
    return [
        stretch.demands_pps * ~stretch.cut_off(matrix, run.paths) if fit else next(solved)
        for stretch, fit in zip(run.stretches, demands_fit, strict=True)
    ]


def _fair(run: MeasuredRun, stretch: Stretch, work: Work) -> Floats:
    """Shares what the mean cross traffic leaves of each link."""
    matrix, network = run.subjects.matrix, run.scenario.network
    spare_pps = stretch.links.capacity_pps * stretch.links.up - stretch.cross_pps
    if (run.paths != matrix.is_first_path).any():
        return max_min_over_paths(matrix, stretch.demands_pps, run.paths, spare_pps, work)
    work.spend(len(stretch.demands_pps) * len(matrix.hop_links))
    min_pps = np.array([demand.min_rate_bps or 0.0 for demand in run.scenario.demands]) / network.packet_bits
    return max_min([first for first, *_ in network.path_links.values()], spare_pps, min_pps, stretch.demands_pps)


def _key(stretch: Stretch, paths: Mask) -> str:
    return f"{stretch.key} over {paths.sum()} paths"

"""The least MLU and the multipath max-min rates, against dense programs that are solved afresh each time."""

import numpy as np
import pytest
from scipy import optimize

import netloop
from netloop.agents.scoring.optima import Work
from netloop.agents.scoring.path_matrix import PathMatrix
from netloop.agents.scoring.path_programs import LeastMlu, max_min_over_paths


@pytest.fixture(scope="module")
def matrix(read):
    return PathMatrix.of(read({"topology": {"generator": "waxman", "size": 30}, "traffic": {"gravity": 25}}).network)


def dense(matrix):
    """Returns which paths cross each link, and which belong to each demand."""
    identity = np.eye(matrix.path_count)
    return matrix.on_links(identity).T, matrix.sum_by_demand(identity).T


def random_case(matrix, random):
    demand_count = len(matrix.paths_per_demand)
    demands = random.lognormal(0, 2, demand_count) * (random.random(demand_count) < 0.9)
    return demands, random.random(matrix.path_count) < 0.8, random.choice([1.0, 10, 1000], matrix.link_count)


def test_the_least_mlu_stays_right_as_demands_capacities_and_failures_change(matrix):
    on_links, of_demands = dense(matrix)
    random, solver = np.random.default_rng(1), LeastMlu(matrix)
    for scale in (1, 1e-6, 1e6, *np.ones(9)):
        demands, paths, capacities = random_case(matrix, random)
        cross = random.random(matrix.link_count) * (random.random(matrix.link_count) < 0.2)
        expected = optimize.linprog(
            np.append(np.zeros(matrix.path_count), 1),
            A_ub=np.column_stack([on_links, -capacities]),
            b_ub=-cross,
            A_eq=np.column_stack([of_demands, np.zeros(len(demands))]),
            b_eq=demands * (of_demands @ paths > 0),
            bounds=[*((0, None if usable else 0) for usable in paths), (0, None)],
        ).fun
        least = solver.solve(scale * demands, paths, capacities, scale * cross, Work()).cost
        assert least == pytest.approx(scale * expected, rel=1e-5)


@pytest.mark.parametrize("seed", range(5))
def test_no_fair_rate_can_rise_without_lowering_one_that_is_no_higher(matrix, seed):
    on_links, of_demands = dense(matrix)
    demands, paths, spare = random_case(matrix, np.random.default_rng(seed))
    fair = max_min_over_paths(matrix, demands, paths, spare, Work())
    assert (fair <= demands * (1 + 1e-9)).all()
    assert (fair < 0.9 * demands).any()
    bounds = [(0, None if usable else 0) for usable in paths]
    for demand, rate in enumerate(fair):
        floors = np.where(fair <= rate * (1 + 1e-4), fair * (1 - 1e-5), 0)
        limits = np.concatenate([spare, demands, -floors])
        most = optimize.linprog(
            -of_demands[demand], np.vstack([on_links, of_demands, -of_demands]), limits, bounds=bounds
        )
        assert -most.fun == pytest.approx(rate, rel=2e-3, abs=1e-6)


def test_solve_gives_the_least_mlu_of_each_stretch(write_scenario, diamond):
    events = [
        {"at": 10, "for": 10, "kind": "cross", "link": ["b", "d"], "rate": "8Mbps"},
        {"at": 30, "kind": "link", "link": ["a", "c"], "up": False},
    ]
    solution = netloop.solve(write_scenario(diamond), events=events)
    assert [stretch["mlu_optimum"] for stretch in solution.details["stretches"]] == pytest.approx([0.6, 0.8, 0.6, 1.2])
    assert solution.metrics["mlu_optimum"] == pytest.approx(1.2)

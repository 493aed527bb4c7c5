"""The algorithm's pure parts. Equation numbers are the routing paper's."""

from itertools import product
from random import Random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

from netloop.agents.routing.simplex import perturb, project
from netloop.agents.routing.spsa.total_descent import Gains, descend, gradient


@given(st.lists(st.tuples(st.floats(-5, 5), st.booleans()), min_size=1, max_size=8).filter(lambda p: p[0][1]))
def test_the_projection_is_the_point_that_a_root_finder_gives(entries):
    point, usable = map(np.array, zip(*entries, strict=True))
    # The nearest point of the simplex is max(x − τ, 0), for the τ at which that sums to 1.
    level = optimize.brentq(lambda level: np.maximum(point[usable] - level, 0).sum() - 1, -7, 6, xtol=1e-13)
    assert project(point.tolist(), usable.tolist()) == pytest.approx(np.maximum(point - level, 0) * usable, abs=1e-9)


def test_a_huge_step_still_projects_onto_the_simplex():
    assert project([1e18, 1e18, -1e18], [True] * 3) == [0.5, 0.5, 0]


@pytest.mark.parametrize("shares", [[1, 0], [0.5, 0.5], [0, 0, 1], [0.25] * 4])
def test_a_perturbation_always_moves_and_stays_on_the_simplex(shares):
    random = Random(1)
    for _ in range(100):
        moved = perturb(shares, 0.02, [True] * len(shares), random)
        assert 0.01 <= np.abs(np.subtract(moved, shares)).max() <= 0.04
        assert min(moved) >= 0
        assert sum(moved) == pytest.approx(1)


def test_a_perturbation_leaves_a_lone_usable_path_alone():
    assert perturb([1, 0], 0.02, [True, False], Random(1)) == [1, 0]


@pytest.mark.parametrize("delta", [(1, -1, 1), (-1, -1, 1), (1, -1, -1, 1)])
def test_inside_the_simplex_the_step_is_that_of_equation_9(delta):
    paths, demand_pps, c, rise, a = len(delta), 1000.0, 10.0, 3.0, 20.0
    equation_9 = paths / (paths - 1) * rise / (c * np.array(delta))
    expected = 1 / paths - a * (equation_9 - equation_9.mean()) / demand_pps  # projecting takes the mean away
    applied_pps = c * (np.array(delta) - np.mean(delta))
    stepped = descend([1 / paths] * paths, demand_pps, a, gradient(rise, c, applied_pps), [True] * paths)
    assert stepped == pytest.approx(expected)


def test_over_all_perturbations_the_estimate_points_along_the_true_gradient():
    slopes, c = np.array([0.1, 0.0, 0.9, 0.3]), 5.0  # a packet costs one drop at most
    moves = [c * (np.array(delta) - np.mean(delta)) for delta in product((-1, 1), repeat=4)]
    mean = np.mean([gradient(slopes @ move, c, move) for move in moves], axis=0)
    assert mean == pytest.approx(4 / 3 * (slopes - slopes.mean()))  # as E[Δ Δᵀ] = I


def test_gains_decay_by_their_power_laws():
    gains = Gains(a=12, stability=7, alpha=0.5, c=10, gamma=0.25)
    assert (gains.step(9), gains.perturbation_pps(16)) == pytest.approx((3, 5))

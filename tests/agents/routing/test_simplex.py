"""Projection onto the simplex, and perturbations that stay on it."""

from random import Random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

from netloop.agents.routing.simplex import perturb, project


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


def test_a_perturbation_moves_nothing_when_only_one_path_is_usable():
    assert perturb([1, 0], 0.02, [True, False], Random(1)) == [1, 0]

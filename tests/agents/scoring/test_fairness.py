"""Max-min fair rates."""

import numpy as np
import pytest

from netloop.agents.scoring.fairness import max_min


def test_max_min_rates_respect_minimum_and_peak_rates():
    paths = [[0, 1], [0], [1], [1]]
    capacities = np.array([6.0, 12.0])
    assert max_min(paths, capacities, np.zeros(4), np.full(4, 99.0)) == pytest.approx([3, 3, 4.5, 4.5])
    assert max_min(paths, capacities, np.array([0, 5.0, 0, 0]), np.array([99, 99, 2, 99.0])) == pytest.approx(
        [1, 5, 2, 9]
    )

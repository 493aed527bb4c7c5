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


@pytest.mark.parametrize("seed", range(5))
def test_every_connection_below_its_peak_has_a_full_link_on_which_none_rose_further(seed):
    """That is the definition of max-min fairness by bottlenecks (Bertsekas and Gallager), with minimum rates."""
    random = np.random.default_rng(seed)
    crosses = random.random((200, 40)) < 0.08
    capacities, peaks = random.uniform(20, 60, 40), random.lognormal(1, 1, 200)
    minimums = np.minimum(random.uniform(0, 3, 200) * (random.random(200) < 0.3), peaks)
    rates = max_min([np.flatnonzero(row).tolist() for row in crosses], capacities, minimums, peaks)
    assert (minimums <= rates).all()
    assert (rates <= peaks).all()
    assert (rates @ crosses <= capacities + 1e-9).all()
    is_full = rates @ crosses >= capacities - 1e-9
    highest = (crosses * (rates * (rates > minimums))[:, None]).max(axis=0)
    has_bottleneck = (crosses & is_full & (rates[:, None] >= highest - 1e-9)).any(axis=1)
    assert (has_bottleneck | (rates == peaks)).all()
    assert 20 < (rates < peaks).sum() < 180

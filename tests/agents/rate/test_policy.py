"""Policies that map a queue length to a rate."""

from netloop.agents.rate.policy import LevelPolicy, banded_thresholds


def test_the_five_levels_of_equation_12_have_their_bands():
    policy = LevelPolicy(banded_thresholds(5, 10, 1), (5, 4, 3, 2, 1))
    assert [policy.rate_pps(queue) for queue in range(7, 14)] == [5, 4, 3, 3, 3, 2, 1]

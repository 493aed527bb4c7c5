"""The rules by which a switch divides a rate among its connections."""

import pytest

from netloop.agents.rate.allocator import erica_share


def test_erica_gives_the_larger_of_the_fair_share_and_the_rate_over_the_load_factor():
    assert [erica_share(6, rate, [9, 2, 1]) for rate in (9, 2, 1)] == pytest.approx([4.5, 2, 2])  # z = 2

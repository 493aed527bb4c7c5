"""The control laws of binary feedback."""

import numpy as np
import pytest

from netloop.agents.rate.binary.laws import gap_chances


@pytest.mark.parametrize(("variation", "variance"), [(None, 6), (1.0, 4), (3.0, 36)])
def test_gaps_are_shifted_and_have_their_mean_and_variance(variation, variance):
    chances = gap_chances(5, 2.0, variation)
    slots = np.arange(len(chances))
    assert (chances[:5].sum(), chances @ slots, chances @ (slots - 7) ** 2) == pytest.approx((0, 7, variance), abs=1e-3)

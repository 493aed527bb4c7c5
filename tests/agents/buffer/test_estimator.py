"""The IPA estimator, checked on the fluid model."""

import pytest

from netloop.agents.buffer.scoring.fluid_model import FluidModel


@pytest.mark.parametrize(
    ("feedback", "delay_slope"), [(False, 0), (True, 0), (True, 0.05)], ids=["C1", "C2", "C2 with c"]
)
@pytest.mark.parametrize("buffer", [0.3, 2.0])
def test_on_the_fluid_model_the_estimates_are_the_finite_differences(feedback, delay_slope, buffer):
    for estimate, difference in FluidModel(feedback, 0.1, delay_slope, 500).derivatives(buffer, seed=1).values():
        assert estimate == pytest.approx(difference, rel=0.02)
        assert abs(estimate) > 0.001

import pytest

from netloop.emulator.links.flow.mm1k import loss_ratio


@pytest.mark.parametrize("buffer", [1, 10, 250])
@pytest.mark.parametrize("load", [0, 1e-6, 0.5, 0.95, 1 - 1e-12, 1, 1 + 1e-12, 1.05, 1e6])
def test_the_loss_ratio_equals_the_direct_sum_over_queue_states(mm1k_loss, load, buffer):
    assert loss_ratio(load, buffer) == pytest.approx(mm1k_loss(load, buffer), rel=1e-9, abs=1e-300)

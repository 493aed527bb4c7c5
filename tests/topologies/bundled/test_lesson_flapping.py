"""`lesson-flapping` follows the closed forms of docs/tutorials/lesson-flapping.md."""

import math

import pytest


@pytest.fixture
def metrics(lesson_metrics):
    return lesson_metrics("lesson-flapping", {"duration": "140s", "warmup": "70s"}, delay_at="7.77s", then_at="35s")


@pytest.mark.parametrize(
    ("delay_s", "injected", "seed"), [(0.61, True, 21), (0.83, False, 22), (1.49, True, 23), (1.94, False, 24)]
)
def test_the_period_the_swing_and_the_start_of_loss_follow_from_the_delay(metrics, delay_s, injected, seed):
    measured = metrics(delay_s, {"seed": seed}, injected=injected)
    # The wait for a monitor's report is between 0 and 0.1 s, and `oscillation` is a little under the peak.
    assert measured["oscillation_period_s"] == pytest.approx(8 * delay_s + 0.4, abs=0.25)
    assert measured["oscillation"] == pytest.approx(0.24 * delay_s - 0.013, rel=0.1)
    assert (measured["loss_ratio"] > 1e-6) == (delay_s > 1.7)


@pytest.mark.parametrize(("gain", "demand_gbps"), [(0.1, 12), (0.07, 8)])
def test_the_threshold_follows_from_the_gain_and_the_demand(metrics, gain, demand_gbps):
    critical_s = math.pi / (2 * 2 * gain * demand_gbps / 10 / 0.1)
    settings = {"seed": 25, "protocol.gain": gain, "demands.0.rate": f"{demand_gbps}Gbps"}
    assert metrics((0.85 * critical_s - 0.1) / 2, settings)["oscillation"] < 0.01
    assert metrics((1.15 * critical_s - 0.1) / 2, settings)["oscillation"] > 0.04


def test_the_period_is_shorter_once_the_whole_demand_changes_path(metrics):
    assert metrics(3.3)["oscillation_period_s"] == pytest.approx(4 * 3.3 + 10.6, rel=0.03)


def test_half_the_longest_move_halves_the_swing_and_a_low_gain_ends_it(metrics):
    halved = metrics(1, then={"longest_move": 0.005})
    assert halved["oscillation"] == pytest.approx(0.227 / 2, rel=0.1)
    assert halved["oscillation_period_s"] == pytest.approx(8.4, rel=0.03)
    assert metrics(1, then={"gain": 0.02})["oscillation"] < 0.02


def test_link_slopes_stays_steady(metrics):
    assert metrics(1, {"protocol.name": "link-slopes"}, injected=True)["oscillation"] < 0.02

"""`lesson-queue` follows the closed forms of docs/tutorials/lesson-queue.md."""

import math

import pytest

SHORT = {"duration": "120s", "warmup": "50s"}


@pytest.fixture
def metrics(lesson_metrics):
    return lesson_metrics("lesson-queue", SHORT, delay_at="13.37s", then_at="25s")


@pytest.mark.parametrize(
    ("delay_s", "injected", "seed"), [(0.43, False, 11), (0.43, True, 12), (0.87, True, 13), (2.31, False, 14)]
)
def test_the_period_is_four_loop_delays(metrics, delay_s, injected, seed):
    measured = metrics(delay_s, {"seed": seed, "asynchrony.offset": "100ms"}, injected=injected)
    assert measured["oscillation_period_s"] == pytest.approx(8 * delay_s + 0.4, rel=0.03)
    assert measured["oscillation"] == pytest.approx(0.2, rel=0.03)


def test_the_period_is_shorter_once_the_queue_fills_and_empties(metrics):
    assert metrics(3.4)["oscillation_period_s"] == pytest.approx(4 * 3.4 + 10.7, rel=0.03)


def test_random_packets_leave_the_period_as_it_is(metrics):
    """Noise changes each cycle by about 8%, so the mean needs some 30 of them."""
    random_packets = {"traffic.arrivals": "poisson", "traffic.service": "exponential"}
    measured = metrics(0.93, random_packets | {"seed": 15, "duration": "300s"})
    assert measured["oscillation_period_s"] == pytest.approx(8 * 0.93 + 0.4, rel=0.05)


@pytest.mark.parametrize("gain", [2, 3.5])
def test_the_swing_begins_where_gain_times_loop_delay_is_half_of_pi(metrics, gain):
    def swing(share_of_critical):
        loop_delay_s = share_of_critical * math.pi / (2 * gain)
        return metrics((loop_delay_s - 0.1) / 2, {"protocol.gain": gain})["oscillation"]

    assert swing(0.9) < 0.02
    assert swing(1.1) > 0.15


def test_the_queue_peaks_at_the_predicted_distance_from_its_target(virtual):
    queue = virtual("lesson-queue", SHORT | {"asynchrony.delay": "1.3s"}).stored_run.series["queue"]["switch→sink"]
    late = queue.values[queue.times_s > 50]
    assert (late.max() - 1000, 1000 - late.min()) == pytest.approx((400 * 1.3 - 30,) * 2, rel=0.02)


def test_a_lower_gain_ends_the_swing_and_a_higher_one_keeps_its_period(metrics):
    assert metrics(0.5, then={"gain": 1})["oscillation"] < 0.02
    assert metrics(0.5, then={"gain": 8})["oscillation_period_s"] == pytest.approx(4.4, rel=0.03)


def test_rcp_stays_steady(metrics):
    assert metrics(0.5, {"protocol.name": "rcp"}, injected=True)["oscillation"] < 0.02

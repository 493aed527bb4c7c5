import numpy as np
import pytest
from scipy.signal import lfilter

from netloop.dashboard.lines import downsampled, swing_period_s
from netloop.emulator.records import Series

TIMES_S = np.arange(1, 20_001) / 100


def test_a_swing_that_is_too_quick_to_draw_keeps_its_height_everywhere():
    shown = downsampled(Series(TIMES_S, np.sin(2 * np.pi * TIMES_S / 0.2)), 200)
    assert len(shown.values) < 510
    for start_s in range(0, 200, 2):
        values = shown.values[(shown.times_s >= start_s) & (shown.times_s < start_s + 2)]
        assert (values.min(), values.max()) == pytest.approx((-1, 1))


def test_the_period_of_a_noisy_swing_is_found_after_a_transient():
    noise = np.random.default_rng(1).normal(0, 20, len(TIMES_S))
    values = 1000 + 100 * np.sin(2 * np.pi * TIMES_S / 17) - 900 * np.exp(-TIMES_S / 10) + noise
    assert swing_period_s(Series(TIMES_S, values), 0, 200) == pytest.approx(17, rel=0.02)


@pytest.mark.parametrize("memory", [0, 0.9, 0.99, 0.999])
def test_a_line_that_only_wanders_seldom_has_a_period(memory):
    random, times_s = np.random.default_rng(1), TIMES_S[:1000]
    lines = [lfilter([1], [1, -memory], random.normal(size=len(times_s))) for _ in range(100)]
    assert sum(swing_period_s(Series(times_s, values), 0, 10) is not None for values in lines) <= 2

import pytest

from netloop.analysis.summary import RunStatus
from netloop.dashboard.health import health
from netloop.emulator.clock.fidelity import Timing, fidelity


@pytest.mark.parametrize(
    ("late_s", "stall_wall_s", "level", "words"),
    [(0.05, 0, "good", "The limit is 100 ms"), (0.2, 0, "bad", "Try --speed"), (0, 3, "bad", "stalled")],
)
def test_the_light_follows_the_rule_of_a_tenth_of_a_period_and_of_stalls(late_s, stall_wall_s, level, words):
    timing = Timing(stall_wall_s=stall_wall_s)
    timing.note(late_s)
    verdict = fidelity([timing], lost=0, period_s=1, speed=1, emulated_s=10)
    light = health(RunStatus(runtime="processes", speed=1, fidelity=verdict), period_s=1)
    assert light["level"] == level
    assert words in light["detail"]

import pytest
from hypothesis import given
from hypothesis import strategies as st

from netloop.deploy.cluster.clock_sync import ClockOffset

TRIPS_S = st.lists(st.tuples(st.floats(1e-4, 0.4), st.floats(1e-4, 0.4)), min_size=1)


@given(st.floats(-100, 100), st.sampled_from([0, 400e-6, -400e-6]), TRIPS_S)
def test_a_drifting_clocks_offset_is_right_to_within_its_stated_error(ahead_s, drift, trips_s):
    def local_s(true_s):
        return true_s * (1 + drift) + ahead_s

    offset = ClockOffset()
    for number, (there_s, back_s) in enumerate(trips_s):
        asked_s = 60.0 * number
        received_s = asked_s + there_s + back_s
        offset.add_round_trip(local_s(asked_s), asked_s + there_s, local_s(received_s))
        assert abs(offset.ahead_s - (local_s(received_s) - received_s)) <= offset.error_s + 1e-9
    assert ahead_s or drift or offset.ahead_s == 0


def test_a_slow_reply_does_not_move_the_estimate():
    offset = ClockOffset()
    offset.add_round_trip(7.0, 0.002, 7.004)
    offset.add_round_trip(8.0, 1.003, 10.0)
    assert offset.ahead_s == pytest.approx(7, abs=0.001)
    assert offset.error_s < 0.004


def test_a_clock_that_stood_still_while_its_machine_slept_is_corrected_at_once():
    offset = ClockOffset()
    offset.add_round_trip(7.0, 0.002, 7.004)
    offset.add_round_trip(8.0, 31.002, 8.004)
    assert offset.ahead_s == pytest.approx(-23)

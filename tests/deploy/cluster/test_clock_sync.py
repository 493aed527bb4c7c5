from hypothesis import given
from hypothesis import strategies as st

from netloop.deploy.cluster.clock_sync import ClockOffset


@given(st.floats(-100, 100), st.lists(st.tuples(st.floats(1e-4, 1), st.floats(1e-4, 1)), min_size=1))
def test_a_clock_offset_is_right_to_within_its_stated_error(ahead_s, trips_s):
    offset = ClockOffset()
    for at_s, (there_s, back_s) in enumerate(trips_s):
        offset.add_round_trip(at_s + ahead_s, at_s + there_s, at_s + there_s + back_s + ahead_s)
    assert abs(offset.ahead_s - ahead_s) <= 2 * offset.error_s + 1e-9
    assert ahead_s or offset.ahead_s == 0

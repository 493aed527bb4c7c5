"""The verdict tells the network between machines from the emulated delay, and from a slow machine."""

import pytest

from netloop.emulator.clock.distance import Distance
from netloop.emulator.clock.fidelity import Timing, fidelity


def late_by(late_s, messages=100):
    timing = Timing()
    for _ in range(messages):
        timing.note(late_s)
    return timing


def verdict_on(*timings, transit_s, link_delay_s=0.005, lost=0, cut_offs=()):
    distances = [Distance("a", "b", transit_s, 0.001, link_delay_s)]
    return fidelity(timings, lost, period_s=1.0, speed=5.0, emulated_s=100.0, distances=distances, cut_offs=cut_offs)


def test_distant_machines_are_named_with_a_speed_at_which_three_messages_in_a_row_fit():
    verdict = verdict_on(late_by(0.15), transit_s=0.03)
    assert (
        "takes 30 ms, which is 150 ms of emulated time, but a link between their nodes has 5 ms" in verdict.reasons[1]
    )
    assert 3 * (verdict.safe_speed * 0.03 - 0.005) < 0.1


@pytest.mark.parametrize(("transit_s", "link_delay_s", "excess"), [(0.002, 0.005, "5 ms"), (0.03, 0.2, "0 ms")])
def test_lateness_that_the_distance_cannot_explain_is_not_blamed_on_it(transit_s, link_delay_s, excess):
    _, cause = verdict_on(late_by(0.15), transit_s=transit_s, link_delay_s=link_delay_s).reasons
    assert f"adds at most {excess} to each message" in cause
    assert "slow machine" in cause


def test_a_distant_worker_counts_even_if_it_gets_few_of_the_messages():
    assert not verdict_on(late_by(0, 1000), late_by(0.15, 5), transit_s=0.03).faithful


def test_distance_that_made_nothing_late_is_no_fault():
    assert verdict_on(late_by(0.001), transit_s=0.03).faithful


def test_no_lower_speed_is_offered_for_a_machine_that_was_cut_off():
    verdict = verdict_on(late_by(3), transit_s=0.002, lost=7, cut_offs=["b was cut off"])
    assert (verdict.reasons[0], verdict.reasons[-1]) == ("b was cut off", "7 batches of messages were lost")
    assert verdict.safe_speed is None

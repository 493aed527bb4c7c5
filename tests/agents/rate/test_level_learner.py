"""Online learning. The best cost, 1.746, is from the queue's Markov chain, computed apart from this code."""

import pytest

from netloop.deploy.simulation import simulate


@pytest.mark.slow
@pytest.mark.background
def test_a_switch_learns_from_flat_levels_to_within_15_percent_of_the_best(virtual, solve):
    changes = {"protocol.levels": ["0.7pps"] * 5, "protocol.learn": True, "duration": 40_000}
    levels = virtual("abr-single", changes).summary.details["switches"][0]["levels_pps"]
    exact = solve("abr-single", {"protocol.levels": [f"{level}pps" for level in levels]})
    assert exact.metrics["cost"] <= 1.15 * 1.746


@pytest.mark.parametrize("level", ["5000pps", "12000pps"])
def test_a_switch_that_starts_badly_ends_no_worse_than_the_default(virtual, dumbbell, level):
    default = virtual(dumbbell).summary.metrics
    learned = virtual(dumbbell, {"protocol.levels": [level] * 5, "protocol.learn": True}).summary.metrics
    assert learned["cost_final"] <= default["cost_final"]


def test_a_switch_keeps_levels_that_leave_nothing_to_learn(virtual, dumbbell, good_levels):
    summary = virtual(dumbbell, {"protocol.levels": good_levels, "protocol.learn": True}).summary
    assert summary.details["switches"][0]["levels_pps"] == pytest.approx([9000, 8500, 8333, 8170, 7500])
    assert summary.details["switches"][0]["converged"] is True


def test_a_switch_learns_to_make_room_for_cross_traffic_and_says_that_it_has_not_finished(read, virtual, dumbbell):
    busy = dumbbell | {"events": [{"kind": "cross", "link": ["L", "R"], "rate": "30Mbps"}]}
    learned = simulate(read(busy, {"protocol.learn": True}))[0].evaluation
    assert learned.metrics["cost_final"] < virtual(busy).summary.metrics["cost_final"] / 3
    assert learned.details["switches"][0]["converged"] is False
    assert "has not converged at L→R" in learned.verdict

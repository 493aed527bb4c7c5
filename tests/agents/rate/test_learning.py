"""Online learning. The best cost, 1.746, is from the queue's Markov chain, computed apart from this code."""

import pytest


@pytest.mark.slow
def test_a_switch_learns_from_flat_levels_to_within_15_percent_of_the_best(virtual, solve):
    changes = {"protocol.levels": ["0.7pps"] * 5, "protocol.learn": True, "duration": 40_000}
    levels = virtual("abr-single", changes).summary.details["switches"][0]["levels_pps"]
    exact = solve("abr-single", {"protocol.levels": [f"{level}pps" for level in levels]})
    assert exact.metrics["cost"] <= 1.15 * 1.746

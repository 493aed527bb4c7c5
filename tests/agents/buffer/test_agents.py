"""Whole runs of buffer sizing."""

import pytest


@pytest.mark.parametrize("buffer", [10, 150])
@pytest.mark.slow
@pytest.mark.background
def test_with_a_fixed_buffer_the_agents_measure_the_reference_cost(virtual, reference_costs, buffer):
    metrics = virtual("buffer-ipa", {"topology.buffer": buffer, "protocol.gain": 0, "duration": 10_000}).summary.metrics
    assert metrics["cost_measured"] == pytest.approx(reference_costs[buffer], rel=0.03)


@pytest.mark.parametrize("start", [5, 190])
def test_the_buffer_ends_within_2_percent_of_the_best_cost(virtual, reference_costs, start):
    assert virtual("buffer-ipa", {"topology.buffer": start}).summary.metrics["cost"] <= 0.98 * min(
        reference_costs.values()
    )


@pytest.mark.slow
@pytest.mark.background
def test_buffer_sizing_works_with_background_traffic_and_lost_signals(virtual):
    background = {"kind": "cross", "link": ["switch", "sink"], "rate": "100pps"}
    changes = {"events": [background], "asynchrony.loss": 0.1, "protocol.delay_per_packet": "2ms"}
    assert virtual("buffer-ipa", changes).summary.metrics["gap"] < 0.03


def test_the_papers_step_size_is_the_gain_times_the_interval(virtual):
    """The paper's step is θ − σ J′, where J is the mean queue − 0.2 × the throughput, both as means over time."""
    run = virtual(
        "buffer-ipa",
        {"topology.buffer": 190, "protocol.gain": 1000 / 250, "protocol.update_every": 250, "duration": 251},
    )
    metrics = run.summary.metrics
    assert metrics["buffer"] == round(190 - 1000 * (metrics["queue_slope"] - 0.2 * metrics["throughput_slope"])) != 190

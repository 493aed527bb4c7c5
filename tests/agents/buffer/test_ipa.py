"""Buffer sizing. The costs are those of a separate packet simulation of ten hours a point."""

import pytest

import netloop
from netloop.agents.buffer.scoring.fluid import FluidModel

COSTS = {5: -21.1, 10: -35.4, 20: -44.2, 40: -47.9, 60: -48.7, 80: -48.7, 100: -48.4, 150: -47.4, 200: -45.7}


@pytest.mark.parametrize(
    ("feedback", "delay_slope"), [(False, 0), (True, 0), (True, 0.05)], ids=["C1", "C2", "C2 with c"]
)
@pytest.mark.parametrize("buffer", [0.3, 2.0])
def test_on_the_fluid_model_the_estimates_are_the_finite_differences(feedback, delay_slope, buffer):
    for estimate, difference in FluidModel(feedback, 0.1, delay_slope, 500).derivatives(buffer, seed=1).values():
        assert estimate == pytest.approx(difference, rel=0.02)
        assert abs(estimate) > 0.001


def test_solve_gives_the_cost_curve():
    curve = {point["buffer"]: point["cost"] for point in netloop.solve("buffer-ipa").details["curve"]}
    assert list(curve) == list(range(1, 201))
    assert {size: curve[size] for size in COSTS} == pytest.approx(COSTS, abs=0.6)


@pytest.mark.parametrize("buffer", [10, 150])
def test_with_a_fixed_buffer_the_agents_measure_that_cost(virtual, buffer):
    metrics = virtual("buffer-ipa", {"topology.buffer": buffer, "protocol.gain": 0, "duration": 10_000}).summary.metrics
    assert metrics["cost_measured"] == pytest.approx(COSTS[buffer], rel=0.03)


@pytest.mark.parametrize("start", [5, 190])
def test_it_ends_within_2_percent_of_the_best(virtual, start):
    assert virtual("buffer-ipa", {"topology.buffer": start}).summary.metrics["cost"] <= 0.98 * min(COSTS.values())


def test_it_lives_with_background_traffic_and_lost_signals(virtual):
    background = {"kind": "cross", "link": ["switch", "sink"], "rate": "100pps"}
    changes = {"events": [background], "asynchrony.loss": 0.1, "protocol.delay_per_packet": "2ms"}
    assert virtual("buffer-ipa", changes).summary.metrics["gap"] < 0.03

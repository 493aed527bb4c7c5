"""RCP against its equilibrium, and against the stability boundary of its linearised model."""

import math

import pytest

SLOW = pytest.mark.slow, pytest.mark.background


def test_rates_are_max_min_fair_on_a_parking_lot(virtual, parking_lot):
    even = {"protocol.name": "rcp", "traffic.arrivals": "paced", "traffic.service": "fixed", "warmup": 10}
    flows = virtual(parking_lot(3), even | {"demands.1.rate": "4Mbps"}).summary.details["flows"]
    assert [flow["delivered_bps"] for flow in flows] == pytest.approx([10e6, 4e6, 10e6, 10e6], rel=0.02)


@pytest.mark.parametrize("frequency", [pytest.param(0.65, marks=SLOW), 1.0, pytest.param(math.pi / 2, marks=SLOW)])
def test_the_loop_is_stable_10_percent_inside_the_boundary_and_swings_10_percent_outside(frequency, virtual):
    alpha, beta = frequency * math.sin(frequency), round(frequency**2 * math.cos(frequency), 9)

    def swing(factor):
        gains = {"alpha": alpha, "beta": beta * factor} if beta else {"alpha": alpha * factor, "beta": 0}
        settings = {f"protocol.{key}": value for key, value in gains.items()}
        return virtual("rcp-dumbbell", settings).summary.metrics["oscillation"]

    assert swing(0.9) < 0.05 < swing(1.1)


def test_without_a_queue_target_the_loop_is_stable_far_beyond_that_boundary(virtual):
    metrics = virtual("rcp-dumbbell", {"protocol.beta": 0.7, "protocol.target": 0}).summary.metrics
    assert metrics["oscillation"] < 0.05


@pytest.mark.slow
def test_margin_looks_for_oscillation_unless_told_otherwise(cli):
    found = cli("margin", "rcp-dumbbell", "--vary=protocol.beta=0.2,0.6", "--seeds=1", "--json").json
    assert (found["until"], found["value"]) == ("oscillation>0.05", pytest.approx(0.341, rel=0.1))


def test_links_with_no_delay_are_filled_too(virtual):
    settings = {"topology.delay": 0, "protocol.target": 20, "duration": 4, "warmup": 2}
    assert virtual("rcp-dumbbell", settings).summary.metrics["goodput_bps"] == pytest.approx(100e6, rel=0.01)

"""The simulated cost of each buffer size."""

import pytest

import netloop


def test_solve_gives_the_cost_curve(reference_costs):
    curve = {point["buffer"]: point["cost"] for point in netloop.solve("buffer-ipa").details["curve"]}
    assert list(curve) == list(range(1, 201))
    assert {size: curve[size] for size in reference_costs} == pytest.approx(reference_costs, abs=0.6)

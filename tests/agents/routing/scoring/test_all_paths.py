"""What `solve` says about paths beyond the scenario's."""

import pytest

import netloop


def test_solve_gives_the_cost_over_all_paths_and_the_overlay_node_to_add(diamond, write_scenario):
    solved = netloop.solve(write_scenario(diamond), {"demands.0.paths": [["a", "b", "d"]], "demands.0.rate": "10Mbps"})
    assert (solved.metrics["cost"], solved.metrics["cost_all_paths"]) == pytest.approx((2 * 0.5**2, 4 * 0.25**2))
    assert solved.details["overlay_advice"] == [{"node": "c", "cost": pytest.approx(0.25)}]

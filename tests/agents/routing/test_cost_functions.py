"""Link costs other than the paper's, built in or from a user's file."""

import pytest
from scipy.optimize import minimize_scalar

import netloop

COSTS = {  # of a link's load and its capacity in packets a second
    "delay": lambda load, capacity: load / (1 - load),
    "fortz-thorup": lambda load, capacity: (
        capacity * max(load, 3 * load - 2 / 3, 10 * load - 16 / 3, 70 * load - 178 / 3)
    ),
    "cost.py:cubed": lambda load, capacity: load**3,
}


@pytest.mark.parametrize("name", ["spsa", "gradient"])
@pytest.mark.parametrize("cost", COSTS)
def test_other_costs_have_their_own_optimum_and_it_is_reached(virtual, write_scenario, diamond, uneven, name, cost):
    file = write_scenario(diamond)
    file.with_name("cost.py").write_text("def cubed(load, capacity_pps):\n    return load**3")

    def total_cost(via_b_pps):
        links = [(via_b_pps, 5000), (via_b_pps, 3750), (6000 - via_b_pps, 5000), (6000 - via_b_pps, 5000)]
        return sum(COSTS[cost](rate / capacity, capacity) for rate, capacity in links)

    summary = virtual(file, uneven | {"protocol.name": name, "protocol.cost": cost, "duration": 300}).summary
    best = minimize_scalar(total_cost, bounds=(1600, 3300))
    assert summary.metrics["cost_optimum"] == pytest.approx(best.fun, rel=1e-4)
    assert summary.metrics["gap"] < 0.02
    assert netloop.open_run(summary.out).metrics == pytest.approx(summary.metrics)

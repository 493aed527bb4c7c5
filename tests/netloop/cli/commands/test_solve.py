import pytest


def test_solve_applies_set_to_the_scenario(cli, write_scenario, diamond):
    solution = cli("solve", write_scenario(diamond), "--set", "demands.0.rate=10Mbps", "--json").json
    assert solution["metrics"]["cost_optimum"] == pytest.approx(4 * 0.25**2)

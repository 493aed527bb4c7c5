import pytest


@pytest.mark.parametrize(("load", "buffer"), [(0.5, 100), (0.8, 10), (0.95, 100)])
def test_traffic_load_is_the_load_of_the_busiest_link_at_the_optimum(read, mm1k_loss, load, buffer):
    scenario = read("sndlib/abilene", {"traffic.load": load, "topology.buffer": buffer})
    assert len(scenario.demands) == 132
    busiest = scenario.protocol.evaluator(scenario).solve().metrics["max_utilisation"]
    assert busiest == pytest.approx(load * (1 - mm1k_loss(load, buffer)), rel=0.005)

import networkx as nx


def test_a_networkx_graphs_bare_numbers_are_bits_a_second_and_seconds(read, capacities_mbps):
    scenario = read(nx.DiGraph([(1, 2, {"capacity": 5e6, "delay": 0.002}), (2, 1, {"capacity": "1Gbps"})]))
    assert capacities_mbps(scenario) == {("1", "2"): 5, ("2", "1"): 1000}
    assert scenario.network.links[0].delay_s == 0.002

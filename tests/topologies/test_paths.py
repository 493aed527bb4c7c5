import networkx as nx


def test_a_demand_without_paths_gets_the_shortest_first(read, diamond):
    scenario = read(diamond.partition("paths")[0], {"topology.links.0.delay": "9ms"})
    assert scenario.demands[0].paths == (("a", "c", "d"), ("a", "b", "d"))


def test_built_paths_are_tunnelled_through_overlay_nodes_only(read, diamond):
    text = diamond.partition("paths")[0].replace("links = [", 'links = [{ from = "a", to = "d" },')
    assert read(text, {"topology.overlay": ["c"]}).demands[0].paths == (("a", "d"), ("a", "c", "d"))


def test_the_k_shortest_paths_are_as_long_as_networkxs(read):
    scenario = read("topozoo/Abilene", {"traffic.path_rule": "shortest", "traffic.paths": 4})
    graph = nx.DiGraph(link.ends for link in scenario.network.links)
    for demand in scenario.demands:
        expected_lengths = sorted(map(len, nx.all_simple_paths(graph, demand.source, demand.target)))[:4]
        assert sorted(map(len, demand.paths)) == expected_lengths


def test_a_demand_between_unconnected_nodes_is_refused(refusal):
    error = refusal("""
        topology.links = [{ from = "a", to = "b", oneway = true }]
        demands = [{ from = "b", to = "a", rate = "1Mbps" }]
    """)
    assert 'no links lead from "b" to "a"' in error.problem

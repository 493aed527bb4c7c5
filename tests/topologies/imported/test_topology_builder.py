import pytest

from netloop.loader import load_scenario


def test_a_graph_with_gaps_and_duplicates_is_read_and_each_assumption_is_reported(save_file, capacities_mbps):
    nodes = 'node [ id 0 label "S&#227;o" ] node [ id 1 label "Kraków" ] node [ id 2 label "Kraków" ]'
    nodes += ' node [ id 3 label "" ]'
    edges = 'edge [ source 0 target 1 LinkLabel "OC-3" ] edge [ source 1 target 0 LinkLabel "45 Mbps DS-3" ]'
    text = f"graph [ {nodes} {edges} edge [ source 1 target 2 ] edge [ source 2 target 2 ] ]"
    loaded = load_scenario(save_file("untidy.gml", text, "cp1252"))
    assert loaded.scenario.network.nodes == ("São", "Kraków (1)", "Kraków (2)", "3")
    assert capacities_mbps(loaded.scenario)["São", "Kraków (1)"] == pytest.approx(200.52)
    for words in ("labels repeat", "no label", "to itself", "parallel", "state none", "disconnected", "gravity"):
        assert words in str(loaded.assumed)

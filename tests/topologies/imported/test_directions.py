import pytest

GRAPHML = '<graphml><graph edgedefault="directed"><node id="a"/><node id="b"/><edge source="a" target="b" {}</edge>'
GRAPHML += "</graph></graphml>"
YED = '><data key="d"><PolyLineEdge><Arrows source="{}" target="{}"/></PolyLineEdge></data>'
YED_GML = 'Creator "yFiles" graph [ directed 1 node [ id "a" ] node [ id "b" ] edge [ source "a" target "b" {} ] ]'
SNDLIB = "NODES (\na\nb\n)\nLINKS (\nL0 ( a b ) 64 0 0 0 ( )\nL1 ( b a ) 64 0 0 0 ( )\n)\n"
FORWARD, BACK = ("a", "b"), ("b", "a")


@pytest.mark.parametrize(
    ("name", "text", "links"),
    [
        ("n.graphml", GRAPHML.format(">"), {FORWARD}),
        ("n.graphml", GRAPHML.format('directed="false">'), {FORWARD, BACK}),
        ("n.graphml", GRAPHML.format(YED.format("none", "none")), {FORWARD, BACK}),
        ("n.graphml", GRAPHML.format(YED.format("standard", "standard")), {FORWARD, BACK}),
        ("n.graphml", GRAPHML.format(YED.format("none", "standard")), {FORWARD}),
        ("n.graphml", GRAPHML.format(YED.format("delta", "none")), {BACK}),
        ("n.gml", YED_GML.format('graphics [ fill "#000" ]'), {FORWARD, BACK}),
        ("n.gml", YED_GML.format('graphics [ targetArrow "standard" ]'), {FORWARD}),
        ("n.dot", "digraph { a -> b }", {FORWARD}),
        ("n.dot", "digraph { edge [dir=none]; a -> b }", {FORWARD, BACK}),
        ("n.dot", "digraph { a -> b [dir=back] }", {BACK}),
        ("n.csv", "Source,Target,Type\na,b,Directed", {FORWARD}),
        ("n.csv", "from,to,oneway\na,b,no", {FORWARD, BACK}),
    ],
    ids=range(13),
)
def test_a_link_runs_as_its_file_draws_it_unless_the_scenario_overrides_that(read, save_file, name, text, links):
    def links_with(keys):
        scenario = read({"topology": {"file": str(save_file(name, text))} | keys, "demands": []})
        return {link.ends for link in scenario.network.links}

    assert links_with({}) == links
    assert links_with({"directed": False}) == {FORWARD, BACK}
    assert len(links_with({"directed": True})) == 1


@pytest.mark.parametrize("keys", [{}, {"directed": False}, {"directed": True}])
def test_a_link_that_is_listed_in_each_direction_is_not_doubled(load_file, capacities_mbps, keys):
    assert capacities_mbps(load_file("n.txt", SNDLIB, **keys).scenario) == {FORWARD: 64, BACK: 64}


def test_links_that_are_mostly_listed_both_ways_get_a_warning(load_file):
    assert "topology.directed = true" in str(load_file("n.csv", "from,to\na,b\nb,a\nb,c\nc,b\nc,d").warnings)


def test_a_network_in_parts_gets_a_warning_with_the_key_that_joins_them(load_file):
    assert "topology.directed = false" in str(load_file("n.dot", "digraph { a -> b -> a -> c }").warnings)
    assert "2 parts" in (warnings := str(load_file("n.csv", "from,to\na,b\nc,d").warnings))
    assert "topology.links" in warnings


def test_one_link_that_is_listed_both_ways_gets_a_warning_whose_fix_works(load_file, capacities_mbps):
    text = "from,to,capacity (Mbps)\na,b,100\nb,a,20\nb,c,50\nc,d,50\n"
    assert any("set topology.directed = false" in warning for warning in load_file("n.csv", text).warnings)
    capacities = capacities_mbps(load_file("n.csv", text, directed=False).scenario)
    assert (capacities[FORWARD], capacities[BACK], capacities["c", "b"]) == (100, 20, 50)


def test_a_column_can_name_each_links_direction(load_file, capacities_mbps):
    loaded = load_file("n.csv", "from,to,direction\na,b,One-way\nb,c,both\nc,a,both\n")
    assert set(capacities_mbps(loaded.scenario)) == {FORWARD, ("b", "c"), ("c", "b"), ("c", "a"), ("a", "c")}

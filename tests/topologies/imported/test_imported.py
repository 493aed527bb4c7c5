"""Networks and traffic from files, topohub, networkx and generators."""

import gzip
import json
from contextlib import suppress
from pathlib import Path

import networkx as nx
import pytest
from hypothesis import given
from hypothesis import strategies as st

from netloop.loader import load_scenario
from netloop.topologies.errors import InputError
from netloop.topologies.imported.speed_labels import speed_in_label
from netloop.topologies.reader import scenario_toml

# One triangle in every format: a–b at 10 Mbit/s, b–c at 20 and a–c at 30.
EDGES = [("a", "b", 10), ("b", "c", 20), ("a", "c", 30)]
DIRECTED = [(ord(x) - 97, ord(y) - 97, mbps) for a, b, mbps in EDGES for x, y in ((a, b), (b, a))]
FILES = {
    "t.gml": "graph [\n"
    + "".join(f'node [ id {n} label "{name}" ]\n' for n, name in enumerate("abc"))
    + "".join(f'edge [ source {a} target {b} LinkLabel "{mbps} Mbps" ]\n' for a, b, mbps in DIRECTED[::2])
    + "]",
    "t.graphml": '<graphml xmlns="urn:g"><key id="k" for="edge" attr.name="LinkSpeedRaw"/><graph>'
    + "".join(f'<node id="{name}"/>' for name in "abc")
    + "".join(f'<edge source="{a}" target="{b}"><data key="k">{mbps}e6</data></edge>' for a, b, mbps in EDGES)
    + "</graph></graphml>",
    "t.txt": "?SNDlib native format\nNODES (\n a ( 0 0 )\n b ( 0 9 )\n c ( 1 1 )\n)\nLINKS (\n"
    + "".join(f" L ( {a} {b} ) 0.00 0 0 0 ( {mbps} 1 )\n" for a, b, mbps in EDGES)
    + ")\nDEMANDS (\n D ( a c ) 1 5.0 UNLIMITED\n)\n",
    "t.xml": "<network><networkStructure><nodes>"
    + "".join(f'<node id="{name}"/>' for name in "abc")
    + "</nodes><links>"
    + "".join(
        f"<link><source>{a}</source><target>{b}</target><preInstalledModule><capacity>{mbps}</capacity>"
        "</preInstalledModule></link>"
        for a, b, mbps in EDGES
    )
    + "</links></networkStructure></network>",
    "t.graph": "NODES 3\nlabel x y\na 0 0\nb 0 1\nc 1 1\n\nEDGES 6\nlabel src dest weight bw delay\n"
    + "".join(f"e {a} {b} 1 {mbps}000 1500\n" for a, b, mbps in DIRECTED),
    "t.json": json.dumps(
        {
            "nodes": [{"id": name} for name in "abc"],
            "links": [{"source": a, "target": b, "capacity": mbps * 1e6} for a, b, mbps in EDGES],
        }
    ),
    "t.csv": "from,to,capacity\n" + "".join(f"{a},{b},{mbps}Mbps\n" for a, b, mbps in EDGES),
    "camel.csv": "from,to,Link capacityMbps\n#x,c,1\n" + "".join(f"{a},{b},{mbps}\n" for a, b, mbps in EDGES),
    "sheet.csv": "\ufeffPlan, May;;\r\n;;\r\n Source ;TARGET;Capacity (kbit/s)\r\n"
    + "".join(f"{a} ;{b};{mbps}.000,0\r\n;;\r\n" for a, b, mbps in EDGES),
}
TRAFFIC = {
    "list.csv": "from,to,rate\na,b,1.5Mbps\nc,a,2Mbps\n",
    "matrix.csv": "Mbit/s;a;b;c\na;-;1,5;\nb;0;;0\nc;2;0;\n",
    "titled.csv": "The 10 Gbps backbone (Mbps)\n,a,b\na,0,1.5\nc,2,0\n",
    "loud.csv": "FROM,TO,RATE (MBPS)\nA,B,1.5\nC,A,2\n",
    "d.demands": "DEMANDS 2\nlabel src dest bw\nd 0 1 1500\nd 2 0 2000\n",
}


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("files")

    def save(name, text, encoding="utf-8"):
        (folder / name).write_bytes(text.encode(encoding))
        return folder / name

    return save


def capacities_mbps(scenario):
    return {link.ends: link.capacity_bps / 1e6 for link in scenario.network.links}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("name", FILES)
def test_every_format_gives_the_same_network_and_a_scenario_that_stands_alone(read, saved, name, encoding):
    scenario = read(saved(name, FILES[name], encoding))
    assert capacities_mbps(scenario) == {ends: mbps for a, b, mbps in EDGES for ends in ((a, b), (b, a))}
    assert scenario.demands
    assert read(scenario_toml(scenario)) == scenario


@pytest.mark.parametrize("name", [*FILES, *TRAFFIC])
@given(data=st.data())
def test_a_damaged_file_is_read_or_refused_with_a_message(saved, name, data):
    text = (FILES | TRAFFIC)[name]
    for _ in range(data.draw(st.integers(1, 3))):
        start = data.draw(st.integers(0, len(text)))
        junk = data.draw(
            st.sampled_from(["", '"', "[", "]", "(", ")", "\n", ",", ";", "-", "nan", "1e999", "é", "<", "0", " "])
        )
        text = text[:start] + junk + text[start + data.draw(st.integers(0, 12)) :]
    file = saved(f"damaged-{name}", text)
    source, settings = (
        (file, {}) if name in FILES else (saved("t.graph", FILES["t.graph"]), {"traffic.file": str(file)})
    )
    with suppress(InputError):
        scenario = load_scenario(source, settings).scenario
        assert all(0 < link.capacity_bps < 1e16 and 0 <= link.delay_s < 1e16 for link in scenario.network.links)


def test_both_of_the_zoos_formats_give_its_counts_and_sum_parallel_links(read):
    gml, graphml = (read(Path(__file__).with_name("zoo") / f"Internetmci.{suffix}") for suffix in ("gml", "graphml"))
    assert (len(gml.network.nodes), len(gml.network.links)) == (19, 66)
    assert set(gml.network.links) == set(graphml.network.links)
    link = gml.network.links[gml.network.link_numbers["Houston", "Dallas"]]
    assert (link.capacity_bps, link.delay_s) == (90e6, pytest.approx(362 / 200_000, rel=0.02))  # 362 km apart


def test_an_untidy_graph_is_read_and_each_assumption_is_told(saved):
    nodes = 'node [ id 0 label "S&#227;o" ] node [ id 1 label "Kraków" ] node [ id 2 label "Kraków" ]'
    nodes += ' node [ id 3 label "" ]'
    edges = 'edge [ source 0 target 1 LinkLabel "OC-3" ] edge [ source 1 target 0 LinkLabel "45 Mbps DS-3" ]'
    text = f"graph [ {nodes} {edges} edge [ source 1 target 2 ] edge [ source 2 target 2 ] ]"
    reading = load_scenario(saved("untidy.gml", text, "cp1252"))
    assert reading.scenario.network.nodes == ("São", "Kraków (1)", "Kraków (2)", "3")
    assert capacities_mbps(reading.scenario)["São", "Kraków (1)"] == pytest.approx(200.52)
    for words in ("labels repeat", "no label", "to itself", "parallel", "state none", "disconnected", "gravity"):
        assert words in str(reading.assumed)


@pytest.mark.parametrize(
    ("label", "mbps"),
    [
        ("2x10Gb/s", 20_000),
        ("OC48/STM16", 2488.32),
        ("STM-4x2", 1244.16),
        ("10-34 Mb/s", 34),
        ("1GE Link", 1000),
        ("T1", 1.544),
        ("1,000 Mbps", 1000),
        ("TAT-14", 0),
        ("1Q 2003", 0),
    ],
)
def test_speeds_are_found_in_labels(label, mbps):
    assert (speed_in_label(label) or 0) == pytest.approx(mbps * 1e6)


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("a.csv", "from,to,capacity\na,b,100", r"line 2.*no unit"),
        ("a.csv", "from;to;capacity (Mbps)\na;b;1.500", "could mean 1500 or 1.5"),
        ("a.csv", "from,to,capacity (Mbps)\na,b,45,5", "more cells"),
        ("a.csv", "from,to,speed,capacity\na,b,1Mbps,2Mbps", "could both be"),
        ("a.xml", '<!DOCTYPE g [<!ENTITY e "x">]><graphml>&e;</graphml>', "entities"),
        ("a.gml", "graph [ " + "a [ " * 70, "limit of 64"),
        ("a.json", "[" * 70, "limit of 64"),
        ("a.gml", "graph [" + "".join(f" node [ id {n} ]" for n in range(10_001)) + "]", "limit is 10,000"),
    ],
    ids=range(8),
)
def test_ambiguous_and_oversized_files_are_refused(read, saved, name, text, words):
    with pytest.raises(InputError, match=words):
        read(saved(name, text))


@pytest.mark.parametrize("name", TRAFFIC)
def test_demands_come_from_a_list_a_matrix_or_repetita(read, saved, name):
    scenario = read(saved("t.graph", FILES["t.graph"]), {"traffic.file": str(saved(name, TRAFFIC[name]))})
    assert [(d.source, d.target, d.rate_bps) for d in scenario.demands] == [("a", "b", 1.5e6), ("c", "a", 2e6)]


def test_a_series_of_matrices_and_a_trace_are_replayed(virtual, saved):
    saved("t.csv", FILES["t.csv"])
    saved("day.csv", "time,from,to,rate (Mbps)\n23:00,a,b,4\n23:01,a,b,2\n23:01,b,c,1\n23:02,b,c,1\n")
    saved("cross.csv", "time;rate\n0;100pps\n1min;1000pps\n")
    text = '[topology]\nfile = "t.csv"\n[traffic]\nfile = "day.csv"\npaths = 1\n'
    run = virtual(saved("day.toml", text + '[[events]]\nkind = "cross"\nlink = ["c", "a"]\nfile = "cross.csv"'))
    assert [run.mean("sent_bps", "a→b", start, start + 60) for start in (0, 60, 120)] == pytest.approx([4e6, 2e6, 0])
    assert run.mean("offered_pps", "c→a", 60) == pytest.approx(1000, rel=0.02)


@pytest.mark.parametrize(
    ("header", "first", "second"),
    [
        ("hour", "0", "1"),
        ("timestamp", "1700000000", "1700003600"),
        ("date,time", "2004-03-01,23:30", "2004-03-02,0:30"),
    ],
)
def test_times_come_in_several_forms(read, saved, header, first, second):
    file = saved("times.csv", f"{header},from,to,rate\n{first},a,b,1Mbps\n{second},a,b,2Mbps\n")
    (event,) = read(saved("t.csv", FILES["t.csv"]), {"traffic.file": str(file)}).events
    assert (event.at_s, event.rate_bps) == (3600, 2e6)


@pytest.mark.parametrize(("column", "words"), [("slot", "may tell them apart"), ("time", "same day or the next")])
def test_rows_whose_order_in_time_is_unclear_are_refused(read, saved, column, words):
    file = saved("times.csv", f"{column},from,to,rate\n23:55,a,b,1Mbps\n00:00,a,b,2Mbps\n")
    with pytest.raises(InputError, match=words):
        read(saved("t.csv", FILES["t.csv"]), {"traffic.file": str(file)})


def test_a_dumbbells_middle_is_its_bottleneck(read):
    assert capacities_mbps(read({"topology": {"generator": "dumbbell"}}))["left", "right"] == 100


def test_a_networkx_graph_has_bits_and_seconds(read):
    scenario = read(nx.DiGraph([(1, 2, {"capacity": 5e6, "delay": 0.002}), (2, 1, {"capacity": "1Gbps"})]))
    assert capacities_mbps(scenario) == {("1", "2"): 5, ("2", "1"): 1000}
    assert scenario.network.links[0].delay_s == 0.002


@pytest.mark.parametrize(
    ("generator", "nodes", "pairs"),
    [
        ("line", 4, 3),
        ("ring", 4, 4),
        ("dumbbell", 10, 9),
        ("parking lot", 5, 4),
        ("grid", 16, 24),
        ("fat_tree", 20, 32),
    ],
)
def test_generators_have_their_textbook_sizes(read, generator, nodes, pairs):
    network = read({"topology": {"generator": generator, "size": 4}}).network
    assert (len(network.nodes), len(network.links)) == (nodes, 2 * pairs)


@pytest.mark.parametrize("seed", range(5))
def test_a_waxman_network_is_connected(read, seed):
    network = read({"seed": seed, "topology": {"generator": "waxman", "size": 40}}).network
    assert nx.is_connected(nx.Graph(link.ends for link in network.links))


@pytest.mark.parametrize(("load", "buffer"), [(0.5, 100), (0.8, 10), (0.95, 100)])
def test_load_is_that_of_the_optimums_busiest_link(read, mm1k_loss, load, buffer):
    scenario = read("sndlib/abilene", {"traffic.load": load, "topology.buffer": buffer})
    assert len(scenario.demands) == 132
    busiest = scenario.protocol.evaluator(scenario).solve().metrics["max_utilisation"]
    assert busiest == pytest.approx(load * (1 - mm1k_loss(load, buffer)), rel=0.005)


def test_the_k_shortest_paths_are_as_long_as_networkxs(read):
    scenario = read("topozoo/Abilene", {"traffic.path_rule": "shortest", "traffic.paths": 4})
    graph = nx.DiGraph(link.ends for link in scenario.network.links)
    for demand in scenario.demands:
        theirs = sorted(map(len, nx.all_simple_paths(graph, demand.source, demand.target)))[:4]
        assert sorted(map(len, demand.paths)) == theirs


def test_an_archive_is_told_from_text_in_another_encoding(read, tmp_path):
    (tmp_path / "net.gml").write_bytes(gzip.compress(b"graph [ ]"))
    with pytest.raises(InputError, match="Unpack it"):
        read(tmp_path / "net.gml")

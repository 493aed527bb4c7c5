"""The readers of all file formats, each tried on the same small network."""

import json
from contextlib import suppress
from pathlib import Path

import hypothesis
import pytest
from hypothesis import given
from hypothesis import strategies as st

from netloop.loader import load_scenario
from netloop.topologies.errors import InputError
from netloop.topologies.reader import scenario_toml

# One triangle in every format: a–b at 10 Mbit/s, b–c at 20 and a–c at 30.
EDGES = [("a", "b", 10), ("b", "c", 20), ("a", "c", 30)]
# Each direction of each link, with the nodes numbered from 0.
DIRECTED = [("abc".index(x), "abc".index(y), mbps) for a, b, mbps in EDGES for x, y in ((a, b), (b, a))]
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
    "t.dot": "graph {\n" + "".join(f'{a} -- {b} [capacity="{mbps}Mbps"]\n' for a, b, mbps in EDGES) + "}",
    "t.yml": "topology:\n  nodes: {a: , b: , c: }\n  links:\n"
    + "".join(f'  - {{endpoints: ["{a}:e", "{b}:e"], vars: {{bw: {mbps}Mbps}}}}\n' for a, b, mbps in EDGES),
    "t.brite": "Topology: ( 3 Nodes, 3 Edges )\nNodes: ( 3 )\na 0 0\nb 0 1\nc 1 1\nEdges: ( 3 )\n"
    + "".join(f"0 {a} {b} 1.0 1.5 {mbps}.0 -1 -1 E_RT U\n" for a, b, mbps in EDGES),
    "totem.xml": '<domain><info><units><unit type="bandwidth" value="mbps"/></units></info><topology><nodes>'
    + "".join(f'<node id="{name}"/>' for name in "abc")
    + "</nodes><links>"
    + "".join(
        f'<link><from node="{"abc"[a]}"/><to node="{"abc"[b]}"/><bw>{mbps}</bw></link>' for a, b, mbps in DIRECTED
    )
    + "</links></topology></domain>",
    "t.edges": "".join(f"{a} {b} {mbps}Mbps\n" for a, b, mbps in EDGES),
    "t.edgelist": "".join(f"{a} {b} {{'capacity': {mbps}e6}}\n" for a, b, mbps in EDGES),
    "camel.csv": "from,to,Link capacityMbps\n#x,c,1\n" + "".join(f"{a},{b},{mbps}\n" for a, b, mbps in EDGES),
    "sheet.csv": "\ufeffPlan, May;;\r\n;;\r\n Source ;TARGET;Capacity (kbit/s)\r\n"
    + "".join(f"{a} ;{b};{mbps}.000,0\r\n;;\r\n" for a, b, mbps in EDGES),
}
# The same two demands in every format: a→b at 1.5 Mbit/s, and c→a at 2.
DEMAND_FILES = {
    "list.csv": "from,to,rate\na,b,1.5Mbps\nc,a,2Mbps\n",
    "matrix.csv": "Mbit/s;a;b;c\na;-;1,5;\nb;0;;0\nc;2;0;\n",
    "titled.csv": "The 10 Gbps backbone (Mbps)\n,a,b\na,0,1.5\nc,2,0\n",
    "capitals.csv": "FROM,TO,RATE (MBPS)\nA,B,1.5\nC,A,2\n",
    "bare.txt": "a b 1.5Mbps\nc a 2Mbps\n",
    "totem-matrix.xml": '<IntraTM><src id="0"><dst id="1">1500</dst></src>'
    '<src id="2"><dst id="0">2000</dst></src></IntraTM>',
    "d.demands": "DEMANDS 2\nlabel src dest bw\nd 0 1 1500\nd 2 0 2000\n",
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("name", FILES)
def test_every_format_gives_the_same_network_and_a_scenario_that_stands_alone(
    read, save_file, name, encoding, capacities_mbps
):
    scenario = read(save_file(name, FILES[name], encoding))
    assert capacities_mbps(scenario) == {ends: mbps for a, b, mbps in EDGES for ends in ((a, b), (b, a))}
    assert scenario.demands
    assert read(scenario_toml(scenario)) == scenario


@pytest.mark.parametrize("name", DEMAND_FILES)
def test_demands_come_from_a_list_a_matrix_or_repetita(read, save_file, name):
    scenario = read(save_file("t.graph", FILES["t.graph"]), {"traffic.file": str(save_file(name, DEMAND_FILES[name]))})
    assert [(d.source, d.target, d.rate_bps) for d in scenario.demands] == [("a", "b", 1.5e6), ("c", "a", 2e6)]


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("zero.txt", FILES["t.txt"].replace("( 10 1 )", "( 0 1 )")),
        ("tiny.txt", FILES["t.txt"].replace("5.0", "1e-30")),
        ("tiny.csv", "from,to,capacity,loss\na,b,1Mbps,1e-12\na,b,9Mbps,0\n"),
    ],
    ids=["a module of zero", "a tiny demand", "a tiny loss"],
)
def test_values_at_the_edge_of_their_range_can_be_stored(read, save_file, name, text):
    scenario = read(save_file(name, text))
    assert read(scenario_toml(scenario)) == scenario


def test_a_zoo_network_has_the_same_links_in_gml_and_graphml_with_parallel_ones_summed(read):
    gml, graphml = (read(Path(__file__).with_name("zoo") / f"Internetmci.{suffix}") for suffix in ("gml", "graphml"))
    assert (len(gml.network.nodes), len(gml.network.links)) == (19, 66)
    assert set(gml.network.links) == set(graphml.network.links)
    link = gml.network.links[gml.network.link_numbers["Houston", "Dallas"]]
    assert (link.capacity_bps, link.delay_s) == (90e6, pytest.approx(362 / 200_000, rel=0.02))  # 362 km apart


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("a.csv", "from,to,capacity\na,b,100", r"line 2.*no unit"),
        ("a.csv", "from;to;capacity (Mbps)\na;b;1.500", "could mean 1500 or 1.5"),
        ("a.csv", "from,to,capacity (Mbps)\na,b,45,5", "more cells"),
        ("a.csv", "from,to,speed,capacity\na,b,1Mbps,2Mbps", "could both be"),
        ("a.xml", '<!DOCTYPE g [<!ENTITY e "x">]><graphml>&e;</graphml>', "entities"),
        ("a.gml", "graph [ " + "a [ " * 70, "limit of 64"),
        ("a.yml", "[" * 70, "limit of 64"),
        ("a.dot", "graph {" + " ".join(map(str, range(10_001))) + "}", "limit is 10,000"),
        ("a.json", "[" * 70, "limit of 64"),
        ("a.gml", "graph [" + "".join(f" node [ id {n} ]" for n in range(10_001)) + "]", "limit is 10,000"),
    ],
    ids=range(10),
)
def test_ambiguous_and_oversized_files_are_refused(read, save_file, name, text, words):
    with pytest.raises(InputError, match=words):
        read(save_file(name, text))


@pytest.mark.parametrize("name", [*FILES, *DEMAND_FILES])
def test_a_damaged_file_is_read_or_refused_with_a_message(save_file, name):
    @hypothesis.settings(max_examples=15 if name == "t.dot" else 60)  # each DOT file starts a process
    @given(data=st.data())
    def check(data):
        damage_and_load(save_file, name, data)

    check()


def damage_and_load(save_file, name, data):
    text = (FILES | DEMAND_FILES)[name]
    for _ in range(data.draw(st.integers(1, 3))):
        start = data.draw(st.integers(0, len(text)))
        damage = data.draw(
            st.sampled_from(["", '"', "[", "]", "(", ")", "\n", ",", ";", "-", "nan", "1e999", "é", "<", "0", " "])
        )
        text = text[:start] + damage + text[start + data.draw(st.integers(0, 12)) :]
    file = save_file(f"damaged-{name}", text)
    source, settings = (
        (file, {}) if name in FILES else (save_file("t.graph", FILES["t.graph"]), {"traffic.file": str(file)})
    )
    with suppress(InputError):
        scenario = load_scenario(source, settings).scenario
        assert all(0 < link.capacity_bps < 1e16 and 0 <= link.delay_s < 1e16 for link in scenario.network.links)

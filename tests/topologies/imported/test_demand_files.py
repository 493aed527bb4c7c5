import gzip

import pytest
from hypothesis import given
from hypothesis import strategies as st

from netloop.loader import load_scenario
from netloop.topologies.errors import InputError
from netloop.topologies.imported.context import TRAFFIC_UNIT, ImportContext
from netloop.topologies.imported.demand_files import read_series
from netloop.topologies.imported.node_names import NodeNames
from netloop.topologies.notes import Notes
from netloop.topologies.traffic_tables import Traffic

TOTEM = (
    "<TrafficMatrixFile><info>{}</info><IntraTM><src id='a'><dst id='b'>{}</dst></src></IntraTM></TrafficMatrixFile>"
)


@pytest.fixture(scope="module")
def series():
    def series(file, nodes="abc", unit="", interval_s=None):
        context = ImportContext(Notes(), 4000, {TRAFFIC_UNIT: unit})
        return read_series(file, Traffic(interval_s=interval_s), NodeNames(list(nodes), {}), context)

    return series


@pytest.mark.parametrize(
    ("text", "unit"),
    [
        ("0 1.5 0 0 0 0 2 0 0\n", "Mbps"),
        ("# no diagonal\n1.5,0,0,0,2,0,\n", "Mbps"),
        ("0;1,5;0\n0;0;0\n2;0;0\n", "Mbps"),
        ("0 187500 0 0 0 0 2.5e+05 0 NaN\n", "8bps"),
        ("a b 1.5\nc a 2\n", "Mbps"),
        ("0,1,2,3,4,5,6,7,8\n0,1.5,0,0,0,0,2,0,0\n", "Mbps"),
        ("a,b,c\n0,1.5,0\n0,0,0\n2,0,0\n", "Mbps"),
        ("to\\from,a,c\na,0,2\nb,1.5,0\n", "Mbps"),
        ("from,to,mbps\na,b,1.5\nc,a,2\n", ""),
        ("MBPS,a,b\na,0,1.5\nc,2,0\n", ""),
        ("from,to,rate,unit\na,b,1500,kbps\nc,a,2,Mbit/s\n", ""),
        ("from,to,rate (Mbps),unit\na,b,1.5,Mbit/s\nc,a,2,\n", ""),
    ],
    ids=range(12),
)
def test_each_layout_gives_the_same_matrix(series, save_file, text, unit):
    assert series(save_file("m.txt", text), unit=unit) == {0: {("a", "b"): 1.5e6, ("c", "a"): 2e6}}


@given(
    count=st.integers(2, 5),
    rates=st.lists(st.lists(st.integers(0, 10**9), min_size=25, max_size=25), min_size=1, max_size=3),
    separator=st.sampled_from([" ", ",", "\t", ";", ", "]),
)
def test_a_line_is_a_matrix_by_rows_with_numbered_nodes_in_their_order(series, save_file, count, rates, separator):
    text = "".join(separator.join(map(str, line[: count**2])) + "\n" for line in rates)
    nodes = [str(9 + number) for number in range(count)]
    matrices = series(save_file("m.gz", gzip.compress(text.encode())), nodes[::-1], "bps", 10)
    assert list(matrices) == [10 * number for number in range(len(rates))]
    for matrix, line in zip(matrices.values(), rates, strict=True):
        assert [matrix.get((source, target), 0) for source in nodes for target in nodes] == line[: count**2]


@pytest.mark.parametrize(
    ("text", "unit", "words"),
    [
        ("0 1 2 3 0 4 5 6 0\n", "", r"traffic\.unit"),
        ("0 1 2 3 0 4 5 6 0\n" * 2, "bps", r"traffic\.interval"),
        ("0 1 2 3 0 4 5 6\n", "bps", "8 numbers, but the network has 3 nodes"),
        ("0 1 2 3 0 4 5 6 0\n0 1 2\n", "bps", "line 2"),
        ("from,to,rate (Mbps),unit\na,b,2,Gbps\n", "", 'line 2.*"Mbps".*"Gbps"'),
        ("Demand_Gbps,a,b\na,0,1\n", "Mbps", "could be any of"),
        ("graph [ node [ id 0 ] node [ id 1 ] edge [ source 0 target 1 ] ]", "", "no demands"),
    ],
    ids=range(7),
)
def test_unclear_demands_are_refused(series, save_file, text, unit, words):
    with pytest.raises(InputError, match=words):
        series(save_file("m.txt", text), unit=unit)


def test_numbers_that_fit_no_matrix_are_not_taken_for_a_header_of_numbered_nodes(series, save_file):
    with pytest.raises(InputError, match="5 numbers, but the network has 4 nodes"):
        series(save_file("m.txt", "0 1 2 3 0\n0 1 2 3 0\n0 3 2 1 0\n"), nodes="0123", unit="bps")


def test_a_file_refers_to_all_its_nodes_by_name_or_to_all_by_id(read, save_file):
    nodes = "".join(f'node [ id {number} label "{number + 1}" ] ' for number in range(3))
    network = save_file("n.gml", f"graph [ {nodes} edge [ source 0 target 1 ] edge [ source 1 target 2 ] ]")
    scenario = read(network, {"traffic.file": str(save_file("d.csv", "from,to,rate\n0,1,1Mbps\n1,2,3Mbps\n"))})
    assert [(demand.source, demand.target) for demand in scenario.demands] == [("1", "2"), ("2", "3")]


def test_a_missing_rate_sends_nothing(series, save_file):
    matrices = series(save_file("m.csv", "time,from,to,rate\n0,a,b,1Mbps\n5,a,b,NaN\n"))
    assert matrices == {0: {("a", "b"): 1e6}, 5: {("a", "b"): 0}}


def test_a_gap_in_the_names_of_a_series_gets_a_warning(save_file, triangle_csv):
    for time in ("0000", "0005", "0100"):
        file = save_file(f"tm-20040301-{time}.csv", "from,to,rate\na,b,1Mbps\n")
    loaded = load_scenario(triangle_csv, {"traffic.file": str(file.with_name("tm-*")), "traffic.interval": "5min"})
    assert "1 gap in time, the first before tm-20040301-0100.csv" in str(loaded.warnings)


def test_totem_is_in_kilobits_unless_it_or_the_scenario_names_a_unit(series, save_file):
    assert series(save_file("m.xml", TOTEM.format("", 1500))) == {0: {("a", "b"): 1.5e6}}
    assert series(save_file("m.xml", TOTEM.format("", 1.5)), unit="Mbps") == {0: {("a", "b"): 1.5e6}}
    units = '<units><unit type="bandwidth" value="mbps"/></units>'
    assert series(save_file("m.xml", TOTEM.format(units, 1.5))) == {0: {("a", "b"): 1.5e6}}


def test_an_empty_matrix_in_a_series_is_a_time_with_no_traffic(virtual, save_file, triangle_csv):
    for number, demands in enumerate(["D ( a b ) 1 2.0 UNLIMITED", "", "D ( a b ) 1 0.5 UNLIMITED"]):
        file = save_file(f"day-{5 * number}.txt", f"?SNDlib\nDEMANDS (\n{demands}\n)\n")
    run = virtual(triangle_csv, {"traffic.file": str(file.with_name("day-*.txt")), "traffic.interval": "10s"})
    assert run.summary.duration_s == 30
    assert [run.mean("sent_bps", "a→b", start, start + 10) for start in (0, 10, 20)] == pytest.approx([2e6, 0, 5e5])

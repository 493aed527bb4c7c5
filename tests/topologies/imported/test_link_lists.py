import pytest

from netloop.topologies.errors import InputError


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('from,to,note\na,b,"19 rack\nb,c,x\nc,d,y\n', "line 2: a quote opens"),
        ('from,to,capacity,note\na,b,1Mbps\nb,c,1Mbps,"x\nc,d,1Mbps\n', "line 3: a quote opens"),
        ('from,to,note\na,b,"19 rack\nb,c,x\nc,d,23"\n', "line 2: a quote opens"),
        ("from;to;capacity (Mbps)\n1.1;1.2;1.000\n1.2;1.3;155\n", "could mean 1000 or 1"),
        ("from;to;capacity (Mbps);version\na;b;1.000;2.1\n", "could mean 1000 or 1"),
        ("from,to,capacity (Mbps),delay (ms),note\na,b,1,000,5\n", "one number or two cells"),
        ("from,to,delay,delay\na,b,1ms,2ms\n", "two columns"),
        ("head,tail\na,b\nb,c\n", "could be a header"),
        ("3 2\n1 2\n2 3\n", "could be a header"),  # the numbers of nodes and of links
        ("0,1,1\n1,0,1\n1,1,0\n", "looks like a matrix"),
        ("a b 1Mbps\n" * 60 + "b c\n", "line 61"),
    ],
    ids=range(11),
)
def test_a_list_that_could_be_misread_is_refused(load_file, text, words):
    with pytest.raises(InputError, match=words):
        load_file("n.csv", text)


def test_a_quoted_note_of_several_lines_is_one_cell(load_file):
    loaded = load_file("n.csv", 'from,to,capacity,note\na,b,1Mbps,"old,\nslow, dear"\nb,c,1Mbps,\n')
    assert len(loaded.scenario.network.links) == 4


@pytest.mark.parametrize(
    ("name", "text", "keys", "nodes"),
    [
        ("latencies.intra", "Ash+Vale,+X1 Elm,+X2 3\nElm,+X2 Ash+Vale,+X1 3\n", {}, ("Ash+Vale,+X1", "Elm,+X2")),
        ("n.txt", "# a comment\n1 2 3\n", {"delay_unit": "ms"}, ("1", "2")),
        ("n.txt", "a  b  100  3,0\n", {"capacity_unit": "Mbps", "delay_unit": "ms"}, ("a", "b")),
        ("n.txt", "Site 1,Site 2,3 ms,100Mbps\n", {}, ("Site 1", "Site 2")),
        ("n.txt", "New York\tBoston\t3ms\n", {}, ("New York", "Boston")),
        ("n.txt", "# source target delay_ms\na b 3\n", {}, ("a", "b")),
        ("delays_us.txt", "a b 3000\n", {}, ("a", "b")),
        ("n.csv", "New York,b,{'delay': np.float64(0.003), 'x': 1}\n", {}, ("New York", "b")),
        ("n.edgelist", "a b {'delay': 0.003} \n", {}, ("a", "b")),
    ],
    ids=range(9),
)
def test_a_list_needs_no_header(load_file, name, text, keys, nodes):
    network = load_file(name, text, **keys).scenario.network
    assert network.nodes == nodes
    assert [(link.capacity_bps, link.delay_s) for link in network.links] == [(100e6, 0.003)] * 2


def test_bare_numbers_with_no_header_are_not_guessed_at(load_file):
    loaded = load_file("n.txt", "a b 3\nb c 9\n")
    assert {link.delay_s for link in loaded.scenario.network.links} == {0.001}
    assert "topology.capacity_unit" in str(loaded.warnings)
    with pytest.raises(InputError, match="Add a header"):
        load_file("n.txt", "a b 3 4\n", delay_unit="ms")


def test_a_tables_labels_give_no_speed_by_a_name_or_against_the_scenario(load_file, capacities_mbps):
    text = "from,to,label\na,b,E1\nb,c,10 Gbps\n"
    assert set(capacities_mbps(load_file("n.csv", text).scenario).values()) == {10_000}
    assert set(capacities_mbps(load_file("n.csv", text, capacity="1Gbps").scenario).values()) == {1000}


def test_names_and_counts_with_leading_zeros_are_no_split_numbers(load_file, capacities_mbps):
    loaded = load_file("n.csv", "from,to,capacity (Mbps),id\n1,000,5,000\n1,2,6,001\n")
    assert capacities_mbps(loaded.scenario) == {("1", "000"): 5, ("000", "1"): 5, ("1", "2"): 6, ("2", "1"): 6}

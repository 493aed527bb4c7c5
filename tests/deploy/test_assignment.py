"""Which worker gets each node."""

from collections import Counter
from itertools import combinations

from hypothesis import given, settings
from hypothesis import strategies as st

from netloop.deploy.assignment import assign
from netloop.loader import load_scenario


def network_of(pairs, demands):
    links = [{"from": f"n{a}", "to": f"n{b}", "capacity": "1Mbps", "delay": "1ms"} for a, b in pairs]
    tables = [
        {"name": f"d{number}", "from": f"n{a}", "to": f"n{b}", "rate": "1kbps"} for number, (a, b) in enumerate(demands)
    ]
    return load_scenario({"topology": {"links": links}, "demands": tables}).scenario.network


def test_four_cliques_in_a_ring_are_cut_apart_however_their_nodes_are_listed():
    """Cutting a clique of six takes five links or more, so the least cut is the ring's four."""
    cliques = [range(first, 24, 4) for first in range(4)]
    pairs = [(0, 1), (1, 2), (2, 3), (3, 0), *sorted(pair for clique in cliques for pair in combinations(clique, 2))]
    network = network_of(pairs, [(first, first + 4) for first in range(4)])
    assert assign(network, 4) == {f"n{node}": node % 4 for node in range(24)}


def test_a_demand_counts_as_much_as_a_node():
    """A line of 12 nodes with 6 demands at one end has 18 units of work, of which the first 3 nodes have half."""
    network = network_of([(node, node + 1) for node in range(11)], [(0, 1)] * 6)
    assert list(assign(network, 2).values()) == [0] * 3 + [1] * 9


def test_a_node_with_most_of_the_demands_is_alone_and_the_others_share_the_rest():
    network = network_of([(node, node + 1) for node in range(12)], [(0, 1)] * 50)
    assert Counter(assign(network, 3).values()) == {0: 1, 1: 6, 2: 6}


@settings(max_examples=30, deadline=None)
@given(st.data())
def test_every_worker_gets_a_node_and_is_numbered_by_its_first(data):
    size = data.draw(st.integers(2, 14))
    pairs = [(data.draw(st.integers(0, node - 1)), node) for node in range(1, size)]
    network = network_of(pairs, data.draw(st.lists(st.sampled_from(pairs), min_size=1, max_size=20)))
    workers = data.draw(st.integers(1, size))
    worker_of = assign(network, workers)
    assert tuple(worker_of) == network.nodes
    assert list(dict.fromkeys(worker_of.values())) == list(range(workers))
    assert assign(network, workers) == worker_of

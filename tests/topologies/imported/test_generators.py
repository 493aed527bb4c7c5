import networkx as nx
import pytest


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


def test_a_dumbbells_middle_is_its_bottleneck(read, capacities_mbps):
    assert capacities_mbps(read({"topology": {"generator": "dumbbell"}}))["left", "right"] == 100


@pytest.mark.parametrize("seed", range(5))
def test_a_waxman_network_is_connected(read, seed):
    network = read({"seed": seed, "topology": {"generator": "waxman", "size": 40}}).network
    assert nx.is_connected(nx.Graph(link.ends for link in network.links))

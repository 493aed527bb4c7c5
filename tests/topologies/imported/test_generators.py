import networkx as nx
import pytest

from netloop.topologies.reader import scenario_toml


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


@pytest.mark.parametrize("generator", ["line", "ring", "dumbbell", "parking-lot", "grid", "fat-tree", "waxman"])
def test_a_generated_network_is_stored_as_the_same_text_once_it_is_read_back(read, generator):
    """A worker reads the stored file, and is refused unless its digest of that text is the launcher's."""
    text = scenario_toml(read({"topology": {"generator": generator}, "demands": []}))
    assert scenario_toml(read(text)) == text

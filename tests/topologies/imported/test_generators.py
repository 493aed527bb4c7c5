import math
from itertools import combinations
from random import Random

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


@pytest.mark.parametrize("size", [2, 3, 4, 40, 90])
def test_a_waxman_network_is_its_random_links_and_the_shortest_that_connect_them(read, size):
    """The expected links come from a draw for every pair, and networkx's spanning tree of the complete graph."""
    random = Random("waxman 7")
    points = {str(number): (random.random(), random.random()) for number in range(size)}
    lengths = {(a, b): math.dist(points[a], points[b]) for a, b in combinations(points, 2)}
    weights = {pair: math.exp(-length / 0.15) for pair, length in lengths.items()}
    density = 1.5 * size / sum(weights.values())
    drawn = {pair for pair, weight in weights.items() if random.random() < density * weight}
    complete = nx.Graph([(*pair, {"weight": 0 if pair in drawn else length}) for pair, length in lengths.items()])
    expected = drawn | set(nx.minimum_spanning_tree(complete).edges)

    network = read({"seed": 7, "topology": {"generator": "waxman", "size": size}}).network
    assert {frozenset(link.ends) for link in network.links} == set(map(frozenset, expected))


@pytest.mark.parametrize("generator", ["line", "ring", "dumbbell", "parking-lot", "grid", "fat-tree", "waxman"])
def test_a_generated_network_is_stored_as_the_same_text_once_it_is_read_back(read, generator):
    """A worker reads the stored file, and is refused unless its digest of that text is the launcher's."""
    text = scenario_toml(read({"topology": {"generator": generator}, "demands": []}))
    assert scenario_toml(read(text)) == text

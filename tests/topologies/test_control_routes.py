"""Control routes against networkx, on random networks whose links fail, return and change their delays."""

import math
from dataclasses import replace
from itertools import pairwise
from random import Random

import networkx as nx
import pytest

from netloop.topologies import route_search
from netloop.topologies.control_routes import ControlRoutes
from netloop.topologies.network import Link

HOP = 1000  # more than any route's delay, so that networkx takes the fewest hops first


def links_of(graph, random):
    return [Link(str(a), str(b), 1e6, random.randint(1, 3), 10) for a, b in graph.to_directed().edges]


def weighted(links, nodes):
    graph = nx.DiGraph((*link.ends, {"weight": HOP + link.delay_s}) for link in links if link.up)
    graph.add_nodes_from(nodes)
    return graph


@pytest.fixture
def visited(monkeypatch):
    """The sizes of the frontiers that all searches have gone on from."""
    sizes = []
    one_hop_on = route_search._one_hop_on

    def counting(neighbours, frontier, left_out):
        sizes.append(len(frontier))
        return one_hop_on(neighbours, frontier, left_out)

    monkeypatch.setattr(route_search, "_one_hop_on", counting)
    return sizes


@pytest.mark.parametrize("seed", range(12))
def test_routes_have_the_fewest_hops_and_then_the_least_delay_after_every_change(seed):
    random = Random(seed)
    links = links_of(nx.gnm_random_graph(30, 38, seed=seed), random)
    nodes = [str(node) for node in range(30)]
    pairs = [(random.choice(nodes), random.choice(nodes)) for _ in range(60)]
    routes = ControlRoutes(links)
    for _ in range(15):
        graph = weighted(links, nodes)
        lengths = dict(nx.all_pairs_dijkstra_path_length(graph))
        for source, target in pairs:
            path = routes.path(source, target)
            if target in lengths[source]:
                assert routes.delay_s(source, target) == lengths[source][target] % HOP
                assert (path[0], path[-1]) == (source, target)
                assert sum(graph.edges[hop]["weight"] for hop in pairwise(path)) == lengths[source][target]
            else:
                assert (routes.delay_s(source, target), path) == (math.inf, ())
        for number in random.sample(range(len(links)), random.choice([1, 1, 4])):
            links[number] = replace(links[number], up=random.random() < 0.6, delay_s=random.randint(1, 3))
        routes.update(links)


def test_a_route_among_equal_ones_does_not_depend_on_what_was_asked_before():
    links = [replace(link, delay_s=0.1) for link in links_of(nx.grid_2d_graph(7, 7), Random(0))]
    nodes = sorted({link.source for link in links})
    routes = ControlRoutes(links)
    for target in nodes:
        assert routes.path("(2, 3)", target) == ControlRoutes(links).path("(2, 3)", target)


def test_one_route_in_a_meshed_network_visits_few_of_its_nodes(visited):
    ControlRoutes(links_of(nx.random_regular_graph(4, 3000, seed=1), Random(0))).delay_s("0", "1")
    assert 0 < sum(visited) < 4 * math.sqrt(3000)


def test_a_failure_makes_only_the_routes_near_it_be_found_again(visited):
    links = links_of(nx.cycle_graph(100), Random(0))
    routes = ControlRoutes(links)
    delays_s = routes.delay_s("10", "20"), routes.delay_s("45", "55")
    routes.update([replace(link, up=link.ends != ("50", "51")) for link in links])
    visited.clear()
    assert routes.delay_s("10", "20") == delays_s[0]
    assert not visited
    assert routes.delay_s("45", "55") > delays_s[1]

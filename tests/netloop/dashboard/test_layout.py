import numpy as np

from netloop.analysis import layout
from netloop.analysis.layout import positions


def test_no_node_lies_on_a_link_that_only_passes_by_it(read):
    scenario = read("mci")  # by its own coordinates, node 13 lies on the link from 1 to 6
    point_of = dict(zip(scenario.network.nodes, positions(scenario), strict=True))
    for link in scenario.network.links:
        along = np.linspace(point_of[link.source], point_of[link.target], 500)
        for node in point_of.keys() - link.ends:
            assert np.linalg.norm(along - point_of[node], axis=1).min() > 0.018, (node, link.ends)  # a node's radius


def test_the_traffic_of_a_dumbbell_goes_from_left_to_right(read):
    scenario = read("abr-dumbbell")
    x_of = dict(zip(scenario.network.nodes, positions(scenario)[:, 0], strict=True))
    assert x_of["s1"] < x_of["left"] < x_of["right"] < x_of["d1"]


def test_a_large_ring_without_coordinates_is_laid_out_as_a_ring(read, monkeypatch):
    monkeypatch.setattr(layout, "_MAX_NODES_TO_PLACE_BY_ALL_HOPS", 10)
    links = [{"from": str(node), "to": str((node + 1) % 480)} for node in range(480)]
    topology = {"capacity": "1Mbps", "delay": "1ms", "links": links}
    points = positions(read({"duration": "1s", "topology": topology, "protocol": {"name": "ecmp"}}))
    radii = np.linalg.norm(points - points.mean(axis=0), axis=1)
    assert 0.4 < radii.min() <= radii.max() < 0.6
    assert np.linalg.norm(np.diff(points, axis=0), axis=1).max() < 0.02  # a 480th of the circle is 0.0065

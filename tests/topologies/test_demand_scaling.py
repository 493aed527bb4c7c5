from collections import Counter
from itertools import pairwise

import pytest

import netloop


@pytest.mark.parametrize(("load", "buffer"), [(0.5, 100), (0.8, 10), (0.95, 100)])
def test_traffic_load_is_the_load_of_the_busiest_link_at_the_optimum(read, load, buffer):
    scenario = read("sndlib/abilene", {"traffic.load": load, "topology.buffer": buffer})
    assert len(scenario.demands) == 132
    sent_bps = Counter()
    for path in netloop.solve(scenario).details["paths"]:
        sent_bps.update(dict.fromkeys(pairwise(path["nodes"]), path["rate_bps"]))
    busiest = max(sent_bps[link.ends] / link.capacity_bps for link in scenario.network.links)
    assert busiest == pytest.approx(load, rel=0.005)

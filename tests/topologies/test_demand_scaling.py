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


# Node a can send 10 Mbit/s to b directly, and 30 more through c.
TRIANGLE = """
    demands = [{ from = "a", to = "b", rate = "20Mbps" }, { from = "c", to = "d", rate = 0 }]
    events = [
        { at = "10s", kind = "demand", from = "a", to = "b", rate = 0 },
        { at = "10s", kind = "demand", from = "c", to = "d", rate = "50Mbps" },
        { kind = "link", link = ["a", "c"], up = false },
        { kind = "cross", link = ["a", "b"], rate = "5Mbps" },
    ]
    [topology]
    links = [
        { from = "a", to = "b", capacity = "10Mbps" },
        { from = "a", to = "c", capacity = "30Mbps" },
        { from = "c", to = "b", capacity = "30Mbps" },
        { from = "c", to = "d", capacity = "1Gbps" },
    ]
    [traffic]
    load = 0.3
"""


@pytest.mark.parametrize(("protocol", "capacity_mbps"), [("spsa", 40), ("ecmp", 40), ("erica", 10)])
def test_traffic_mlu_scales_by_the_hardest_matrix_of_the_intact_network_and_not_the_largest(
    read, protocol, capacity_mbps
):
    scenario = read(TRIANGLE, {"traffic.mlu": 0.8, "protocol.name": protocol})
    assert scenario.demands[0].rate_bps == pytest.approx(0.8 * capacity_mbps * 1e6)
    assert scenario.events[1].rate_bps == pytest.approx(2.5 * scenario.demands[0].rate_bps)
    assert scenario.events[3].rate_bps == 5e6


def test_traffic_mlu_takes_the_place_of_the_gravity_models_default_load(read):
    scenario = read({"topology": {"generator": "ring"}}, {"traffic.mlu": 0.6})
    assert netloop.solve(scenario).metrics["mlu_optimum"] == pytest.approx(0.6, rel=1e-4)


def test_traffic_mlu_needs_traffic_and_no_load(refusal):
    assert "Keep one" in refusal(TRIANGLE + "mlu = 0.8").problem
    assert "no traffic" in refusal(TRIANGLE, {"traffic.mlu": 0.8, "events": [], "demands.0.rate": 0}).problem


def test_a_scale_that_takes_a_rate_past_what_a_file_can_hold_is_refused(refusal):
    """The event hides the listed 20 Mbit/s, so the factor is 40 Mbit/s over 0.1 bit/s."""
    events = [{"kind": "demand", "from": "a", "to": "b", "rate": "0.1bps"}]
    error = refusal(TRIANGLE, {"traffic.mlu": 1, "events": events})
    assert "traffic.mlu" in error.place
    assert "by 4e+08" in error.problem

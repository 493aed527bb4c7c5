"""What `link-slopes` achieves in virtual time. The limits are the project's stated targets."""

import pytest

pytestmark = pytest.mark.xdist_group("routing")  # one process runs these tests, so they can share runs


BURSTS = """\
duration = "400s"
[topology]
links = [{ from = "a", to = "b" }, { from = "b", to = "d" }, { from = "a", to = "c" }, { from = "c", to = "d" }]
[[demands]]
from = "a"
to = "d"
rate = "80Mbps"
[[events]]
kind = "cross"
link = ["b", "d"]
rate = "30Mbps"
pattern = "onoff"
on = "0.2s"
off = "0.4s"
"""


@pytest.mark.parametrize("stretch", [0, 1, None], ids=["before the cross traffic", "after it", "whole run"])
def test_mci_ends_within_1_percent_of_the_optimum(five_seeds, stretch):
    assert 0 <= five_seeds("mci").median("gap", stretch) <= 0.01


@pytest.mark.parametrize("stretch", range(2))
def test_mci_routes_its_drops_away_within_10_s(five_seeds, stretch):
    assert five_seeds("mci").median("drops", stretch) > 0
    assert five_seeds("mci").median("drops_end_s", stretch) <= 10


@pytest.mark.parametrize("stretch", range(3))
@pytest.mark.slow
@pytest.mark.background
def test_mate_ends_each_stretch_within_2_percent_of_the_optimum(five_seeds, stretch):
    assert 0 <= five_seeds("mate").median("gap", stretch) <= 0.02


@pytest.mark.parametrize("stretch", range(3))
@pytest.mark.slow
@pytest.mark.background
def test_mate_routes_its_drops_away_within_50_s(five_seeds, stretch):
    assert five_seeds("mate").median("drops_end_s", stretch) <= 50


@pytest.mark.slow
@pytest.mark.background
def test_mci_ends_within_10_percent_despite_loss_and_jitter(five_seeds):
    runs = five_seeds("mci", {"asynchrony.loss": 0.2, "asynchrony.jitter": "300ms"})
    assert all(summary.messages.dropped > 0.15 * summary.messages.sent for summary in runs.summaries)
    assert 0 <= runs.median("gap") <= 0.10


def test_a_path_at_twice_its_capacity_is_relieved_within_8_s(five_seeds, diamond):
    slow = {"duration": 120, "topology.delay": "4ms", "topology.links.1.capacity": "8Mbps", "demands.0.rate": "15Mbps"}
    assert 0 < five_seeds(diamond, slow).median("drops_end_s") <= 8


def test_traffic_keeps_away_from_bursts(five_seeds):
    assert 0 < five_seeds(BURSTS).median("drops") <= 20_000


@pytest.mark.parametrize(
    "settings",
    [{"topology.buffer": 1}, {"topology.capacity": "100Gbps", "demands.0.rate": "190Gbps"}],
    ids=["buffers of one packet", "100 Gbit/s at 95% load"],
)
def test_extreme_links_end_within_3_percent_of_the_optimum(five_seeds, diamond, settings):
    assert 0 <= five_seeds(diamond, {"duration": 600, **settings}).median("gap") <= 0.03


def test_spsa_with_link_feedback_is_the_same_method(virtual, diamond):
    named, default = (virtual(diamond, {"protocol.name": name}).summary for name in ("link-slopes", "spsa"))
    assert named.metrics == default.metrics
    assert named.details["paths"][1]["rate_bps"] > 0


@pytest.mark.parametrize("capacity", ["10Mbps", "100Gbps"])
@pytest.mark.parametrize("network", ["sndlib/abilene", "topozoo/Geant2012"])
@pytest.mark.slow
@pytest.mark.background
def test_it_needs_no_tuning_on_real_networks(virtual, network, capacity):
    run = virtual(network, {"topology.capacity": capacity, "traffic.load": 0.8, "duration": 300})
    assert run.summary.metrics["gap"] < 0.03


def test_a_source_that_hears_nothing_stays_on_its_first_path(virtual, diamond, rates_mbps):
    assert rates_mbps(virtual(diamond, {"asynchrony.loss": 1})) == pytest.approx([24, 0])


def test_traffic_leaves_a_failed_link_and_returns_when_it_is_back(virtual, diamond):
    outage = {"at": 40, "for": 40, "kind": "link", "link": ["b", "d"], "up": False}
    run = virtual(diamond, {"duration": 160, "demands.0.rate": "12Mbps", "events": [outage]})
    assert run.mean("rate_bps", "a→b→d", 45, 80) == 0
    assert run.mean("rate_bps", "a→b→d", 140) == pytest.approx(6e6, rel=0.05)


def test_a_demand_that_starts_at_zero_is_steered_once_it_has_traffic(virtual, diamond, rates_mbps):
    start = {"at": 20, "kind": "demand", "from": "a", "to": "d", "rate": "24Mbps"}
    run = virtual(diamond, {"duration": 600, "demands.0.rate": 0, "events": [start]})
    assert rates_mbps(run) == pytest.approx([12, 12], rel=0.05)


def test_two_demands_between_the_same_nodes_keep_their_own_rates(virtual, diamond, rates_mbps):
    rates = rates_mbps(virtual(diamond + '[[demands]]\nfrom = "a"\nto = "d"\nrate = "2Mbps"'))
    assert (sum(rates[:2]), sum(rates[2:])) == pytest.approx((24, 2))


def test_awkwardly_named_nodes_are_routed_like_any_others(virtual, awkward, awkward_names, rates_mbps):
    run = virtual(awkward, {"duration": 600})
    assert {node for path in run.summary.details["paths"] for node in path["nodes"]} == set(awkward_names)
    assert rates_mbps(run) == pytest.approx([12, 12], rel=0.05)

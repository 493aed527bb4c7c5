"""What crosses the control plane. The expected values follow from the rates and the delays of each scenario."""

import numpy as np
import pytest

from netloop.agents.learning.layout import DEMAND_COLUMNS, PATH_COLUMNS

FIRST, EVEN, SECOND = [1, -1], [0, 0], [-1, 1]


def of_paths(tables, column):
    return tables.paths[0, :, PATH_COLUMNS.index(column)].tolist()


def age_s(tables):
    age = tables.demands[0, DEMAND_COLUMNS.index("age")]
    return age / (1 - age)


@pytest.mark.parametrize("packets_s", [1e5, 1e8])
def test_an_observation_has_the_loads_of_the_split_at_any_speed(one_demand, two_paths, packets_s):
    settings = {"topology.capacity": f"{packets_s}pps", "demands.0.rate": f"{0.6 * packets_s}pps"}
    settings["topology.buffer"] = "10ms"
    observations, _, _ = one_demand(two_paths, settings=settings).play([[0.5, -0.5]] * 2)
    assert of_paths(observations[-1], "share") == [0.75, 0.25]
    assert of_paths(observations[-1], "load") == pytest.approx([0.45, 0.15], rel=0.03)
    assert observations[-1].demands[0] == pytest.approx([0.3, 0.3, 0.2 / 1.2])


def test_a_delay_holds_up_both_the_action_and_the_news_of_it(one_demand, two_paths):
    observations, _, infos = one_demand(two_paths, asynchrony={"delay": "2.5s"}).play([SECOND] * 8)
    # The action arrives at 2.5 s. The report of 2.8 s arrives at 5.3 s, and is observed at 6 s.
    assert [info["churn"] > 0 for info in infos].index(True) == 2
    assert [of_paths(tables, "share")[1] for tables in observations].index(1) == 5
    assert age_s(observations[-1]) == pytest.approx(3.2, rel=1e-4)


def test_when_all_messages_are_lost_actions_change_nothing_and_observations_carry_no_news(one_demand, two_paths):
    env = one_demand(two_paths, asynchrony={"loss": 1})
    observations, rewards, _ = env.play([EVEN] * 5)
    assert rewards == env.play([SECOND] * 5)[1]
    for tables in observations:
        assert tables.demands.tolist() == [[0, 0, 1]]
        assert (of_paths(tables, "load"), of_paths(tables, "age")) == ([0, 0], [1, 1])


def test_an_overtaken_message_is_ignored(one_demand, two_paths):
    actions = [[step / 100, 0] for step in range(60)]
    observations, _, _ = one_demand(two_paths, duration="60s", asynchrony={"jitter": "5s"}).play(actions)
    later = observations[15:]
    shares = [of_paths(tables, "share")[0] for tables in later]
    assert shares == sorted(shares)
    assert np.diff([age_s(tables) for tables in later]).max() == pytest.approx(1, rel=1e-3)


def test_a_partition_ages_only_the_news_from_beyond_it(one_demand, two_paths):
    events = [{"kind": "partition", "at": "2s", "nodes": ["c"]}]
    observations, _, _ = one_demand(two_paths, events=events).play([EVEN] * 6)
    assert of_paths(observations[-1], "age") == pytest.approx([0.2 / 1.2, 4.2 / 5.2])


def test_a_crashed_learner_neither_hears_nor_acts_until_it_restarts(one_demand, two_paths):
    events = [{"kind": "crash", "at": "1.5s", "for": "3s", "node": "a"}]
    observations, _, infos = one_demand(two_paths, events=events).play([FIRST, FIRST] + [SECOND] * 5)
    assert [tables.demands[0, 2] == 1 for tables in observations] == [False, True, True, True, True, False, False]
    assert [info["churn"] > 0 for info in infos].index(True) == 5


def test_a_failed_link_is_observed(one_demand, two_paths):
    events = [{"kind": "link", "at": "1s", "link": ["b", "d"], "up": False}]
    observations, _, infos = one_demand(two_paths, events=events).play([EVEN] * 3)
    assert (of_paths(observations[-1], "down"), of_paths(observations[-1], "loss")) == ([1, 0], [1, 0])
    assert infos[-1]["loss_ratio"] == pytest.approx(0.5)


def test_in_band_reports_are_lost_with_the_traffic(one_demand, two_paths):
    keys = {"duration": "40s", "topology": {"loss": 0.5}}
    for in_band, is_always_fresh in ((False, True), (True, False)):
        observations, _, _ = one_demand(two_paths, asynchrony={"in_band": in_band}, **keys).play([EVEN] * 40)
        assert all(max(of_paths(tables, "age")) < 0.5 for tables in observations) == is_always_fresh


@pytest.mark.parametrize("model", ["flow", "packet"])
def test_a_rate_action_is_a_share_of_the_slowest_link(one_demand, two_paths, model):
    env = one_demand(two_paths, control="rate", traffic={"model": model}, protocol={"period": "5s"})
    observations, _, infos = env.play([[-0.5]] * 2)
    assert observations[-1].demands[0, :2] == pytest.approx([0.6, 0.25])
    assert infos[-1]["goodput_bps"] == pytest.approx(250 * 4000, rel=0.1)

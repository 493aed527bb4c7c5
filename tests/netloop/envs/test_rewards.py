"""The expected values are closed forms for one demand on two equal paths."""

import math

import numpy as np
import pytest

import netloop

FAST = {"topology.capacity": "1e6pps", "topology.delay": "1us", "demands.0.rate": "6e5pps"}


def first_step(scenario, action, settings=FAST, **keys):
    env = netloop.envs.make(scenario, settings, **keys)
    env.reset(seed=1)
    _, reward, _, _, info = env.step(action)
    return reward, info


@pytest.mark.parametrize(
    ("reward", "expected"),
    [
        (None, -0.6),
        ("mlu_mean", -0.6),
        ("delivered_share", 1),
        ({"mlu_peak": -2, "delivered_share": 3}, 1.8),
        (lambda figures: figures["goodput_bps"] / 1e9, 2.4),
    ],
)
def test_the_reward_is_the_users_choice_of_figures(two_paths, reward, expected):
    assert first_step(two_paths, [1, -1], reward=reward)[0] == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize(
    ("reward", "message"),
    [
        ("mlu_man", "mlu_mean"),
        ({}, "is no reward"),
        ({"churn": "1"}, "finite number"),
        (lambda figures: math.nan, "the function returned nan"),
    ],
)
def test_a_bad_reward_is_refused(two_paths, reward, message):
    with pytest.raises(netloop.InputError, match=message):
        first_step(two_paths, [0, 0], reward=reward)


@pytest.mark.parametrize(("cost", "expected"), [("paper", 2 * 0.6**2 - 4 * 0.3**2), ("mlu", 0.6 - 0.3)])
def test_routings_regret_is_the_cost_above_that_of_the_even_split(two_paths, cost, expected):
    assert first_step(two_paths, [1, -1], protocol={"cost": cost})[1]["regret"] == pytest.approx(expected, abs=0.005)
    assert first_step(two_paths, [0, 0], protocol={"cost": cost})[1]["regret"] == pytest.approx(0, abs=0.005)


def test_the_regret_follows_the_optimum_of_each_stretch(two_paths):
    events = [{"kind": "demand", "at": "1.5s", "from": "a", "to": "d", "rate": "2e5pps"}]
    env = netloop.envs.make(two_paths, FAST, protocol={"cost": "mlu"}, events=events)
    for _ in range(2):
        env.reset()
        assert [env.step([1, -1])[4]["regret"] for _ in range(3)] == pytest.approx([0.3, 0.2, 0.1], abs=0.005)


def test_rate_controls_regret_is_the_logarithm_of_the_best_rate_over_the_delivered_one(two_paths):
    _, info = first_step(two_paths, [-0.7], control="rate", traffic={"model": "flow"}, protocol={"period": "1s"})
    assert info["regret"] == pytest.approx(math.log(0.6 / 0.15), rel=1e-3)


def test_a_figure_without_a_value_is_left_out_of_the_info(two_paths):
    keys = {"control": "rate", "traffic": {"model": "flow"}, "protocol": {"period": "1s"}, "reward": "delay_mean_s"}
    reward, info = first_step(two_paths, [-1], **keys)
    assert (reward, "delay_mean_s" in info) == (0, False)
    assert np.isfinite(list(info.values())).all()


def test_rate_controls_regret_is_not_raised_by_steps_of_few_packets(two_paths):
    keys = {"control": "rate", "protocol": {"period": "2ms"}, "duration": "1s"}
    env = netloop.envs.make(two_paths, **keys)  # about one packet in a step
    env.reset(seed=1)
    regrets = [env.step([-0.4])[4]["regret"] for _ in range(400)]
    assert np.mean(regrets[10:]) == pytest.approx(math.log(600 / 300), rel=0.01)


def test_a_path_that_was_added_in_one_episode_does_not_score_the_next(two_paths):
    two_paths["topology"]["links"] += [{"from": a, "to": b} for a, b in ("ae", "ef", "fd")]
    two_paths["demands"] = [two_paths["demands"][0] | {"rate": "2500pps"}, {"from": "e", "to": "f", "rate": "100pps"}]
    events = [{"kind": "link", "at": "4s", "link": [node, "d"], "up": False} for node in "bc"]
    env = netloop.envs.make(two_paths, events=events, protocol={"recompute_paths": True}, reward="fairness")
    episodes = []
    for _ in range(2):
        env.reset(seed=1)
        episodes.append([env.step(np.zeros(env.action_space.shape))[1] for _ in range(9)])
    assert episodes[0] == episodes[1]

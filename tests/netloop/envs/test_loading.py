import numpy as np
import pytest

import netloop

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def test_the_period_and_the_cost_carry_over_and_other_options_do_not(two_paths):
    protocol = {"name": "central", "period": "2s", "solve_time": "1s"}
    for env in (netloop.envs.make(two_paths | {"protocol": protocol}), netloop.envs.make(two_paths, protocol=protocol)):
        assert (env.scenario.protocol.period_s, env.scenario.protocol.cost) == (2, "mlu")
    picked = netloop.envs.make(two_paths | {"protocol": protocol}, protocol="ecmp").scenario.protocol
    assert (picked.period_s, picked.cost) == (2, "paper")


def test_the_needs_of_the_replaced_protocol_do_not_apply():
    env = netloop.envs.make("rcp-dumbbell", traffic={"model": "flow"})
    assert not env.layout.routes


def test_in_a_list_of_protocols_the_learner_takes_the_place_of_one(two_paths):
    listed = two_paths | {"protocols": [{"name": "ecmp"}, {"name": "rcp", "period": "0.5s"}]}

    def names(**keys):
        env = netloop.envs.make(listed, **keys)
        env.reset()
        return env.scenario.protocol.names, env.step(env.action_space.sample())[4]["time_s"]

    assert names() == (("policy", "rcp"), 1)
    assert names(control="rate") == names(replaces=1) == (("ecmp", "policy"), 0.5)


def test_a_long_run_still_has_figures_in_each_step(two_paths):
    env = netloop.envs.make(two_paths, duration="100000s")
    env.reset()
    assert env.step([0, 0])[4]["delivered_share"] == pytest.approx(1)


def test_a_demand_with_fewer_paths_has_rows_that_are_down(two_paths):
    two_paths["demands"].append({"from": "b", "to": "d", "rate": "100pps", "paths": [["b", "d"]]})
    env = netloop.envs.make_parallel(two_paths)
    env.reset()
    observations, _, _, _, infos = env.step({"a→d": [0, 0], "b→d": [-1, 1]})
    assert env.layouts["b→d"].tables(observations["b→d"]).paths[0, 1].tolist() == [0, 0, 0, 1, 0, 0, 0, 0]
    assert infos["b→d"]["delivered_share"] == pytest.approx(1)


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("sndlib/abilene", {}),
        ("mci", {"traffic": {"pattern": "onoff", "on": "1s", "off": "1s"}, "asynchrony": {"drift": 0.05}}),
        ("pricing-onoff", {}),
        ("buffer-ipa", {}),
    ],
)
def test_observations_stay_in_their_space_on_other_scenarios(name, keys):
    env = netloop.envs.make(name, **keys)
    env.reset(seed=1)
    for _ in range(4):
        observation, reward, _, _, info = env.step(env.action_space.sample())
        assert env.observation_space.contains(observation)
        assert np.isfinite([reward, info["regret"]]).all()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"control": "route"}, "routing"),
        ({"replaces": 1}, "there is no protocol 1"),
        ({"protocol": {"perod": "1s"}}, "period"),
        ({"protocol": "spssa"}, "spsa"),
        ({"protocol": {"at": "z"}}, 'no node "z"'),
        ({"demands": []}, "there are none"),
        ({"rewad": "churn"}, "rewad"),
    ],
)
def test_what_cannot_work_is_refused(two_paths, keys, message):
    with pytest.raises(netloop.InputError, match=message):
        netloop.envs.make(two_paths, **keys)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"rewrd": "churn"}, 'Did you mean "reward"'),
        ({"replaces": 0.0}, "Give a position"),
        ({"render_mode": "human"}, "draws nothing"),
        ({"events": [{"kind": "protocol", "at": 3, "period": 4}]}, "a step is one period"),
    ],
)
def test_a_keyword_that_cannot_work_is_refused(two_paths, keys, message):
    with pytest.raises(netloop.InputError, match=message):
        netloop.envs.make(two_paths, **keys)


def test_keywords_that_libraries_leave_unset_are_accepted_and_a_closed_episode_says_what_to_do(two_paths):
    env = netloop.envs.make(two_paths, seed=None, render_mode=None)
    env.reset()
    env.close()
    with pytest.raises(netloop.RunError, match="Call reset"):
        env.step([0, 0])


def test_an_episode_of_very_many_steps_gives_a_warning(two_paths):
    with pytest.warns(UserWarning, match="an episode has 200,000 steps of 1 s"):
        netloop.envs.make(two_paths, duration=200_000)

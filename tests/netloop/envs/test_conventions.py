"""The expected behaviour is that of Gymnasium's and PettingZoo's own checks and documentation."""

import gc
import pickle
import subprocess
import sys
import threading
import time
import weakref
from functools import partial

import gymnasium
import numpy as np
import psutil
import pytest
from gymnasium.utils.env_checker import check_env
from pettingzoo.test import parallel_api_test, parallel_seed_test

import netloop

SHORT = [("mate", "12s"), ("abr-two-sources", "12s")]


def rewards(env, seed=None):
    env.reset(seed=seed)
    return [env.step(np.zeros(env.action_space.shape))[1] for _ in range(3)]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("name", "duration"), SHORT)
def test_both_libraries_checks_pass_without_warnings(name, duration):
    keys = {"duration": duration, "events": []}
    check_env(netloop.envs.make(name, **keys))
    parallel_api_test(netloop.envs.make_parallel(name, **keys))
    parallel_seed_test(partial(netloop.envs.make_parallel, name, **keys))


def test_a_seed_repeats_an_episode_and_those_after_it(two_paths):
    env = netloop.envs.make(two_paths)
    first = [rewards(env, 5), rewards(env), rewards(env)]
    assert [rewards(env, 5), rewards(env), rewards(env)] == first
    assert first[0] != first[1] != first[2]


def test_only_a_stated_seed_fixes_the_first_episode(two_paths):
    make = partial(netloop.envs.make, two_paths)
    assert rewards(make(seed=5)) == rewards(make(), 5)
    assert rewards(make()) != rewards(make())


def test_an_episode_is_truncated_at_the_duration(two_paths):
    env = netloop.envs.make(two_paths, duration="2.5s")
    with pytest.raises(netloop.RunError, match="Call reset"):
        env.step([0, 0])
    env.reset()
    steps = [env.step([0, 0])[2:] for _ in range(3)]
    assert [(ended, cut, info["time_s"]) for ended, cut, info in steps] == [
        (False, False, 1),
        (False, False, 2),
        (False, True, 2.5),
    ]
    with pytest.raises(netloop.RunError, match="Call reset"):
        env.step([0, 0])


@pytest.mark.filterwarnings("ignore:.*multi-threaded:DeprecationWarning")
def test_sync_and_async_vector_environments_give_the_same_steps(two_paths):
    makers = [partial(netloop.envs.make, two_paths, duration="2s")] * 2
    results = []
    for kind in (gymnasium.vector.SyncVectorEnv, gymnasium.vector.AsyncVectorEnv):
        envs = kind(makers)
        envs.reset(seed=1)
        steps = [envs.step(np.zeros((2, 2), np.float32)) for _ in range(4)]  # the third step resets them
        envs.close()
        results.append([steps[-1][0].tolist(), steps[-1][4]["regret"].tolist()])
    assert results[0] == results[1]


def test_a_pickled_environment_gives_the_same_episode(two_paths):
    env = netloop.envs.make(two_paths, {"asynchrony.loss": 0.5}, reward="delay_mean_s")
    assert rewards(env, 3) == rewards(pickle.loads(pickle.dumps(env)), 3)


@pytest.mark.parametrize(
    ("action", "message"),
    [
        ([0, np.nan], "entry 1 of the action is nan"),
        ([np.inf, 0], "entry 0 of the action is inf"),
        ([0], r"shape \(1,\). Give the shape \(2,\)"),
        ("left", "a str is no action"),
    ],
)
def test_a_bad_action_is_refused(one_demand, two_paths, action, message):
    with pytest.raises(netloop.InputError, match=message):
        one_demand(two_paths).play([action])


def test_each_agent_needs_an_action(two_paths):
    env = netloop.envs.make_parallel(two_paths)
    env.reset()
    with pytest.raises(netloop.InputError, match='"a→d" has no action'):
        env.step({})
    with pytest.raises(netloop.InputError, match='no agent "ad"'):
        env.step({"ad": [0, 0]})
    assert env.step({"a→d": [0, 0]})[4]["a→d"]["time_s"] == 1


def test_episodes_leave_no_thread_file_or_simulation_behind(two_paths, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    env = netloop.envs.make(two_paths)
    rewards(env)
    first_loop = weakref.ref(env._simulation._world.loop)
    threads, files = threading.active_count(), psutil.Process().num_fds()
    for _ in range(100):
        rewards(env)
    time.sleep(0.2)  # a thread that has been told to end needs a moment
    gc.collect()
    assert threading.active_count() <= threads
    assert psutil.Process().num_fds() <= files
    assert first_loop() is None
    assert not list(tmp_path.iterdir())


def test_without_the_extra_a_policy_can_be_defined_and_make_names_the_extra():
    code = "import sys; sys.modules['gymnasium'] = None; import netloop; netloop.RatePolicy; netloop.envs.make('mate')"
    stderr = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr
    assert stderr.splitlines()[-1].endswith('pip install "netloop[learn]"')

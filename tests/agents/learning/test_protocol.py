"""A policy's protocol is held to the environment in which the same policy was stepped."""

import os

import numpy as np
import pytest

import netloop
from netloop.agents.scoring.scorecard import KEYS

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

POLICY = """
import numpy as np
import netloop

def act(self, observation, learner):
    tables = learner.layout.tables(observation)
    paths = tables.paths
    if learner.layout.routes:
        return (2 * paths[..., 7] - 1 - learner.weights["gain"] * (paths[..., 0] - 0.6)).ravel()
    return 2 * tables.demands[:, 1] - 1 + learner.weights["gain"] * (0.8 - paths[:, 0, 0])

class Routes(netloop.RoutingPolicy):
    weights: str = "gain.npz"
    act = act

class Rates(netloop.RatePolicy):
    weights: str = "gain.npz"
    act = act
"""
GAIN = np.array(0.4)
FAULTS = {
    "asynchrony": {"delay": "0.7s", "jitter": "1s", "loss": 0.2, "drift": 0.05, "offset": "0.3s"},
    "events": [
        {"kind": "crash", "at": "4s", "for": "2.5s", "node": "S1"},
        {"kind": "restart", "at": "8.5s", "node": "a1"},
        {"kind": "link", "at": "9.3s", "for": "3s", "link": ["a2", "b2"], "up": False},
    ],
}
SLOW_MATE = {"duration": "15.5s", "traffic": {"packet_size": "9000B"}}


@pytest.fixture
def file(tmp_path):
    folder = tmp_path / "policy"
    folder.mkdir()
    np.savez(folder / "gain.npz", gain=GAIN)
    (folder / "mine.py").write_text(POLICY)
    return folder / "mine.py"


def stepped(per_demand, seed, **keys):
    """Returns an environment on `mate`, after an episode of the policy."""
    namespace = {}
    exec(POLICY, namespace)

    def act(observation, layout):
        return namespace["act"](None, observation, netloop.Learner(layout, {"gain": GAIN}, None))

    env = (netloop.envs.make_parallel if per_demand else netloop.envs.make)("mate", **keys)
    observation, _ = env.reset(seed=seed)
    is_over = False
    while not is_over:
        if per_demand:
            observation, *_ = env.step({agent: act(observation[agent], env.layouts[agent]) for agent in env.agents})
            is_over = not env.agents
        else:
            observation, _, _, is_over, _ = env.step(act(observation, env.layout))
    return env


def scorecard(metrics):
    return {key: metrics[key] for key in KEYS}


@pytest.mark.parametrize("per_demand", [False, True])
@pytest.mark.parametrize(("name", "control", "model"), [("Routes", "routing", "flow"), ("Rates", "rate", "packet")])
def test_in_virtual_time_the_scorecard_is_exactly_the_environments(file, per_demand, name, control, model):
    keys = SLOW_MATE | FAULTS | {"settings": {"traffic.model": model}}
    env = stepped(per_demand, 7, control=control, **keys)
    protocol = {"name": f"{file}:{name}", "per_demand": per_demand}
    with netloop.Simulation("mate", protocol=protocol, seed=7, **keys) as simulation:
        simulation.advance(100)
    assert simulation.metrics() == env.metrics()
    assert env.metrics()["goodput_bps"] > 0


def test_the_environments_scenario_repeats_its_episode_in_a_folder_that_runs_alone(file, tmp_path):
    env = stepped(True, None, **SLOW_MATE, **FAULTS)
    first = netloop.run(env.scenario, protocol=f"{file}:Routes", runtime="virtual", out=tmp_path / "run")
    (file.parent / "gain.npz").unlink()
    with netloop.Simulation(first.out) as again:
        again.advance(100)
    assert scorecard(again.metrics()) == scorecard(first.metrics) == scorecard(env.metrics())


def test_a_saved_episode_opens_as_a_run(tmp_path):
    env = stepped(False, 1, **SLOW_MATE)
    assert scorecard(netloop.open_run(env.save(tmp_path / "run")).metrics) == scorecard(env.metrics())


@pytest.mark.slow
def test_a_sweep_gets_the_weights(file, tmp_path):
    vary = {"asynchrony.delay": ["1s"]}
    study = netloop.sweep("mate", vary, seeds=1, protocol=f"{file}:Routes", out=tmp_path / "sweep", **SLOW_MATE)
    env = stepped(False, 1, asynchrony={"delay": "1s"}, **SLOW_MATE)
    assert study.frame("mlu_mean")["mean"].tolist() == [env.metrics()["mlu_mean"]]


DOCKER_MARKS = [
    pytest.mark.skipif(not os.environ.get("NETLOOP_TEST_DOCKER"), reason="NETLOOP_TEST_DOCKER is not set"),
    pytest.mark.timeout(900),
    pytest.mark.xdist_group("docker"),  # so that the image is built only once
]


@pytest.mark.slow
@pytest.mark.parametrize("runtime", ["processes", pytest.param("docker", marks=DOCKER_MARKS)])
def test_in_real_time_the_scorecard_agrees_with_the_environments(file, tmp_path, runtime):
    """The tolerance is the 3% to which the scorecard's own tests hold `processes`."""
    env = stepped(True, 3, duration="30s", speed=10, asynchrony={"delay": "0.5s", "loss": 0.1})
    result = netloop.run(env.scenario, protocol=f"{file}:Routes", runtime=runtime, workers=2, out=tmp_path / "run")
    expected = env.metrics()
    for key in ("goodput_bps", "mlu_mean", "delay_mean_s", "control_bps"):
        assert result.metrics[key] == pytest.approx(expected[key], rel=0.03), key


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("pass", "lacks the method act"),
        ("def act(self, observation): pass", r"def act\(self, observation, learner\)"),
        ("act = act; per_demand = True", "per_demand: bool = True"),
        ("act = act; weights: str = 'none.npz'", "none.npz cannot be read"),
        ("act = act; weights: str = 'text.npz'", "no archive of plain arrays"),
        ("act = act; weights: str = 'pickled.npz'", "no archive of plain arrays"),
    ],
)
def test_a_policy_that_is_written_wrongly_is_refused(file, body, message):
    file.with_name("text.npz").write_text("gain = 1")
    np.savez(file.with_name("pickled.npz"), gain=np.array([{}], object))
    file.write_text(f"{POLICY}\nclass Wrong(netloop.RoutingPolicy):\n    {body}\n")
    with pytest.raises(netloop.InputError, match=message):
        netloop.load("mate", protocol=f"{file}:Wrong")


def test_a_bad_action_ends_the_run_with_its_reason():
    class Lost(netloop.RoutingPolicy):
        def act(self, observation, learner):
            return [np.nan] * learner.layout.action_size

    with netloop.Simulation("mate", protocol=Lost) as simulation, pytest.raises(netloop.RunError, match="is nan"):
        simulation.advance(1)


def test_among_several_protocols_the_scorecard_is_the_environments_too(file):
    protocols = [{"name": "link-slopes"}, {"name": "vegas", "period": "100ms"}]
    env = stepped(False, 7, protocols=protocols, asynchrony=FAULTS["asynchrony"], **SLOW_MATE)
    with netloop.Simulation(env.scenario, {"protocols.0.name": f"{file}:Routes"}) as simulation:
        simulation.advance(100)
    assert scorecard(simulation.metrics()) == scorecard(env.metrics())

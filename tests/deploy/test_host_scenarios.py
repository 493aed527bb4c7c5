"""What may run a scenario with real hosts, and how."""

import json
from argparse import Namespace
from pathlib import Path

import pytest

import netloop
from netloop import envs
from netloop.cli.commands import check
from netloop.deploy.hosts import requirements
from netloop.deploy.plan import Plan


@pytest.fixture
def marker(tmp_path):
    """A file that exists only once the server's command has run."""
    return tmp_path / "started"


@pytest.fixture
def file(write_scenario, pair, marker):
    return write_scenario(pair.replace('"1h"', '"1s"') + f'command = ["touch", {json.dumps(str(marker))}]')


def test_hosts_get_speed_1_and_one_worker_whatever_the_period(read, file):
    for runtime in ("processes", "docker"):
        plan = Plan.of(read(file, {"protocol.period": "10s"}), runtime, None, None)
        assert (plan.speed, plan.workers, plan.option_warnings) == (1, 1, ())


def test_more_workers_and_an_image_outside_docker_get_warnings(read, file):
    scenario = read(file, {"hosts.0.image": "alpine:3.20"})
    plan = Plan.of(scenario, "processes", 2, None)
    about_workers, about_image = plan.option_warnings
    assert plan.workers == 1
    assert "one worker and not 2" in about_workers
    assert "image of client is not used" in about_image
    assert Plan.of(scenario, "docker", 1, None).option_warnings == ()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("run --speed=2", "can only be 1"),
        ("run --speed=max", "can only be 1"),
        ("run --runtime=virtual", "cannot run in virtual time"),
        ("run --external=trial", "Leave out --external"),
        ("compose", "--runtime docker"),
        ("sweep --runtime=virtual", "cannot run in virtual time"),
        ("sweep --jobs=2", "one at a time"),
        ("sweep --scheduler=unused", "Dask cluster runs only in virtual time"),
        ("margin --vary=asynchrony.delay --until=gap>1", "Only `run` and `sweep`"),
        ("solve", "nothing to solve for"),
        ("tune", "Only `run` and `sweep`"),
    ],
)
def test_a_command_that_does_not_suit_hosts_says_why(cli, file, marker, arguments, words):
    done = cli(*arguments.split(), file)
    assert done.code == 2
    assert words in done.stderr
    assert not marker.exists()


def test_modelled_traffic_that_cannot_keep_real_time_is_refused(read, file):
    flood = {"topology.capacity": "10000Gbps", "demands": [{"from": "a", "to": "b", "rate": "9000Gbps"}]}
    with pytest.raises(netloop.InputError, match="times as long as the real time"):
        Plan.of(read(file, flood), "processes", None, None)


def test_a_simulation_and_an_environment_refuse_hosts(read, file):
    for make in (netloop.Simulation, envs.make, envs.make_parallel):
        with pytest.raises(netloop.InputError, match="runs in virtual time"):
            make(read(file))


def test_check_lists_the_hosts_and_starts_no_command(cli, file, marker):
    client, server = cli("check", file, "--json").json["hosts"]
    assert (client["name"], client["node"], client["address"], client["command"]) == ("client", "a", "10.0.0.1", None)
    assert (server["address"], server["command"]) == ("10.0.0.2", ["touch", str(marker)])
    assert not marker.exists()


def test_check_says_first_what_the_system_lacks(file, marker, monkeypatch, capsys):
    monkeypatch.setattr(requirements, "missing", lambda: ["There is no TUN driver."])
    assert check.main(Namespace(scenario=str(file), json=False, set=[], runtime=None, workers=None)) == 0
    first, second, *others = capsys.readouterr().out.splitlines()
    assert "its hosts cannot run on this system" in first
    assert second.endswith("There is no TUN driver.")
    assert f"  host      server, 10.0.0.2, at node b, runs: touch {marker}" in others


@pytest.mark.slow
@pytest.mark.usefixtures("real_hosts")
def test_a_sweep_shows_the_commands_first_and_keeps_each_runs_output(cli, file):
    done = cli("sweep", file, "--vary=hosts.0.command=echo one,echo two", "--seeds=1", "--json")
    assert [row["runs"] for row in done.json["rows"]] == [1, 1]
    assert done.stderr.count("client will run") == 2
    assert done.stderr.index("client will run: echo two") < done.stderr.index("of 2 runs")
    for folder, output in (("1-echo-one", "one\n"), ("2-echo-two", "two\n")):
        assert Path(done.json["out"], "hosts", folder, "seed-1", "client.log").read_text() == output
